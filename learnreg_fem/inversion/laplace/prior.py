"""A Matérn regularizer as a distribution of all unknowns."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.regularizers.base import scales_of
from learnreg_fem.regularizers.matern.matern import Matern, free_weights, gaussians_of, means_of


class Prior:
    """m = `centre` + a level for each coefficient + the Gaussian `parts`, with the covariance C.

    A mean that was not given is uncertain by one unit, a factor of e under the log transform, and
    the level is its error. `levels` are their standard deviations.
    """

    def __init__(self, matern: Matern) -> None:
        self.matern, self.algebra = matern, algebra_of(matern.space)
        self.parts = gaussians_of(matern)
        self.centre = means_of(matern).repeat(self.algebra.shape[1])
        self.levels = scales_of(matern)["unit"] * free_weights(matern)[:, 0]
        ones = np.ones(self.algebra.shape[1])
        pulls = np.array([part.precision(ones) for part in self.parts])
        totals = add_up(self.algebra.comm, pulls.sum(axis=1))
        self._averaging = pulls * (self.levels**2 / (1 + self.levels**2 * totals))[:, None]

    def levels_in(self, offset: Array) -> Array:
        """The most likely levels, given m − centre."""
        rows = offset.reshape(self.algebra.shape)
        return add_up(self.algebra.comm, (self._averaging * rows).sum(axis=1))

    def fitted_to(self, m: Array) -> Matern:
        """The regularizer whose means include the levels of `m`."""
        weights = self.matern.weights.reshape(len(self.parts), -1).copy()
        weights[:, 0] += self.levels_in(m - self.centre) / scales_of(self.matern)["unit"]
        return self.matern.with_weights(weights.ravel())

    def precision(self, offset: Array) -> Array:
        """C⁻¹ `offset`."""
        rows = offset.reshape(self.algebra.shape) - self.levels_in(offset)[:, None]
        return np.concatenate([p.precision(row) for p, row in zip(self.parts, rows, strict=True)])

    def covariance(self, dual: Array) -> Array:
        """C `dual`."""
        return self.from_sources(*self.to_sources(dual))

    def to_sources(self, dual: Array) -> tuple[Array, Array]:
        """Lᵀ `dual`, where C = L Lᵀ: a number for each unknown, and one for each level."""
        rows = dual.reshape(self.algebra.shape)
        each = [np.sqrt(p.noise) * p.solve(row) for p, row in zip(self.parts, rows, strict=True)]
        return np.concatenate(each), self.levels * add_up(self.algebra.comm, rows.sum(axis=1))

    def from_sources(self, sources: Array, levels: Array) -> Array:
        """L times what `to_sources` returns."""
        rows = zip(self.parts, sources.reshape(self.algebra.shape), strict=True)
        fields = np.array([part.solve(np.sqrt(part.noise) * row) for part, row in rows])
        return (fields + (self.levels * levels)[:, None]).ravel()

    def draw(self, rng: np.random.Generator) -> Array:
        """A draw of m − centre."""
        return self.from_sources(self.algebra.normal(rng), rng.standard_normal(len(self.parts)))
