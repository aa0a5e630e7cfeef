"""One coefficient as a Gaussian x of mean zero: A x is white noise with the variances N.

The covariance is A⁻¹ N A⁻¹, and the precision A N⁻¹ A is sparse. For a field, A is 1 − Σ ℓ² ∂²
over the axes, which gives Matérn's covariance of smoothness ν = 2 − dimension / 2 (Whittle;
Lindgren, Rue and Lindström).
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.assembly import VectorAssembler
from learnreg_fem.fem.products import product
from learnreg_fem.fem.solvers.linear import LinearSolver
from learnreg_fem.fem.solvers.options import default_options, merge_options
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.fem.stencil import stencil_of

# The field beyond the boundary is stood in for by a Robin term and by noise on the boundary. These
# are their weights in each dimension: exact in 1D, and else those that keep the variance most even.
_BOUNDARY = {1: (1.0, 0.5), 2: (0.9, 0.03), 3: (1.45, 0.0)}
# Up to this many nodes, the hundreds of solves with each A repay a factorisation even in 3D.
_MOST_FACTORISED = 300_000
# Of the central differences in log length, whose error is its square.
_STEP = 1e-5


class Change(NamedTuple):
    """The derivatives of A and N in one parameter."""

    operator: Operator | None
    noise: Array


class Gaussian:
    """Independent values of one `deviation`, as for regions."""

    def __init__(self, count: int, deviation: float) -> None:
        self.noise = np.full(count, deviation**2)

    def apply(self, x: Array) -> Array:
        """A x."""
        return x

    def solve(self, x: Array) -> Array:
        """A⁻¹ x."""
        return x

    def precision(self, x: Array) -> Array:
        """The inverse of the covariance, times `x`."""
        return self.apply(self.apply(x) / self.noise)

    def shifted_inverse(self, diagonal: Array) -> Operator:
        """The inverse of the precision plus `diagonal`, within a factor of about 2."""
        return lambda x: x / (1 / self.noise + diagonal)

    @property
    def changes(self) -> list[Change]:
        """In the logarithm of the deviation, and in that of each length."""
        return [Change(None, 2 * self.noise)]


class Field(Gaussian):
    """The field of coefficient number `slot`, with a length for each axis."""

    def __init__(self, space: CoefficientSpace, slot: int, deviation: float, lengths: Array):
        if space not in _operators:
            _operators[space] = _Operators(space)
        self._operators, self._slot = _operators[space], slot
        self._variance, self._lengths = deviation**2, lengths
        self._values, noise = self._operators.entries(lengths)
        self.noise = self._variance * noise
        self._apply = self._operators.action(self._values)

    def apply(self, x: Array) -> Array:
        return self._apply(x)

    def solve(self, x: Array) -> Array:
        return self._operators.solver(self._slot, tuple(self._lengths), self._values).solve(x)

    def shifted_inverse(self, diagonal: Array) -> Operator:
        stencil = self._operators.stencil
        values = stencil.with_diagonal(self._values, np.sqrt(diagonal * self.noise))
        solve = stencil.preconditioner(self._slot, values).solve
        return lambda x: solve(self.noise * solve(x))

    @cached_property
    def changes(self) -> list[Change]:
        changes = super().changes
        for step in _STEP * np.eye(len(self._lengths)):
            ends = (self._operators.entries(self._lengths * np.exp(s)) for s in (step, -step))
            values, noise = ((up - down) / (2 * _STEP) for up, down in zip(*ends, strict=True))
            changes.append(Change(self._operators.action(values), self._variance * noise))
        return changes


class _Operators:
    """What all fields on a space share. As in its stencil, integrals are means over the domain."""

    def __init__(self, space: CoefficientSpace) -> None:
        self.stencil = stencil = stencil_of(space)
        self._dimension, self._measure = space.domain.dimension, algebra_of(space).measure
        self._stiffness = np.array(
            [stencil.assemble(stencil.weights * d[:, None] * d) for d in stencil.derivatives]
        )
        self._facing = _facing(space) / self._measure
        self._solvers: dict[int, LinearSolver] = {}
        self._factorised: dict[int, tuple[float, ...]] = {}

    def entries(self, lengths: Array) -> tuple[Array, Array]:
        """Those of A, and N for a variance of one."""
        dimension, volumes = self._dimension, self.stencil.volumes
        smoothness, (robin, outside) = 2 - dimension / 2, _BOUNDARY[dimension]
        squares = lengths**2 / (8 * smoothness)
        boundary = np.sqrt(self._facing.sum(axis=0) * (squares @ self._facing))
        values = self.stencil.with_diagonal(squares @ self._stiffness, volumes + robin * boundary)
        cell = (4 * np.pi * np.exp(np.log(squares).mean())) ** (dimension / 2) / self._measure
        return values, cell / math.gamma(smoothness) * (volumes + outside * boundary)

    def action(self, values: Array) -> Operator:
        """The product with the matrix of these entries."""
        dofs = self.stencil.dofs
        multiply: Callable[[Array], Array] = partial(product, self.stencil.pattern.matrix(values))
        return lambda x: dofs.collect(multiply(dofs.extend(x)))

    def solver(self, slot: int, lengths: tuple[float, ...], values: Array) -> LinearSolver:
        """The solver of `slot`, factorised anew if it last served other `lengths`."""
        if slot not in self._solvers:
            dofs = self.stencil.dofs
            direct = dofs.total <= _MOST_FACTORISED
            options = default_options(dofs, self._dimension, "symmetric" if direct else "positive")
            entries, merged = self.stencil.pattern.entries(), merge_options(options, "prior")
            self._solvers[slot] = LinearSolver(dofs, entries, merged, "prior")
        if self._factorised.get(slot) != lengths:
            self._solvers[slot].update(values)
            self._factorised[slot] = lengths
        return self._solvers[slot]


_operators: WeakKeyDictionary[CoefficientSpace, _Operators] = WeakKeyDictionary()


def _facing(space: CoefficientSpace) -> Array:
    """Each node's share of the boundary, weighted by each squared component of the normal."""
    mesh, dofs = space.domain.mesh, algebra_of(space).dofs
    axis = fem.Constant(mesh, np.zeros(mesh.geometry.dim))
    along = ufl.dot(axis, ufl.FacetNormal(mesh))
    assembler = VectorAssembler(along**2 * ufl.TestFunction(space.function_space) * ufl.ds)
    rows = []
    for direction in np.eye(mesh.geometry.dim):
        axis.value = direction
        rows.append(dofs.collect(assembler.vector()))
    # Nodes off the boundary get rounding errors of either sign from the facets of their cells.
    return np.maximum(rows, 0)
