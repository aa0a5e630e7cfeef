"""The most likely unknowns, by gradients alone: a nearby posterior stands in for the Hessian."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import scales_of

# How far one step may move an unknown, in its coefficient's units.
_REACH = 2.0
_MOST_CUTS = 12


class Candidate:
    """The negative log-posterior at `m`, for a `prior` moved to `centre`."""

    def __init__(self, cost: Cost, prior: Prior, centre: Array, m: Array) -> None:
        self._cost, self._prior, self._centre = cost, prior, centre
        self.m = np.clip(m, cost.space.lower, cost.space.upper)
        self.misfit, self._pull = cost.value(self.m), prior.precision(self.m - centre)
        self.value = self.misfit + prior.algebra.dot(self.m - centre, self._pull) / 2

    @cached_property
    def gradient(self) -> Array:
        """The derivative in m."""
        return self._cost.gradient(self.m) + self._pull

    def along(self, direction: Array) -> "Candidate | None":
        """A lower point, by Armijo's rule. A failed state solve shortens the step too."""
        algebra, units = self._prior.algebra, scales_of(self._prior.matern)["unit"]
        slope = algebra.dot(self.gradient, direction)
        peak = algebra.peak(direction * (algebra.typical / units).repeat(algebra.shape[1]))
        fraction = _REACH / max(peak, _REACH)
        for _ in range(_MOST_CUTS):
            try:
                trial = Candidate(
                    self._cost, self._prior, self._centre, self.m + fraction * direction
                )
            except ConvergenceError:
                fraction /= 2
                continue
            change, expected = trial.value - self.value, fraction * slope
            if change <= 1e-4 * expected:
                return trial
            fraction *= np.clip(-expected / (2 * (change - expected)), 0.1, 0.5)
        return None


def descend(point: Candidate, posterior: Posterior) -> Iterator[tuple[Candidate, float]]:
    """`point` and the iterates of BFGS from it, each with the decrease that is still expected.

    It ends where no step lowers the value.
    """
    dot, pairs = posterior.prior.algebra.dot, []
    while True:
        direction, amounts = -point.gradient, []
        for step, change, bend in reversed(pairs):
            amounts.append(dot(step, direction) / bend)
            direction = direction - amounts[-1] * change
        direction = posterior.covariance(direction)
        for (step, change, bend), amount in zip(pairs, reversed(amounts), strict=True):
            direction += (amount - dot(change, direction) / bend) * step
        yield point, abs(dot(point.gradient, direction)) / 2
        if (following := point.along(direction)) is None:
            return
        step, change = following.m - point.m, following.gradient - point.gradient
        if (bend := dot(step, change)) > 0:
            pairs.append((step, change, bend))
        point = following
