"""`learnreg reconstruct`: from samples and a trained regularizer to coefficients."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import PathLike
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.inversion.reconstruction import AstrayWarning, reconstruct
from learnreg_fem.mesh import write_vtu
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.loading import load_regularizer
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim, write_bytes, write_json
from learnreg_fem.study.reports.pictures import Comparison
from learnreg_fem.study.samples import coefficients, readings
from learnreg_fem.study.samples.sample import Sample, read_sample
from learnreg_fem.study.spreading import Progress, silent, spread

_FILES = ("coefficient.csv", "predicted.csv", "coefficient.vtu", "coefficient.png", "summary.json")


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
    names = [f"{name}/{file}" for name in folders for file in _FILES]
    on_root(world, lambda: claim(out, names, overwrite=overwrite))
    problem = Problem.read(study, group_size)
    with together(world):
        problem, trained = _load(problem, regularizer)
    problem.build()
    noise = _noise(problem, trained, regularizer)

    def check(folder: Path) -> None:
        read_sample(problem, folder, needs_truth=False).misfit(noise)

    def solve(name: str) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore"):
            sample = read_sample(problem, folders[name], needs_truth=False)
        return _solve(sample, trained, noise, out / name)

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


def _solve(
    sample: Sample, regularizer: Regularizer, noise: Mapping[str, float], out: Path
) -> dict[str, Any]:
    problem, space, misfit = sample.problem, regularizer.space, sample.misfit(noise)
    with warnings.catch_warnings():
        # This is said below, with the sample's name and a remedy for the command line.
        warnings.simplefilter("ignore", AstrayWarning)
        result = reconstruct(regularizer, misfit, strict=False)
    m = result.unknowns
    summary = {
        "sample": out.name,
        "misfit": misfit.deviation(m),
        "error": None,
        "converged": result.failure is None,
        "unusual": _is_unusual(sample, result.misfit, regularizer) or result.astray,
    }
    if result.astray:
        warn(
            f"{sample.folder}: the result is much further from tuned TV's than any in training, so "
            "the sample may be unlike the examples. Compare with --regularizer baseline.npz, "
            "which training wrote beside this one."
        )
    if result.failure:
        warn(f"{sample.folder}: the solve did not converge, so its result is only approximate.")
    versions = {"reconstruction": m}
    if sample.truth is not None:
        versions = {"truth": space.unknowns(sample.truth)} | versions
        summary["error"] = space.relative_error(m, versions["truth"])

    whole = space.gather(result.coefficient.ravel()).reshape(len(space.names), -1)
    coefficient = coefficients.as_columns(problem, whole)
    predicted = sample.predicted(misfit, m)
    comparison = Comparison.of(space, versions)
    fields = zip(coefficients.headings(problem), space.functions(m).values(), strict=True)
    write_vtu(out / "coefficient.vtu", problem.domain, dict(fields))

    def write() -> None:
        write_csv(out / "coefficient.csv", coefficient)
        write_csv(out / "predicted.csv", predicted)
        write_bytes(out / "coefficient.png", comparison.picture())
        write_json(out / "summary.json", summary)

    on_root(problem.domain.comm, write)
    return summary


def _is_unusual(sample: Sample, misfit: float, regularizer: Regularizer) -> bool:
    """Warn if the weighted residual is over twice, or under a third of, any seen in training."""
    least, most = regularizer.trained_for.get("misfits", (0, np.inf))
    if misfit > 4 * most:
        comparison = f"{np.sqrt(misfit / (most or 1e-300)):.3g} times the largest"
    elif misfit < least / 9:
        comparison = f"{np.sqrt(misfit / least):.2g} times the smallest"
    else:
        return False
    warn(
        f"{sample.folder}: the misfit is {comparison} seen in training, so the result may be "
        "poor. Check the sample's loads, units and noise."
    )
    return True
