"""`learnreg reconstruct`: from samples and a trained regularizer to coefficients."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import PathLike
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.loading import load_regularizer
from learnreg_fem.study.answers import Method, find
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim
from learnreg_fem.study.reports.specimen import check_outputs
from learnreg_fem.study.results import FILES, write_result
from learnreg_fem.study.samples import readings
from learnreg_fem.study.samples.sample import read_sample
from learnreg_fem.study.spreading import Progress, recording_warnings, silent, spread


def reconstruct_samples(
    study: PathLike,
    samples: Sequence[PathLike],
    regularizer: PathLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    group_size: int = 1,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Reconstruct each sample folder into `out/<its name>`, and return each one's summary.

    Call it on every rank; groups of `group_size` ranks share a partitioned mesh.
    """
    out, world = Path(out), MPI.COMM_WORLD
    if isinstance(samples, str | Path) or not samples:
        raise InputError("Give a list of at least one sample folder.")
    folders: dict[str, Path] = {}
    for folder in map(Path, samples):
        name = folder.name if folder.name not in ("", "..") else folder.resolve().name
        if folders.setdefault(name, folder) != folder:
            raise InputError(
                f"{folders[name]} and {folder} would both be written to {out / name}. "
                "Reconstruct them into different folders."
            )
    names = [f"{name}/{file}" for name in folders for file in FILES]
    on_root(world, lambda: claim(out, names, overwrite=overwrite))
    problem = Problem.read(study, group_size, samples=list(folders.values()))
    with together(world):
        check_outputs(problem)
        problem, trained = _load(problem, regularizer)
    problem.build()
    noise = _noise(problem, trained, regularizer)

    def check(folder: Path) -> None:
        read_sample(problem, folder, needs_truth=False).misfit(noise)

    def solve(name: str) -> dict[str, Any]:
        with recording_warnings() as notes:
            sample = read_sample(problem, folders[name], needs_truth=False)
            finding = find(Method(trained, Path(regularizer), noise), sample)
        return write_result(out / name, sample, finding, [Path(regularizer)], notes)

    # A mistake in the last sample should not wait for all the others' solves.
    spread(problem.domain.comm, check, list(folders.values()))
    return spread(problem.domain.comm, solve, list(folders), "Reconstructing", progress)


def _load(problem: Problem, path: PathLike) -> tuple[Problem, Regularizer]:
    """The regularizer, on a space that starts where its training did."""
    with warnings.catch_warnings(action="ignore"):
        initial = load_regularizer(path, problem.space).trained_for.get("study", {}).get("initial")
    problem = problem.starting_from(initial)
    return problem, load_regularizer(path, problem.space)


def _noise(problem: Problem, regularizer: Regularizer, path: PathLike) -> dict[str, float]:
    """The weights of the readings, against which the regularizer was balanced."""
    names, stated = readings.headings(problem), problem.settings.observation.noise
    then = regularizer.trained_for.get("study", {}).get("noise")
    if then is None:
        return dict.fromkeys(names, stated or 1.0)
    usual = float(np.sqrt(np.mean(np.square(list(then.values())))))
    if set(then) != set(names):
        warn(f"{path} was trained on the readings {list(then)}, not {names}. It may do worse here.")
    if stated and not 0.5 < stated / usual < 2:
        warn(
            f"{path} was trained at a noise of {usual:.3g}, not {stated:.3g}. It may do worse here."
        )
    return {name: stated or then.get(name, usual) for name in names}
