"""Intervals and draws from the Gaussian that touches the posterior at its peak."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from statistics import NormalDist

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.inversion.ensemble import COVERAGE, Ensemble
from learnreg_fem.inversion.laplace.descent import Candidate, descend
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.misfit.cost import Cost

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
        """The mean of (residual / noise)² at `m`. NaN without a count, inf without a state."""
        try:
            return 2 * self._readings.value(m) / self.count if self.count else np.nan
        except ConvergenceError:
            return np.inf

    def ensemble(self, centre: Array, count: int, seed: int) -> Ensemble:
        """The spread, about the unknowns `centre`."""
        space, shift = self.likelihood.space, centre - self.m
        rngs = (np.random.default_rng([seed, number]) for number in range(count))
        draws = np.clip([self._draw(rng) + shift for rng in rngs], space.lower, space.upper)
        reach = NormalDist().inv_cdf((1 + COVERAGE) / 2) * self._deviation
        interval = np.clip([centre - reach, centre + reach], space.lower, space.upper)
        fits = np.array([self.mean_square(draw) for draw in draws])
        return Ensemble(space, centre, draws, interval, fits, self.likelihood.noise)

    def _draw(self, rng: np.random.Generator) -> Array:
        """Where the readings are far from linear in m, a Gaussian's draws do not fit them.

        These then descend, held by their own draw of the prior (randomised maximum likelihood).
        """
        departure, free = self.posterior.draw(rng)
        prior, m = self.posterior.prior, self.m + departure
        try:
            start = Candidate(self.likelihood, prior, prior.centre + free, m)
            if start.misfit <= self._tolerated:
                return m
            for point, _ in islice(descend(start, self.posterior), _MOST_CORRECTIONS + 1):
                m = point.m
                if point.misfit <= self._tolerated:
                    break
        except ConvergenceError:
            pass
        return m

    @cached_property
    def _tolerated(self) -> float:
        resolved = self.posterior.resolved.sum()
        return self.likelihood.value(self.m) + resolved / 2 + _TOO_FAR * np.sqrt(resolved / 2 + 1)

    @cached_property
    def _deviation(self) -> Array:
        return np.sqrt(self.posterior.variance())

    @cached_property
    def _readings(self) -> Cost:
        return self.likelihood.apart()[0]
