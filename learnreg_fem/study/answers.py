"""From one sample and a regularizer to the answer that is delivered, and the reasons for it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.inversion.reconstruction import AstrayWarning, Reconstruction, reconstruct
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.study.reports.record import Answer, Check
from learnreg_fem.study.samples.sample import Sample

# A misfit is a square, so this is twice the largest residual in training, a third of the least.
_MOST_MISFIT, _LEAST_MISFIT = 4, 1 / 9


@dataclass(frozen=True)
class Method:
    """A `regularizer` from the file `path`, and the `noise` by column that it was trained for."""

    regularizer: Regularizer
    path: Path | None = None
    noise: Mapping[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Noise:
    """Each reading's standard deviation. `source` ends the sentence "The noise was ..."."""

    sigma: Array
    source: str
    is_fitted: bool = False


@dataclass(frozen=True, eq=False)
class Finding:
    """The `answer`, and the `other` one that it was compared with.

    `overruled` says that the other is the learned one, and `unusual` that the sample is unlike
    those of training. `uniform` has the readings of a specimen without any structure.
    """

    misfit: Misfit
    noise: Noise
    answer: Answer
    reason: str
    other: Answer | None = None
    checks: Sequence[Check] = ()
    uniform: Array | None = None
    overruled: bool = False
    unusual: bool = False


def find(method: Method, sample: Sample) -> Finding:
    """Collective over the mesh's ranks."""
    regularizer, misfit = method.regularizer, sample.misfit(method.noise)
    with warnings.catch_warnings(action="ignore", category=AstrayWarning):
        result = reconstruct(regularizer, misfit, strict=False)
    m, checks = result.unknowns, _like_training(result, regularizer)
    for check in checks:
        if not check.passed:
            warn(f"{sample.folder}: {check.finding}")
    if result.failure:
        warn(f"{sample.folder}: the solve did not converge, so its result is only approximate.")
    answer = Answer(regularizer.kind, m, sample.fitted(misfit, m), converged=not result.failure)
    if sample.knows_noise:
        noise = Noise(sample.sigma(method.noise), "stated")
    elif method.noise:
        noise = Noise(sample.sigma(method.noise), "found from the training samples")
    else:
        noise = Noise(sample.sigma(), "not given", is_fitted=True)
    unusual = not all(check.passed for check in checks)
    reason = f"It was read from {method.path}."
    return Finding(misfit, noise, answer, reason, checks=checks, unusual=unusual)


def _like_training(result: Reconstruction, regularizer: Regularizer) -> list[Check]:
    checks = []
    if seen := regularizer.trained_for.get("misfits"):
        (least, most), misfit = seen, result.misfit
        how = "like those"
        if misfit > _MOST_MISFIT * most:
            how = f"{np.sqrt(misfit / (most or 1e-300)):.3g} times the largest"
        elif misfit < _LEAST_MISFIT * least:
            how = f"{np.sqrt(misfit / least):.2g} times the smallest"
        passed = bool(_LEAST_MISFIT * least <= misfit <= _MOST_MISFIT * most)
        doubt = ", so the result may be poor. Check the sample's loads, units and noise"
        finding = f"The misfit is {how} seen in training{doubt * (not passed)}."
        checks.append(Check("Is the misfit like those of training?", passed, finding))
    if result.astray:
        finding = (
            "The result is much further from tuned TV's than any in training, so the sample may "
            "be unlike the examples. Compare with --regularizer baseline.npz, which training "
            "wrote beside this one."
        )
        checks.append(Check("Is the result as near to tuned TV's as in training?", False, finding))
    return checks
