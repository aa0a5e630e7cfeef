"""A trained regularizer's errors beside the baseline's: the contents of `summary.json`."""

import platform
from dataclasses import asdict
from importlib import import_module
from typing import Any

from mpi4py import MPI

from learnreg_fem._archive import FORMAT_VERSION
from learnreg_fem._mistakes import warn
from learnreg_fem.inversion.reconstruction import assess
from learnreg_fem.learning.training import Training
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.study.samples.dataset import Dataset
from learnreg_fem.study.spreading import Progress

LABELS = {
    "density": "learned",
    "mlp": "learned",
    "tv": "tuned TV",
    "h1": "tuned H1",
    "l2": "tuned L2",
}


def summarize(
    dataset: Dataset, training: Training, baseline: Regularizer | None, progress: Progress
) -> dict[str, Any]:
    """Errors are relative, from a cold start, and keyed by the regularizer's kind."""
    learned = training.regularizer
    known = {"training": training.training, "validation": training.validation}
    roles = [role for role, folders in dataset.folders.items() if folders]
    errors, samples = {}, []
    for number, role in enumerate(roles):
        progress("Comparing", number, len(roles), f"{role} samples")
        results = {learned.kind: known.get(role) or assess(learned, dataset.tasks(role))}
        if baseline:
            results[baseline.kind] = assess(baseline, dataset.tasks(role))
        errors[role] = {kind: result.error for kind, result in results.items()}
        samples += [
            {
                "name": name,
                "role": role,
                "error": {kind: float(result.errors[index]) for kind, result in results.items()},
            }
            for index, name in enumerate(results[learned.kind].names)
        ]
    if baseline:
        _warn_of_outliers(samples, learned.kind, baseline.kind)
    better, verdict = _verdict(errors.get("validation"), learned, baseline)
    if better is False:
        warn(verdict)
    return {
        "format_version": FORMAT_VERSION,
        "regularizer": learned.kind,
        "baseline": baseline and baseline.kind,
        "better_than_baseline": better,
        "verdict": verdict,
        "errors": errors,
        "samples": samples,
        "noise": dataset.noise,
        "initial": dataset.problem.initial,
        "history": [asdict(step) for step in training.history],
        "ranks": MPI.COMM_WORLD.size,
        "versions": _versions(),
    }


def _warn_of_outliers(samples: list[dict[str, Any]], ours: str, theirs: str) -> None:
    """A good pooled error can hide a sample that a non-convex regularizer leads astray."""
    astray = [s["name"] for s in samples if s["error"][ours] > 1.5 * s["error"][theirs] + 0.1]
    if astray:
        warn(
            f"The learned regularizer is far worse than {LABELS[theirs]} on {len(astray)} of "
            f"{len(samples)} samples: {', '.join(astray[:5])}. More samples may help, or a load "
            "with a source or a flux: Dirichlet data alone leave the coefficient's level open."
        )


def _verdict(
    errors: dict[str, float] | None, learned: Regularizer, baseline: Regularizer | None
) -> tuple[bool | None, str]:
    if errors is None:
        return None, "There are no validation samples, so the error on new samples is unknown."
    ours = errors[learned.kind]
    if baseline is None:
        return None, f"On validation samples, {LABELS[learned.kind]} has an error of {ours:.1%}."
    theirs, label = errors[baseline.kind], LABELS[baseline.kind]
    figures = f"on validation samples: an error of {ours:.1%} against {theirs:.1%}."
    # The validation samples also chose the weights, so a hair's lead means nothing.
    if ours < 0.99 * theirs:
        return True, f"The learned regularizer beats {label} {figures}"
    return False, (
        f"The learned regularizer is no better than {label} {figures} "
        "Add samples or steps, or reconstruct with baseline.npz."
    )


def _versions() -> dict[str, str]:
    packages = ("learnreg_fem", "dolfinx", "petsc4py", "pyadjoint", "mpi4py", "numpy", "scipy")
    versions = {name: str(getattr(import_module(name), "__version__", "?")) for name in packages}
    return versions | {"python": platform.python_version()}
