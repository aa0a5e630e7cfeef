"""The state equation's Jacobian under one set of Dirichlet constraints."""

from typing import Protocol

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import Pattern
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.solvers.linear import LinearSolver
from learnreg_fem.fem.solvers.nullspace import Nullspace, annihilates, unconstrained
from learnreg_fem.fem.solvers.options import Options, Structure, default_options, merge_options
from learnreg_fem.fem.state import StateSpace

# A matrix is symmetric if its skew part is below this share of its entries, as rounding leaves it.
_SKEW = 1e-11


class System(Protocol):
    """A linearised state equation. Its solves may change the owned dofs that are `free`."""

    free: Array

    def update(self, values: Array) -> None:
        """Factorise, given the entries of the model's matrix."""

    def apply(self, y: Array) -> Array:
        """The matrix times `y`, without constraints."""

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """The solution that keeps to the constraints, or one for each row of a matrix `rhs`."""

    def restrict(self, residual: Array) -> Array:
        """The part of a residual that a solve can remove."""


class Jacobian:
    """A `System`, factorised once per point for all states, tangents and adjoints there.

    `sample` holds its values at a generic point, from which its structure is read.
    """

    def __init__(
        self,
        state: StateSpace,
        pattern: Pattern,
        sample: Array,
        fixed: Array,
        modes: Array,
        *,
        floating: bool,
        options: Options | None,
    ) -> None:
        self._state, self._dofs, self._pattern = state, state.dofs, pattern
        rows, columns = pattern.entries()
        self._diagonal = np.flatnonzero(rows == columns)
        self.free = ~fixed[: self._dofs.owned]
        self.nullspace = self._find_nullspace(state, sample, fixed, modes, floating)
        self.structure = structure = self._structure(sample)
        defaults = default_options(self._dofs, state.function_space.mesh.topology.dim, structure)
        self._solver = LinearSolver(
            self._dofs,
            (rows, columns),
            merge_options(defaults, "state", options),
            "state",
            fixed=fixed if self.nullspace is None else fixed | self.nullspace.pins,
            near_nullspace=_orthonormal(self._dofs, modes) if len(modes) > 1 else None,
        )

    def update(self, values: Array) -> None:
        self._matrix = self._pattern.matrix(values)
        typical = float(abs(values[self._diagonal]).max(initial=0)) or 1.0
        self._solver.update(values, typical)

    def apply(self, y: Array) -> Array:
        return self._dofs.collect(self._matrix @ self._dofs.extend(y))

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        if self.nullspace is None:
            return self._solver.solve(rhs, transpose=transpose)
        solution = self._solver.solve(self.nullspace.balance(rhs), transpose=transpose)
        return self.nullspace.centre(solution)

    def restrict(self, residual: Array) -> Array:
        balanced = self.nullspace.balance(residual) if self.nullspace else residual
        return np.where(self.free, balanced, 0)

    def _find_nullspace(
        self, state: StateSpace, values: Array, fixed: Array, modes: Array, floating: bool
    ) -> Nullspace | None:
        later = [c for c in state.components if c.field != state.fields[0]]
        candidates = [*modes, *state.constant_modes(later)]
        right = [mode for mode in candidates if self._annihilates(values, mode)]
        left = [mode for mode in candidates if self._annihilates(values, mode, transpose=True)]
        loose, balances = (unconstrained(self._dofs, side, fixed) for side in (right, left))
        if not len(loose) and not len(balances):
            return None
        if not floating:
            raise InputError(
                "Nothing holds the state in place: its Dirichlet data leave a constant or a rigid "
                "motion free, so it has many solutions. Give more Dirichlet data, or make the "
                "model with floating=True."
            )
        if len(loose) != len(balances) or not all(
            self._annihilates(values, mode, transpose=True) for mode in loose
        ):
            raise InputError(
                "floating=True needs an operator whose transpose has the same null space. "
                "Give Dirichlet data on some group."
            )
        return Nullspace(state, loose)

    def _annihilates(self, values: Array, mode: Array, *, transpose: bool = False) -> bool:
        make = self._pattern.transpose if transpose else self._pattern.matrix
        return annihilates(self._state, make(values), mode, self.free)

    def _structure(self, values: Array) -> Structure:
        dofs, pattern = self._dofs, self._pattern
        probe = dofs.extend(np.random.default_rng(0).uniform(1, 2, dofs.owned))
        skew = dofs.collect(pattern.matrix(values) @ probe - pattern.transpose(values) @ probe)
        gross = dofs.collect(pattern.matrix(abs(values)) @ probe)
        diagonal = dofs.collect(pattern.matrix(values).diagonal())[self.free]
        if anywhere(dofs.comm, (diagonal == 0).any()):
            return "saddle"
        if anywhere(dofs.comm, (~(abs(skew) <= _SKEW * gross)).any()):
            return "general"
        return "symmetric" if anywhere(dofs.comm, (diagonal < 0).any()) else "positive"


def _orthonormal(dofs: Dofs, modes: Array) -> Array:
    owned = modes[:, : dofs.owned]
    return np.linalg.solve(np.linalg.cholesky(dofs.sum(owned @ owned.T)), owned)
