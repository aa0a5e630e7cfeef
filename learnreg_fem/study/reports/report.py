"""`report.html`: one page that needs no other file."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

from mpi4py import MPI

import jinja2
import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.limits import STUDY_BYTES
from learnreg_fem.formats.text import read_text
from learnreg_fem.inversion.reconstruction import reconstruct
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.density import Density
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.reports import pictures
from learnreg_fem.study.reports.summary import LABELS
from learnreg_fem.study.samples.dataset import Dataset
from learnreg_fem.study.spreading import Progress, spread


def write_report(
    path: Path,
    dataset: Dataset,
    summary: dict[str, Any],
    learned: Regularizer,
    baseline: Regularizer | None,
    progress: Progress,
) -> None:
    """Call it on every rank."""
    problem, space = dataset.problem, learned.space
    regularizers = [regularizer for regularizer in (baseline, learned) if regularizer]
    folders = {dataset.name(folder): folder for folder in dataset.digests}

    def draw(sample: dict[str, Any]) -> tuple[bytes, Array]:
        task = dataset.task(folders[sample["name"]])
        unknowns = {"truth": space.unknowns(task.truth)}
        for regularizer in regularizers:
            title = f"{LABELS[regularizer.kind]}: {sample['error'][regularizer.kind]:.1%}"
            unknowns[title] = reconstruct(regularizer, task.misfit, strict=False).unknowns
        truth = space.gather(unknowns["truth"]).reshape(len(space.names), -1)
        comparison = pictures.Comparison.of(space, unknowns)
        return on_root(problem.domain.comm, comparison.picture), np.quantile(truth, [0, 1], axis=1)

    shown = _worth_showing(summary)
    drawn = spread(problem.domain.comm, draw, list(shown.values()), "Drawing", progress)
    extremes = np.concatenate([extreme for _, extreme in drawn])

    def write() -> None:
        ranges = np.transpose([extremes.min(axis=0), extremes.max(axis=0)])
        page = _template().render(
            summary,
            title=problem.path.name,
            kinds={regularizer.kind: LABELS[regularizer.kind] for regularizer in regularizers},
            comparisons=[(*item, png) for item, (png, _) in zip(shown.items(), drawn, strict=True)],
            curves=pictures.curves(summary["history"]),
            density=pictures.density(learned, ranges) if isinstance(learned, Density) else None,
            training=problem.settings.training.model_dump(exclude_none=True),
            study=read_text(problem.path, STUDY_BYTES)[0],
        )
        write_bytes(path, page.encode(errors="replace"))

    on_root(MPI.COMM_WORLD, write)


def _worth_showing(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The best, median and worst of the samples that training saw least."""
    role = list(summary["errors"])[-1]
    samples = [sample for sample in summary["samples"] if sample["role"] == role]
    samples.sort(key=lambda sample: sample["error"][summary["regularizer"]])
    picks = {0: "Best", len(samples) // 2: "Median", len(samples) - 1: "Worst"}
    if len(samples) == 1:
        picks = {0: "The only"}
    return {rank: samples[index] for index, rank in picks.items()}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["png"] = lambda png: (
        f"data:image/png;base64,{base64.b64encode(png).decode()}"
    )
    environment.filters["percent"] = "{:.1%}".format
    return environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
