"""Strengths for the classical terms, from a Matérn fit to the same readings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.laplace.approximation import Laplace
from learnreg_fem.inversion.newton import newton
from learnreg_fem.inversion.reconstruction import cold_start
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Regularizer, replaced, scales_of
from learnreg_fem.regularizers.classical import Classical
from learnreg_fem.regularizers.matern.matern import Matern

# Of Newton's last step, relative to the coefficient's typical size: for the answer, and on the way.
_TOLERANCE, _ROUGH = 1e-5, 3e-3
# The search for a strength ends within this of its logarithm.
_PRECISION, _MOST_TRIALS, _STRIDE = 0.15, 8, 2.0


@dataclass
class _OneExample:
    m: Array
    misfit_scale: float

    def collect(self, statistic: Callable[[Array], Array]) -> Array:
        return statistic(self.m)[None]


def choose_strengths(
    classical: Classical, laplace: Laplace, matern: Matern, scale: float
) -> tuple[Classical, Array, str | None, str]:
    """The regularizer for a misfit of `scale` times the likelihood, its solve, and the rule."""
    cost, resolved = laplace.likelihood, laplace.posterior.resolved.sum()
    # The Matérn answer sets the centre, the smoothing and the terms' proportions.
    ready = classical.calibrated(_OneExample(laplace.m, resolved))
    target, m = cost.value(laplace.m), laplace.m
    shift, trials = 0.0, []
    for _ in range(_MOST_TRIALS):
        m, _ = _solve(cost, _times(ready, np.exp(shift)), m, _ROUGH)
        trials.append((shift, (cost.value(m) - target) / resolved))
        step = _next_step(trials)
        shift += step
        if abs(step) < _PRECISION:
            break
    m, failure = _solve(cost, _times(ready, np.exp(shift)), m, _TOLERANCE)
    chosen = replaced(_times(ready, scale * np.exp(shift)), precursor=matern)
    rule = (
        "The strength is that at which the readings are fitted as closely as by the Gaussian "
        "regularizer under which they are most likely."
    )
    return chosen, m, failure, rule


def minimise(cost: Cost, regularizer: Regularizer, m: Array) -> tuple[Array, str | None]:
    """The minimiser for a regularizer that is ready, and why it is none. `m` is a good guess."""
    # Any other may have learned to be reached from its own start.
    start = m if regularizer.is_convex else cold_start(cost, regularizer)[0].m
    return _solve(cost, regularizer, start, _TOLERANCE)


def _solve(
    cost: Cost, regularizer: Regularizer, m: Array, tolerance: float
) -> tuple[Array, str | None]:
    minimum = newton(cost, regularizer, Start(m), lambda _: tolerance * cost.algebra.unit)
    return minimum.m, minimum.failure


def _times(classical: Classical, factor: float) -> Classical:
    scales = scales_of(classical)
    return replaced(classical, scales=scales | {"strengths": factor * scales["strengths"]})


def _next_step(trials: list[tuple[float, float]]) -> float:
    """The secant method on the excess misfit, which rises with the strength."""
    shift, excess = trials[-1]
    slope = 0.25
    if len(trials) > 1:
        slope = max((excess - trials[-2][1]) / (shift - trials[-2][0]), 0.01)
    return float(np.clip(-excess / slope, -_STRIDE, _STRIDE))
