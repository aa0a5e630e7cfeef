"""Intervals and draws from the Gaussian that touches the posterior at its peak."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.inversion.ensemble import COVERAGE, Ensemble
from learnreg_fem.inversion.laplace.descent import Candidate, Descent
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.known import KnownTerm

# A draw is corrected if its misfit is so many standard deviations above that of a linear problem.
_TOO_FAR = 4.0
_MOST_CORRECTIONS = 6


@dataclass(frozen=True, eq=False)
class Laplace:
    """The peak `m` of the posterior for `likelihood`, which has `count` readings, or 0 if unknown.

    Its noise is `noise` times the misfit's own. `failure` says why `m` is not the peak, if so.
    """

    likelihood: Cost
    posterior: Posterior
    m: Array
    noise: float
    count: int
    log_likelihood: float
    failure: str | None

    def mean_square(self, m: Array) -> float:
        """The mean of (residual / noise)² at `m`: the sum without a count, inf without a state."""
        try:
            value = self.likelihood.value(m)
        except ConvergenceError:
            return np.inf
        return 2 * (value - (self._known.value(m) if self._known else 0)) / (self.count or 1)

    def ensemble(self, centre: Array, count: int, seed: int) -> Ensemble:
        """The spread, about the unknowns `centre`."""
        space, draws, fits = self.likelihood.space, [], []
        for number in range(count):
            m = self._draw(np.random.default_rng([seed, number]))
            draws.append(m if centre is self.m else self._within(m + centre - self.m))
            fits.append(self.mean_square(draws[-1]))
        reach = NormalDist().inv_cdf((1 + COVERAGE) / 2) * self._deviation
        interval = self._within(np.array([centre - reach, centre + reach]))
        noise = self.likelihood.noise
        return Ensemble(space, centre, np.array(draws), interval, np.array(fits), noise)

    def _draw(self, rng: np.random.Generator) -> Array:
        """Where the readings are far from linear in m, a Gaussian's draws do not fit them.

        These then descend, held by their own draw of the prior (randomised maximum likelihood).
        """
        departure, free = self.posterior.draw(rng)
        prior, tolerated = self.posterior.prior, self._tolerated
        try:
            start = Candidate(self.likelihood, prior, prior.centre + free, self.m + departure)
        except ConvergenceError:
            return self._within(self.m + departure)
        descent = Descent(start, self.posterior)
        for _ in range(_MOST_CORRECTIONS):
            if descent.point.misfit <= tolerated or not descent.step():
                break
        return descent.point.m

    def _within(self, m: Array) -> Array:
        return np.clip(m, self.likelihood.space.lower, self.likelihood.space.upper)

    @cached_property
    def _tolerated(self) -> float:
        resolved = self.posterior.resolved.sum()
        return self.likelihood.value(self.m) + resolved / 2 + _TOO_FAR * np.sqrt(resolved / 2 + 1)

    @cached_property
    def _deviation(self) -> Array:
        return np.sqrt(self.posterior.variance())

    @cached_property
    def _known(self) -> KnownTerm | None:
        return self.likelihood.apart()[1]
