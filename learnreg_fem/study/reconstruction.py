"""`learnreg reconstruct`: from samples to coefficients, with their uncertainty."""

import warnings
from collections.abc import Sequence
from itertools import batched
from pathlib import Path
from typing import Any

from mpi4py import MPI

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import PathLike
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.regularizers.patches.regularizer import Patches
from learnreg_fem.study.answers import Case
from learnreg_fem.study.drawing import Drawer
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim
from learnreg_fem.study.regularizers import (
    Method,
    load_method,
    needs_training,
    untrained,
)
from learnreg_fem.study.reports.specimen import check_outputs
from learnreg_fem.study.results import FILES, write_result
from learnreg_fem.study.samples.sample import read_sample
from learnreg_fem.study.spreading import Progress, recording_warnings, shared, silent, spread
from learnreg_fem.study.training import trained_in


def reconstruct_samples(
    study: PathLike,
    samples: Sequence[PathLike],
    regularizer: PathLike | None = None,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    group_size: int = 1,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Reconstruct each sample folder into `out/<its name>`, and return each one's summary.

    Without the file of a `regularizer`, one is trained first and kept in `out`, or, if the study
    has nothing to learn from, fitted to each sample's readings. Call it on every rank; groups of
    `group_size` ranks share a partitioned mesh.
    """
    if out is None:
        raise InputError("Give `out`, the folder for the results.")
    out, world, progress = Path(out), MPI.COMM_WORLD, shared(progress)
    folders = _by_name(samples, out)
    names = [f"{name}/{file}" for name in folders for file in FILES]
    on_root(world, lambda: claim(out, names, overwrite=overwrite))
    with recording_warnings() as general:
        problem = Problem.read(study, group_size, samples=list(folders.values()))
        with together(world):
            check_outputs(problem)
            trains = regularizer is None and needs_training(problem)
    if trains:
        # A mistake in a sample should not wait for the training.
        _check(Method(problem, untrained(problem)), folders)
        regularizer = trained_in(out, study, overwrite, group_size, progress)
    with recording_warnings() as of_method, together(world):
        method = (
            Method(problem, untrained(problem))
            if regularizer is None
            else load_method(problem, Path(regularizer))
        )
    _check(method, folders)

    notes, groups = [*general, *of_method], world.size // problem.domain.comm.size
    drawer = None
    if isinstance(method.regularizer, Patches) and method.path:
        drawer = Drawer(method.problem, method.regularizer, [method.path.parent, out], progress)
    summaries: list[dict[str, Any]] = []
    for batch in batched(folders, groups):
        progress("Reconstructing", len(summaries), len(folders), "")
        summaries += _solve({out / name: folders[name] for name in batch}, method, drawer, notes)
    progress("Reconstructing", len(summaries), len(folders), "")
    return summaries


def _solve(
    folders: dict[Path, Path], method: Method, drawer: Drawer | None, notes: list[str]
) -> list[dict[str, Any]]:
    """Each group of ranks takes at most one sample, but all of them draw for each."""
    problem = method.problem
    cases: dict[Path, tuple[Case, list[str]]] = {}
    ensembles: dict[Path, Ensemble] = {}

    def begin(out: Path) -> float:
        with recording_warnings() as early:
            case = Case(method, read_sample(problem, folders[out], needs_truth=False))
        cases[out] = case, early
        return case.noise_factor

    def finish(out: Path) -> dict[str, Any]:
        case, early = cases[out]
        with recording_warnings() as late:
            finding = case.finding(ensembles.get(out))
        return write_result(out, case.sample, finding, method.path, [*notes, *early, *late])

    factors = spread(problem.domain.comm, begin, list(folders))
    for (out, folder), factor in zip(folders.items(), factors, strict=True):
        if drawer:
            with warnings.catch_warnings(action="ignore"), together(MPI.COMM_WORLD):
                misfit = read_sample(problem, folder, needs_truth=False).misfit(method.noise)
            ensembles[out] = drawer(misfit, factor)
    return spread(problem.domain.comm, finish, list(folders))


def _by_name(samples: Sequence[PathLike], out: Path) -> dict[str, Path]:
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
    return folders


def _check(method: Method, folders: dict[str, Path]) -> None:
    """A mistake in the last sample should not wait for all the others' solves."""

    def check(folder: Path) -> None:
        read_sample(method.problem, folder, needs_truth=False).misfit(method.noise)

    method.problem.build()
    spread(method.problem.domain.comm, check, list(folders.values()))
