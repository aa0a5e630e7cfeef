"""`learnreg train`: from a study to a regularizer, its summary and its report."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

from learnreg_fem._archive import FORMAT_VERSION
from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import Array, PathLike
from learnreg_fem.inversion.chains.drawing import draw
from learnreg_fem.learning.state import Step
from learnreg_fem.learning.training import Training, train
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import L2, TV
from learnreg_fem.regularizers.patches.regularizer import Patches
from learnreg_fem.study import runs
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import write_json
from learnreg_fem.study.regularizers import needs_training, untrained
from learnreg_fem.study.reports.page import versions
from learnreg_fem.study.reports.report import write_examples_report, write_report
from learnreg_fem.study.reports.summary import summarize
from learnreg_fem.study.samples.dataset import Dataset, read_dataset
from learnreg_fem.study.sources import Source, read_source, try_source
from learnreg_fem.study.spreading import Progress, recording_warnings, shared, silent

# What a learned regularizer is compared with, unless it has a precursor.
_BASELINES = {"mlp": L2, "patches": TV}
_SHOWN = 4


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
    out, world = Path(out), MPI.COMM_WORLD
    if resume and overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Give one.")
    resume = on_root(world, lambda: runs.claim_run(out, resume=resume, overwrite=overwrite))
    return _Run(study, out, group_size, shared(progress)).train(resume=resume)


def trained_in(
    out: Path, study: PathLike, overwrite: bool, group_size: int, progress: Progress
) -> Path:
    """The file of the study's regularizer in `out`, trained as far as it is not there yet."""
    run = _Run(study, out, group_size, progress)
    state = on_root(MPI.COMM_WORLD, lambda: runs.state_of(out, run.inputs(), overwrite=overwrite))
    if state != "finished":
        run.train(resume=state == "stopped")
    return out / runs.REGULARIZER


class _Run:
    """A study with all that it learns from, read and checked. Nothing is written before `train`."""

    def __init__(self, study: PathLike, out: Path, group_size: int, progress: Progress) -> None:
        self.out, self.progress = out, progress
        self.material: Dataset | Source
        with recording_warnings() as self.notes:
            problem = Problem.read(study, group_size, needs_samples=True)
            if not needs_training(problem):
                raise InputError(
                    f"{study}: regularizer.kind: {problem.settings.regularizer_kind!r} learns "
                    "nothing from [examples]. Leave the kind out, or run `learnreg reconstruct`."
                )
            if problem.settings.learns_from == "examples":
                self.material = read_source(problem)
            else:
                self.material = read_dataset(problem, progress, most_warnings=8)
        self.problem = self.material.problem
        self.regularizer = untrained(self.problem)

    def inputs(self) -> dict[str, str]:
        dataset = self.material if isinstance(self.material, Dataset) else None
        return runs.inputs_of(self.problem, dataset)

    def train(self, *, resume: bool) -> dict[str, Any]:
        if isinstance(self.material, Source):
            try_source(self.material, self.regularizer)
        with runs.running(self.out, self.inputs, resume=resume):
            if isinstance(self.material, Source):
                return self._from_examples(self.material)
            return self._from_samples(self.material)

    def _from_examples(self, source: Source) -> dict[str, Any]:
        with recording_warnings() as notes:
            training = self._train(self.regularizer, source.examples, (), runs.CHECKPOINTS[0])
        patches = training.regularizer
        assert isinstance(patches, Patches)
        self._save(patches, runs.REGULARIZER, source=source.description)
        summary = {
            "format_version": FORMAT_VERSION,
            "regularizer": patches.kind,
            "source": source.description,
            "verdict": f"The patch energy has learned from {source.description}. The report "
            "shows examples beside what it draws without data.",
            "spacing": patches.spacing.tolist(),
            "isotropic": patches.trained_for["isotropic"],
            "initial": self.problem.initial,
            "history": [asdict(step) for step in training.history],
            "ranks": MPI.COMM_WORLD.size,
            "versions": versions(),
        }
        self._write_summary(summary, [*notes, *training.warnings])
        examples, draws = list(patches.examples(_SHOWN)), _draws_without_data(patches)
        write_examples_report(self.out / runs.REPORT, self.problem, summary, examples, draws)
        return summary

    def _from_samples(self, dataset: Dataset) -> dict[str, Any]:
        tasks = dataset.tasks("training"), dataset.tasks("validation")
        about = {"noise": dataset.noise, "source": f"{len(tasks[0])} known specimens"}
        with recording_warnings() as notes:
            training = self._train(self.regularizer, *tasks, runs.CHECKPOINTS[0])
            learned = training.regularizer
            self._save(learned, runs.REGULARIZER, **about)
            baseline = learned.precursor
            if kind := _BASELINES.get(learned.kind):
                baseline = self._train(kind(learned.space), *tasks, runs.CHECKPOINTS[1]).regularizer
            summary = summarize(dataset, training, baseline, self.progress)
        if baseline and baseline is learned.precursor:
            seen = [s["misfit"][baseline.kind] for s in summary["samples"] if s["role"] != "test"]
            baseline.trained_for = learned.trained_for | {"misfits": [min(seen), max(seen)]}
            del baseline.trained_for["correction"]
        if baseline:
            self._save(baseline, "baseline.npz", **about)
        self._write_summary(summary, [*notes, *training.warnings])
        path, draws = self.out / runs.REPORT, _draws_without_data(learned)
        write_report(path, dataset, summary, learned, baseline, self.progress, prior_draws=draws)
        return summary

    def _train(self, regularizer: Regularizer, tasks: Any, held_out: Any, file: str) -> Training:
        return train(
            regularizer,
            tasks,
            validation=held_out,
            checkpoint=self.out / file,
            # A new run has cleared the checkpoints.
            resume=True,
            progress=lambda step: self.progress(*_describe(step)),
            **self.problem.settings.training.model_dump(),
        )

    def _save(self, regularizer: Regularizer, file: str, **about: Any) -> None:
        regularizer.trained_for["study"] = about | {"initial": self.problem.initial}
        with together(MPI.COMM_WORLD):
            if MPI.COMM_WORLD.rank < self.problem.domain.comm.size:
                regularizer.save(self.out / file)

    def _write_summary(self, summary: dict[str, Any], notes: list[str]) -> None:
        summary["warnings"] = list(dict.fromkeys([*self.notes, *notes]))
        on_root(MPI.COMM_WORLD, lambda: write_json(self.out / "summary.json", summary))


def _draws_without_data(regularizer: Regularizer) -> list[Array]:
    if not isinstance(regularizer, Patches):
        return []
    return list(draw(regularizer, None, count=_SHOWN).draws)


def _describe(step: Step) -> tuple[str, int, int, str]:
    error = step.validation_error
    figure = f"error {step.error:.1%}" if error is None else f"validation {error:.1%}"
    note = f"denoising {figure}" if step.stage == "patches" else f"loss {step.loss:.3g}, {figure}"
    return f"Training {step.stage}", step.step, step.max_steps, note
