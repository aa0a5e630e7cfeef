"""Groups of dofs that move as one, by a shift that their total force decides."""

from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import Pattern
from learnreg_fem.fem.solvers.jacobian import Jacobian
from learnreg_fem.fem.state import StateSpace


class GrippedJacobian(Jacobian):
    """Each of `grips` marks some `fixed` local dofs that share one unknown shift.

    The matrix is factorised with the grips held. The response to a unit shift of each then gives
    their small Schur complement, so a solve costs no more than without them.
    """

    def __init__(
        self,
        state: StateSpace,
        pattern: Pattern,
        sample: Array,
        fixed: Array,
        modes: Array,
        *,
        grips: list[Array],
        **settings: Any,
    ) -> None:
        super().__init__(state, pattern, sample, fixed, modes, **settings)
        self._local = np.array(grips, dtype=float)
        dofs, held = state.dofs, fixed & ~self._local.any(axis=0)
        for shift in state.constant_modes():
            gripped = anywhere(dofs.comm, (self._local @ shift).any())
            if (
                gripped
                and not anywhere(dofs.comm, held @ shift)
                and self._annihilates(sample, shift)
            ):
                raise InputError(
                    "Nothing holds the state in place against its grip. Give Dirichlet data on "
                    "another group, such as the specimen's other end."
                )
        self._grips = self._local[:, : dofs.owned]
        self._counts = dofs.sum(self._grips.sum(axis=1))

    def update(self, values: Array) -> None:
        super().update(values)
        forces = self._dofs.collect_rows((self._matrix @ self._local.T).T)
        self._right = self._left = self._grips - super().solve(forces)
        if self.structure in ("general", "saddle"):
            opposed = self._dofs.collect_rows((self._matrix.T @ self._local.T).T)
            self._left = self._grips - super().solve(opposed, transpose=True)
        # This form of the complement is exact to second order in an iterative solver's error.
        responses = np.array([self.apply(response) for response in self._right])
        self._compliance = np.linalg.pinv(self._dofs.sum(self._left @ responses.T))

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        left, right, compliance = self._left, self._right, self._compliance
        if transpose:
            left, right, compliance = right, left, compliance.T
        shifts = self._dofs.sum(rhs @ left.T) @ compliance.T
        return super().solve(rhs, transpose=transpose) + shifts @ right

    def restrict(self, residual: Array) -> Array:
        means = self._dofs.sum(self._grips @ residual) / self._counts
        return super().restrict(residual) + means @ self._grips
