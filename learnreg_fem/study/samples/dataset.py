"""A study's samples: their roles, their checking, and the scales that they reveal."""

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._mistakes import Mistakes, warn
from learnreg_fem._types import Array
from learnreg_fem.inversion.tasks import Task
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.coefficients import read_truth
from learnreg_fem.study.samples.readings import headings
from learnreg_fem.study.samples.sample import read_sample, require_table
from learnreg_fem.study.spreading import Progress, spread


@dataclass(frozen=True)
class Dataset:
    """`folders` by role: training, validation and test. `noise` is each column's deviation."""

    problem: Problem
    folders: dict[str, list[Path]]
    digests: dict[Path, str]
    noise: dict[str, float]

    def name(self, folder: Path) -> str:
        """A sample's path from the study."""
        return os.path.relpath(folder, self.problem.path.parent)

    def task(self, folder: Path) -> Task:
        """Read a sample again, where it is needed: no rank holds them all."""
        with warnings.catch_warnings(action="ignore", category=LearnregWarning):
            sample = read_sample(self.problem, folder, needs_truth=True)
        if sample.digest != self.digests[folder]:
            raise InputError(f"{folder} changed during the run. Restore it and resume.")
        return Task(sample.misfit(self.noise), sample.truth, self.name(folder))

    def tasks(self, role: str) -> list[Callable[[], Task]]:
        """The samples of one role, as `train` and `assess` take them."""
        return [partial(self.task, folder) for folder in self.folders[role]]


def read_dataset(problem: Problem, progress: Progress, most_warnings: int | None = None) -> Dataset:
    """Check every sample. Only the training samples set the initial value and the noise."""
    folders, group = _roles(problem), problem.domain.comm
    if problem.settings.coefficient.initial is None:
        medians = spread(group, partial(_medians, problem), folders["training"])
        if found := [row for row in medians if row is not None]:
            typical = dict(zip(problem.names, np.median(found, axis=0).tolist(), strict=True))
            problem = problem.starting_from(typical)
    problem.build()
    every = [folder for role in folders.values() for folder in role]
    look = partial(_look, problem)
    looks = spread(group, look, every, "Reading samples", progress, most_warnings=most_warnings)
    digests = {folder: digest for folder, (digest, _) in zip(every, looks, strict=True)}
    first: dict[str, Path] = {}
    for folder, digest in digests.items():
        if first.setdefault(digest, folder) != folder and folder not in folders["training"]:
            warn(f"{folder} is a copy of {first[digest]}, so its error says nothing new.")
    sums = np.sum([sums for _, sums in looks[: len(folders["training"])]], axis=0)
    return Dataset(problem, folders, digests, _noise(problem, *sums))


def _roles(problem: Problem) -> dict[str, list[Path]]:
    data = problem.settings.data
    training, validation = data.train, data.validation
    if validation is None:
        order = np.random.default_rng(problem.settings.training.seed).permutation(len(training))
        validation = [training[index] for index in sorted(order[: len(training) // 4])]
        training = [folder for folder in training if folder not in validation]
        if not validation:
            warn(
                f"With {len(training)} samples, none is left for validation, so the errors will "
                "look better than they are on new samples. Give at least 4."
            )
    folders = {"training": training, "validation": validation, "test": data.test}
    roles: dict[Path, str] = {}
    Mistakes(
        f"{problem.path}: data: {folder} is a {other} sample and a {role} sample. Keep them apart."
        for role, members in folders.items()
        for folder in members
        if (other := roles.setdefault(folder.resolve(), role)) != role
    ).raise_any()
    return folders


def _medians(problem: Problem, folder: Path) -> Array | None:
    # Mistakes wait for the full reading, to be listed with all others.
    with warnings.catch_warnings(action="ignore"), Mistakes().noting():
        return np.median(read_truth(problem, require_table(folder, "truth"))[0], axis=1)
    return None


def _look(problem: Problem, folder: Path) -> tuple[str, Array]:
    """A sample's digest, and per column its readings' count and two sums of squares."""
    sample = read_sample(problem, folder, needs_truth=True)
    assert sample.truth is not None
    misfit = sample.misfit(dict.fromkeys(headings(problem), 1.0))
    measured = sample.readings.values
    misses = measured - sample.fitted(misfit, problem.space.unknowns(sample.truth))
    squares = [np.nansum(values**2, axis=1) for values in (misses, measured)]
    return sample.digest, np.array([np.isfinite(misses).sum(axis=1), *squares])


def _noise(problem: Problem, counts: Array, misses: Array, signals: Array) -> dict[str, float]:
    """What the model leaves unexplained at the truths, noise and model error alike."""
    names = headings(problem)
    for name, miss, signal in zip(names, misses, signals, strict=True):
        if miss > 0.25 * signal and signal > 0.01 * signals.max():
            warn(
                f"At the true coefficients the model misses the readings of {name!r} by "
                f"{np.sqrt(miss / signal):.0%}. Check the load, its signs and the units."
            )
    if problem.settings.observation.noise:
        return dict.fromkeys(names, problem.settings.observation.noise)
    variances = np.where(counts > 0, misses / counts.clip(1), misses.sum() / counts.sum())
    # Readings without noise still need a finite weight.
    floor = 1e-8 * np.where(signals > 0, signals / counts.clip(1), signals.max() or 1)
    return dict(zip(names, np.sqrt(np.maximum(variances, floor)).tolist(), strict=True))
