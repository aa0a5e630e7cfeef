"""A second opinion on a learned regularizer, from the readings alone."""

from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._threads import one_blas_thread
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.inversion.chains import drawing as chains
from learnreg_fem.inversion.chains.chain import LEVELS
from learnreg_fem.inversion.chains.intervals import Calibration
from learnreg_fem.inversion.chains.likelihood import noise_factor
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.inversion.reconstruction import reconstruct
from learnreg_fem.learning.alone import fitting
from learnreg_fem.learning.alone.fitting import Fit
from learnreg_fem.learning.alone.trials import left_out
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import Regularizer, scales_of
from learnreg_fem.regularizers.matern.matern import Matern
from learnreg_fem.regularizers.patches.regularizer import Patches

# The readings speak against a regularizer beyond these multiples of the Matérn fit's root mean
# square residual: on the readings that both were given, and on those that were left out.
_WORST_FIT, _WORST_PREDICTION = 1.7, 1.15


@dataclass(frozen=True, eq=False)
class Verdict:
    """The `ensemble` to deliver, the `other` one to keep beside it, and the `reason` in words.

    One of the two is the learned regularizer's, and one that of the Matérn `fit`. Where the
    readings speak against the first it is `doubted`, and a patch energy is then `overruled`.

    `residual_ratio` is its root mean square residual over that of the Matérn fit, and
    `prediction_ratio` the same for readings left out, or None where none could be.
    """

    ensemble: Ensemble
    other: Ensemble
    doubted: bool
    overruled: bool
    reason: str
    fit: Fit
    residual_ratio: float
    prediction_ratio: float | None


def guard(
    regularizer: Regularizer,
    misfit: Any,
    *,
    count: int = chains.COUNT,
    seed: int = 0,
    noise: float | str | None = None,
    readings: int | None = None,
    calibration: bool | Calibration = True,
    levels: int = LEVELS,
    progress: chains.Progress = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Verdict:
    """`draw` with a learned `regularizer`, and test its answer against a Matérn fit.

    The keywords are those of `draw`. The test costs that fit, and six more chains or solves.
    """
    if not isinstance(regularizer, Regularizer):
        raise InputError(f"{regularizer!r} is no regularizer. Give the one that train() returns.")
    scales_of(regularizer)
    cost = cost_of(misfit, regularizer.space)
    if isinstance(regularizer, Patches) and noise is None and readings is None:
        noise = noise_factor(regularizer, cost) if cost.noise is None else None
    fit = fitting.fit(Matern(regularizer.space), misfit, noise=noise, readings=readings)
    if isinstance(regularizer, Patches):
        options: dict[str, Any] = {"calibration": calibration, "levels": levels, "comm": comm}
        options |= {"count": count, "seed": seed, "noise": fit.noise, "progress": progress}
        ensemble = chains.draw(regularizer, misfit, **options)
    else:
        answer = reconstruct(regularizer, misfit, strict=False).unknowns
        ensemble = replace(fit, unknowns=answer).draw(count, seed)
    return judge(regularizer, misfit, ensemble, fit, seed=seed, levels=levels, comm=comm)


@one_blas_thread()
@expecting_many_solves()
def judge(
    regularizer: Regularizer,
    misfit: Any,
    ensemble: Ensemble,
    fit: Fit,
    *,
    seed: int = 0,
    levels: int = LEVELS,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Verdict:
    """The verdict on the `ensemble` of `regularizer`, given a Matérn `fit` with the same noise."""
    cost, drawn = cost_of(misfit, regularizer.space), isinstance(regularizer, Patches)
    rival, prediction = fit.draw(len(ensemble.draws), seed), None
    residual = _residual_ratio(regularizer, cost, ensemble, fit)
    # A regularizer of a few values may have learned to depart from biased readings.
    if residual <= _WORST_FIT and regularizer.space.is_field:
        scores = left_out(regularizer, cost, ensemble.unknowns, fit.laplace, seed, levels, comm)
        if scores is not None:
            prediction = float(np.exp(np.log(scores[:, 0] / scores[:, 1]).mean() / 2))
    # Draws from a wrong picture are a little worse on both counts, and the product tells best.
    weight = max(residual, 1) if drawn else 1
    doubted = residual > _WORST_FIT or weight * (prediction or 0) > _WORST_PREDICTION
    overruled = doubted and drawn
    first, second = (rival, ensemble) if overruled else (ensemble, rival)
    reason = _explain(residual, prediction, doubted, overruled)
    return Verdict(first, second, doubted, overruled, reason, fit, residual, prediction)


def _residual_ratio(regularizer: Regularizer, cost: Cost, ensemble: Ensemble, fit: Fit) -> float:
    """Against the most of: the noise, the Matérn fit's draws, and the noise found in training."""
    alone = fit.laplace.likelihood.apart()[0]
    fields = ensemble.draws if isinstance(regularizer, Patches) else [ensemble.unknowns]
    ours = np.median([alone.value(m) for m in fields])
    theirs = max(alone.value(fit.laplace.m) + fit.resolved / 2, fit.laplace.count / 2)
    if (assumed := alone.noise) and (learned := regularizer.trained_for.get("noise")):
        theirs = max(theirs, fit.laplace.count / 2 * (learned / assumed) ** 2)
    return float(np.sqrt(ours / theirs))


def _explain(residual: float, prediction: float | None, doubted: bool, overruled: bool) -> str:
    evidence = f"its residuals are {residual:.2f} times what the noise explains"
    if prediction is not None:
        evidence += (
            f", and its error on left-out readings is {prediction:.2f} times that of a Gaussian "
            "regularizer fitted to the readings alone"
        )
    if not doubted:
        return f"The readings do not speak against the learned regularizer: {evidence}."
    remedy = "Compare with the result from the readings alone."
    if overruled:
        remedy = "So the result is the one from the readings alone."
    return (
        f"The readings speak against the learned regularizer: {evidence}. Its examples may be "
        f"unlike this specimen, or turned, or of another scale. {remedy}"
    )
