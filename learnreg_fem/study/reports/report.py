"""The training report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from PIL.Image import Image

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.inversion.reconstruction import reconstruct
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.density import Density
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.reports.figures import learning, scene
from learnreg_fem.study.reports.figures.maps import View, chart
from learnreg_fem.study.reports.figures.scene import Marks, Version
from learnreg_fem.study.reports.figures.tiles import Scale
from learnreg_fem.study.reports.page import write_page
from learnreg_fem.study.reports.summary import typical_error
from learnreg_fem.study.reports.words import LABELS, Quantity, capital, with_unit
from learnreg_fem.study.samples.dataset import Dataset
from learnreg_fem.study.spreading import Progress, spread

_EXAMPLES = 4
_SETTINGS = {
    "max_steps": "most steps",
    "patience": "steps without a gain before it stops",
    "method": "method",
    "nu": "penalty on large weights",
    "batch_size": "samples in each step",
    "seed": "seed of the random numbers",
}


@dataclass(frozen=True, eq=False)
class _Comparison:
    """A sample's truth and reconstructions, the learned one last: each coefficient, by label."""

    versions: dict[str, list[Version]]
    marks: Marks


def write_report(
    path: Path,
    dataset: Dataset,
    summary: dict[str, Any],
    learned: Regularizer,
    baseline: Regularizer | None,
    progress: Progress,
    *,
    prior_draws: Sequence[Array] = (),
) -> None:
    """The report on training from samples. Call it on every rank.

    `prior_draws` are unknowns that a patch energy drew without data.
    """
    problem = dataset.problem
    regularizers = [regularizer for regularizer in (baseline, learned) if regularizer]
    folders = {dataset.name(folder): folder for folder in dataset.digests}

    def compare(sample: dict[str, Any]) -> _Comparison:
        task = dataset.task(folders[sample["name"]])
        unknowns = {"truth": problem.space.unknowns(task.truth)}
        for each in regularizers:
            unknowns[LABELS[each.kind]] = reconstruct(each, task.misfit, strict=False).unknowns
        cut = scene.telling_cuts(problem, unknowns["truth"])[0]
        versions = {label: scene.versions(problem, m, **cut) for label, m in unknowns.items()}
        at_sensors = problem.settings.observation_kind == "points"
        sensors = task.misfit.observation.points if at_sensors else None
        return _Comparison(versions, scene.marks(problem, problem.loads, sensors))

    shown = _worth_showing(summary)
    compared = spread(problem.domain.comm, compare, list(shown.values()), "Drawing", progress)
    examples = dataset.folders["training"][: _EXAMPLES * bool(len(prior_draws))]
    truths = [problem.space.unknowns(dataset.task(folder).truth) for folder in examples]
    dreams = _versions_of(problem, truths, prior_draws)

    def write() -> None:
        quantities = Quantity.all_of(problem)
        # One scale for all samples, so that a colour means the same in each.
        scales = [
            _scale([v[k] for each in compared for v in each.versions.values()])
            for k in range(len(quantities))
        ]
        errors = summary["errors"]["training"]
        _write(
            path,
            problem,
            summary,
            dreams,
            kinds={each.kind: LABELS[each.kind] for each in regularizers},
            comparisons=[
                (rank, sample, _compared(problem, comparison, scales))
                for (rank, sample), comparison in zip(shown.items(), compared, strict=True)
            ],
            curves=[
                learning.curves(kind, steps, errors.get(kind))
                for kind, steps in learning.stages(summary["history"]).items()
            ],
            density=[
                picture
                for k, quantity in enumerate(quantities)
                if isinstance(learned, Density)
                for picture in learning.density(learned, k, quantity, scales[k])
            ],
            digests={name: dataset.digests[folder] for name, folder in folders.items()},
            simulated=sum((folder / "simulated.json").is_file() for folder in folders.values()),
            typical=lambda samples, kind: typical_error(problem, samples, kind),
        )

    on_root(MPI.COMM_WORLD, write)


