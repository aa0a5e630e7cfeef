"""What a Gaussian prior and linear readings say together. No matrix has the unknowns squared."""

from collections.abc import Iterator
from functools import cached_property
from itertools import batched

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.inversion.laplace.prior import Prior

# The variance costs a solve for each unknown. Beyond so many it is taken from random sources,
# whose number leaves an error of 2% in each standard deviation.
_MOST_EXACT, _PROBES = 5000, 1200
_BATCH = 64


class Posterior:
    """The Gaussian of precision C⁻¹ + Rᵀ diag(`variances`)⁻¹ R, where R are the `rows`.

    `gains` are the rows of R C, and `inverse` is that of R C Rᵀ + diag(`variances`).
    """

    def __init__(self, prior: Prior, rows: Array, variances: Array) -> None:
        self.prior, self.rows, self.variances = prior, rows, variances
        self._comm = prior.algebra.comm
        self.gains = np.empty_like(rows)
        for gain, row in zip(self.gains, rows, strict=True):
            gain[:] = prior.covariance(row)
        self.signal = add_up(self._comm, rows @ self.gains.T)
        # Rounding in precise readings must not make the matrix indefinite.
        diagonal = variances + 1e-13 * len(rows) * self.signal.diagonal()
        self._factor = linalg.cholesky(self.signal + np.diag(diagonal), lower=True)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    @cached_property
    def inverse(self) -> Array:
        """(R C Rᵀ + diag(variances))⁻¹."""
        return self.weigh(np.eye(len(self.rows)))

    def weigh(self, readings: Array) -> Array:
        """`inverse` times `readings`."""
        return linalg.cho_solve((self._factor, True), readings, check_finite=False)

    def read(self, m: Array) -> Array:
        """R m, with a column for each row of `m`."""
        return add_up(self._comm, self.rows @ m.T)

    def covariance(self, dual: Array) -> Array:
        """The covariance times `dual`."""
        return self._unexplained(self.prior.covariance(dual))

    @property
    def resolved(self) -> Array:
        """How much of each row is signal. The sum is the number of things that they determine."""
        return 1 - self.variances * self.inverse.diagonal()

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A draw's departure from the mean, and that of the prior's draw behind it."""
        free = self.prior.draw(rng)
        noise = np.sqrt(self.variances) * rng.standard_normal(len(self.rows))
        return free - self.weigh(self.read(free) + noise) @ self.gains, free

    def variance(self) -> Array:
        """Of each unknown: a sum of squares over the sources, so that no digits cancel."""
        total = np.zeros(self.prior.algebra.size)
        for some in batched(range(len(self.rows)), _BATCH):
            total += self.variances[list(some)] @ (self.inverse[list(some)] @ self.gains) ** 2
        for sources in batched(self._sources(), _BATCH):
            fields = np.array([self.prior.from_sources(*source) for source in sources])
            total += (self._unexplained(fields) ** 2).sum(axis=0)
        return total

    def _unexplained(self, m: Array) -> Array:
        return m - self.weigh(self.read(m)).T @ self.gains

    def _sources(self) -> Iterator[tuple[Array, Array]]:
        algebra, count = self.prior.algebra, len(self.prior.parts)
        for level in np.eye(count):
            yield np.zeros(algebra.size), level
        if algebra.total > _MOST_EXACT:
            rng = np.random.default_rng(0)
            for _ in range(_PROBES):
                yield algebra.signs(rng) / np.sqrt(_PROBES), np.zeros(count)
            return
        numbers = algebra.scatter(np.arange(algebra.total))
        for number in range(algebra.total):
            yield 1.0 * (numbers == number), np.zeros(count)
