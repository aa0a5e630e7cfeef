"""`learnreg train`: from a study to a regularizer, its summary and its report."""

import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import PathLike
from learnreg_fem.learning.state import Step
from learnreg_fem.learning.training import Training, train
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import H1, L2, TV
from learnreg_fem.regularizers.density import Density
from learnreg_fem.regularizers.network import Network
from learnreg_fem.study.file import fingerprint
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim, remove, write_json
from learnreg_fem.study.reports.report import write_report
from learnreg_fem.study.reports.summary import summarize
from learnreg_fem.study.samples.dataset import Dataset, read_dataset
from learnreg_fem.study.spreading import Progress, recording_warnings, shared, silent

_CHECKPOINTS = ("checkpoint.npz", "checkpoint-baseline.npz")
_RESULTS = ("regularizer.npz", "baseline.npz", "summary.json", "report.html")


def train_study(
    study: PathLike,
    out: PathLike,
    *,
    resume: bool = False,
    overwrite: bool = False,
    group_size: int = 1,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Train the study's regularizer, write the results to the folder `out`, return the summary.

    With `resume`, go on from the checkpoint in `out`, if there is one. Call it on every rank;
    groups of `group_size` ranks share a partitioned mesh.
    """
    out, world, progress = Path(out), MPI.COMM_WORLD, shared(progress)
    if resume and overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Give one.")
    resume = on_root(world, lambda: _claim(out, resume, overwrite))
    with recording_warnings() as notes:
        problem = Problem.read(study, group_size, needs_samples=True)
        dataset = read_dataset(problem, progress, most_warnings=8)
        untrained = _untrained(dataset.problem)
        on_root(world, lambda: _record_run(dataset, out, resume))

        def run(regularizer: Regularizer, checkpoint: str) -> Training:
            return train(
                regularizer,
                dataset.tasks("training"),
                validation=dataset.tasks("validation"),
                checkpoint=out / checkpoint,
                resume=resume,
                progress=lambda step: progress(*_describe(step)),
                **problem.settings.training.model_dump(),
            )

        training = run(untrained, _CHECKPOINTS[0])
        learned = training.regularizer
        _save(learned, out / "regularizer.npz", dataset)
        baseline = learned.precursor
        if isinstance(learned, Network):
            baseline = run(L2(learned.space), _CHECKPOINTS[1]).regularizer
        summary = summarize(dataset, training, baseline, progress)
        if baseline:
            seen = [s["misfit"][baseline.kind] for s in summary["samples"] if s["role"] != "test"]
            baseline.trained_for = learned.trained_for | {"misfits": [min(seen), max(seen)]}
            baseline.trained_for.pop("correction", None)
            _save(baseline, out / "baseline.npz", dataset)
    summary["warnings"] = list(dict.fromkeys([*notes, *training.warnings]))
    on_root(world, lambda: write_json(out / "summary.json", summary))
    write_report(out / "report.html", dataset, summary, learned, baseline, progress)
    return summary


def _save(regularizer: Regularizer, path: Path, dataset: Dataset) -> None:
    regularizer.trained_for["study"] = {"noise": dataset.noise, "initial": dataset.problem.initial}
    with together(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank < regularizer.space.domain.comm.size:
            regularizer.save(path)


def _untrained(problem: Problem) -> Regularizer:
    settings, kind = problem.settings, problem.settings.regularizer_kind
    if kind in ("tv", "h1", "l2"):
        return {"tv": TV, "h1": H1, "l2": L2}[kind](problem.space)
    options = settings.regularizer.model_dump(exclude={"kind"}, exclude_none=True)
    learned = Density if kind == "density" else Network
    return learned(problem.space, seed=settings.training.seed, **options)


def _describe(step: Step) -> tuple[str, int, int, str]:
    error = step.validation_error
    figure = f"error {step.error:.1%}" if error is None else f"validation {error:.1%}"
    return f"Training {step.stage}", step.step, step.max_steps, f"loss {step.loss:.3g}, {figure}"


def _claim(out: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. One that was stopped before its first step starts anew."""
    claim(out, [], overwrite=False)
    started = (out / _CHECKPOINTS[0]).exists()
    remedy = "Go on from its checkpoint with --resume. " if started else ""
    claim(out, _RESULTS + _CHECKPOINTS, overwrite=overwrite or (resume and started), remedy=remedy)
    return resume and started


def _record_run(dataset: Dataset, out: Path, resume: bool) -> None:
    """Write down what the run depends on, or check it against what was written."""
    now = fingerprint.of_settings(dataset.problem.settings)
    for role, folders in dataset.folders.items():
        if role != "test":
            now |= {f"the {role} sample {dataset.name(f)}": dataset.digests[f] for f in folders}
    path = out / "run.json"
    if not resume:
        remove(out, _CHECKPOINTS + _RESULTS)
        write_json(path, {"inputs": now})
        return
    try:
        then = dict(json.loads(path.read_bytes())["inputs"])
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is missing or damaged, so the study cannot be compared with the checkpoint. "
            "Restore it, or start anew with --overwrite."
        ) from None
    if changed := [key for key in now | then if now.get(key) != then.get(key)]:
        raise InputError(
            f"Cannot resume {out}, since these have changed: {', '.join(changed[:6])}"
            f"{' and more' if changed[6:] else ''}. Restore them, or train into another folder."
        )