def write_examples_report(
    path: Path,
    problem: Problem,
    summary: dict[str, Any],
    examples: Sequence[Array],
    draws: Sequence[Array],
) -> None:
    """The report on a patch energy that learned without samples. Call it on every rank.

    `examples` and `draws`, made without data, are unknowns. `summary["source"]` names the former.
    """
    dreams = _versions_of(problem, examples, draws)

    def write() -> None:
        curves = [learning.curves(*stage) for stage in learning.stages(summary["history"]).items()]
        _write(path, problem, summary, dreams, curves=curves)

    on_root(MPI.COMM_WORLD, write)


def _write(
    path: Path,
    problem: Problem,
    summary: Mapping[str, Any],
    dreams: Mapping[str, list[list[Version]]],
    **content: Any,
) -> None:
    settings = problem.settings.training.model_dump(exclude_none=True)
    if summary["regularizer"] == "patches":
        settings = {key: settings[key] for key in ("max_steps", "seed")}
    write_page(
        path,
        "samples.html" if "comparisons" in content else "examples.html",
        problem,
        (),
        summary=summary,
        dreams=_dreamt(problem, dreams),
        settings={_SETTINGS.get(key, key): value for key, value in settings.items()},
        quantities=Quantity.all_of(problem),
        observation=problem.settings.observation,
        **content,
    )


def _worth_showing(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The best, median and worst of the samples that training saw least."""
    role = list(summary["errors"])[-1]
    samples = [sample for sample in summary["samples"] if sample["role"] == role]
    samples.sort(key=lambda sample: sample["error"][summary["regularizer"]] or 0)
    picks = {0: "Best", len(samples) // 2: "Median", len(samples) - 1: "Worst"}
    if len(samples) == 1:
        picks = {0: "The only"}
    return {rank: samples[index] for index, rank in picks.items()}


def _compared(problem: Problem, comparison: _Comparison, scales: Sequence[Scale]) -> list[Image]:
    """For each coefficient its versions, and for a map also the last one's miss."""
    found, space = [], problem.space
    for index, scale in enumerate(scales):
        versions = {label: each[index] for label, each in comparison.versions.items()}
        truth, *_, ours = versions.values()
        view = View.of(truth.sketch, comparison.marks, problem.settings.mesh.unit)
        sketches = {label: version.sketch for label, version in versions.items()}
        if not space.is_field:
            found.append(chart("Truth and reconstructions", space.regions or ["all"], versions))
        elif truth.sketch.is_graph:
            found.append(view.graph("Truth and reconstructions", sketches, scale))
        else:
            found += [view.map(capital(label), sketch, scale) for label, sketch in sketches.items()]
            label, reach = list(versions)[-1], (scale.high - scale.low) / 2
            name = with_unit(f"{label} − truth", truth.quantity.unit)
            name = f"{label} / truth" if scale.logarithmic else name
            miss = replace(ours.sketch, values=ours.sketch.values - truth.sketch.values)
            signed = Scale(name, -reach, reach, scale.logarithmic, "coolwarm")
            found.append(view.map("What is missed", miss, signed))
    return found


def _versions_of(
    problem: Problem, examples: Sequence[Array], draws: Sequence[Array]
) -> dict[str, list[list[Version]]]:
    """Collective over the mesh's ranks."""
    return {
        label: [scene.versions(problem, m) for m in unknowns[:_EXAMPLES]]
        for label, unknowns in (("Example", examples), ("Draw", draws))
        if len(unknowns)
    }


def _dreamt(problem: Problem, dreams: Mapping[str, list[list[Version]]]) -> list[list[Image]]:
    """For each coefficient, a row of examples and one of draws, on one scale."""
    rows = []
    for index in range(len(problem.names) * bool(dreams)):
        scale = _scale([each[index] for each in next(iter(dreams.values()))])
        for label, fields in dreams.items():
            sketches = [each[index].sketch for each in fields]
            view = View.of(sketches[0], Marks(), problem.settings.mesh.unit)
            rows.append([view.map(f"{label} {n}", s, scale) for n, s in enumerate(sketches, 1)])
    return rows


def _scale(versions: Sequence[Version]) -> Scale:
    quantity, values = versions[0].quantity, [version.sketch.values for version in versions]
    return Scale.over(quantity.label, values, quantity.logarithmic)
