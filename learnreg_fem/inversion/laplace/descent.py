"""The most likely unknowns, by gradients alone: a nearby posterior stands in for the Hessian."""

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


class Descent:
    """BFGS from `point`, with the posterior's covariance as the first inverse Hessian."""

    def __init__(self, point: Candidate, posterior: Posterior) -> None:
        self.point, self._posterior, self._dot = point, posterior, posterior.prior.algebra.dot
        self._previous: Candidate | None = None
        self._direction: Array | None = None
        self._pairs: list[tuple[Array, Array, float]] = []

    @property
    def expected(self) -> float:
        """By how much the value should still fall."""
        return abs(self._dot(self.point.gradient, self._next())) / 2

    def step(self) -> bool:
        """Move `point`, and say whether any step lowered the value."""
        if (following := self.point.along(self._next())) is None:
            return False
        self._previous, self.point, self._direction = self.point, following, None
        return True

    def _next(self) -> Array:
        if self._direction is not None:
            return self._direction
        point, dot, amounts = self.point, self._dot, []
        if self._previous is not None:
            step, change = point.m - self._previous.m, point.gradient - self._previous.gradient
            if (bend := dot(step, change)) > 0:
                self._pairs.append((step, change, bend))
        direction = -point.gradient
        for step, change, bend in reversed(self._pairs):
            amounts.append(dot(step, direction) / bend)
            direction = direction - amounts[-1] * change
        direction = self._posterior.covariance(direction)
        for (step, change, bend), amount in zip(self._pairs, reversed(amounts), strict=True):
            direction += (amount - dot(change, direction) / bend) * step
        self._direction = direction
        return direction
