"""The derivatives of the classical terms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.products import product
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.fem.stencil import stencil_of
from learnreg_fem.regularizers.base import Expansion
from learnreg_fem.regularizers.slope import Slope


class Parameters(NamedTuple):
    """A row for each coefficient. `strengths` has those of L², H¹ and TV, or the first few."""

    centres: Array
    strengths: Array
    smoothing: Array
    # How far a unit of its weight moves the centre.
    reaches: Array


class ClassicalExpansion(Expansion):
    """The sum of the terms of each coefficient, which a density may extend."""

    def __init__(
        self,
        space: CoefficientSpace,
        parameters: Parameters,
        m: Array,
        previous: "ClassicalExpansion | None",
    ) -> None:
        self._algebra = algebra_of(space)
        centres, strengths, smoothing, self._reaches = parameters
        self.parts: list[Terms] = [
            Terms(
                space,
                row,
                centres[i],
                strengths[i],
                smoothing[i],
                previous.parts[i] if previous else None,
            )
            for i, row in enumerate(m.reshape(self._algebra.shape))
        ]
        self.value = float(add_up(space.comm, sum(part.share for part in self.parts)))

    @cached_property
    def gradient(self) -> Array:
        return np.concatenate([part.strengths @ part.gradients for part in self.parts])

    def hessian_action(self, direction: Array) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].hessian_action(direction)
        rows = zip(self.parts, direction.reshape(self._algebra.shape), strict=True)
        return np.concatenate([part.hessian_action(row) for part, row in rows])

    def weight_gradient(self, multiplier: Array) -> Array:
        shares, rows = [], multiplier.reshape(self._algebra.shape)
        for part, reach, row in zip(self.parts, self._reaches, rows, strict=True):
            shares.append(-reach * part.strengths[0] * (self._algebra.shares @ row))
            shares.extend(part.strengths * (part.gradients @ row))
        return add_up(self._algebra.comm, np.array(shares))

    def preconditioner(self, diagonal: Array) -> Operator:
        shape = self._algebra.shape
        rows = enumerate(zip(self.parts, diagonal.reshape(shape), strict=True))
        solvers = [part.preconditioner(slot, row) for slot, (part, row) in rows]
        if len(solvers) == 1:
            return solvers[0]
        return lambda residual: np.concatenate(
            [solve(row) for solve, row in zip(solvers, residual.reshape(shape), strict=True)]
        )


class Terms:
    """The classical terms of one coefficient, with the values `m` on this rank's nodes."""

    def __init__(
        self,
        space: CoefficientSpace,
        m: Array,
        centre: float,
        strengths: Array,
        smoothing: float,
        previous: "Terms | None",
    ) -> None:
        self.strengths, self.smoothing, self._volumes = (
            strengths,
            smoothing,
            algebra_of(space).shares,
        )
        self._gradients = [self._volumes * (m - centre)]
        values = [(m - centre) @ self._gradients[0] / 2]
        if len(strengths) > 1:
            self._stencil = stencil = stencil_of(space)
            # Taking the centre out first spares digits when m is far from zero.
            x = stencil.dofs.extend(m - centre)
            pull = stencil.pattern.matrix(stencil.stiffness) @ x
            self._gradients.append(stencil.dofs.collect(pull))
            values.append(x @ pull / 2)
        if len(strengths) > 2:
            self.slope: Slope = Slope(stencil, x, smoothing, previous.slope if previous else None)
            values.append(stencil.weights @ self.slope.values)
            # What a density adds to the weight of s, and its curvature in s.
            self.tension: Array | float = 0.0
            self.stiffening: Array | None = None
        self.share: float = float(strengths @ values)

    @cached_property
    def gradients(self) -> Array:
        """Each term's gradient at strength one."""
        if len(self.strengths) < 3:
            return np.array(self._gradients)
        pull = self._stencil.dofs.collect(self.slope.pull(self._stencil.weights))
        return np.array([*self._gradients, pull])

    def hessian_action(self, direction: Array) -> Array:
        """The Hessian of the terms, and of the added `tension`, times `direction`."""
        if len(self.strengths) == 1:
            return self.strengths[0] * self._volumes * direction
        dofs = self._stencil.dofs
        return dofs.collect(product(self._matrix, dofs.extend(direction)))

    def preconditioner(self, slot: int, diagonal: Array) -> Operator:
        """The inverse of the Hessian's positive part plus `diagonal`."""
        if len(self.strengths) == 1:
            return lambda residual: residual / (diagonal + self.strengths[0] * self._volumes)
        values = self._matrix.data
        if len(self.strengths) > 2 and self.stiffening is not None:
            own = self.strengths[2] * self._stencil.weights
            values = self._entries(np.maximum(own + self.tension, 0.1 * own), self.stiffening)
        return self._stencil.preconditioner(
            slot, self._stencil.with_diagonal(values, diagonal)
        ).solve

    @cached_property
    def _matrix(self) -> sparse.sparray:
        tension = None
        if len(self.strengths) > 2:
            tension = self.strengths[2] * self._stencil.weights + self.tension
        return self._stencil.pattern.matrix(self._entries(tension))

    def _entries(self, tension: Array | None, stiffening: Array | None = None) -> Array:
        values = self.strengths[1] * self._stencil.stiffness
        if tension is not None:
            values += self.slope.curvature(tension, stiffening)
        return self._stencil.with_diagonal(values, self.strengths[0] * self._volumes)
