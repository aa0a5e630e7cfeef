"""The Gauss-Newton Hessian as explicit rows, for instruments with few and precise readings.

Such data give the Hessian a hundred or more eigenvalues far above the regularizer's, and
conjugate gradients need a step for each. With the rows in the preconditioner they need a few.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.misfit.linearization import Linearization


def sensitivities(point: Linearization) -> Array:
    """The derivative in the unknowns of each solved load's readings, a row for each reading.

    All loads must share one matrix and one linear observation, whose readings every rank holds.
    One adjoint solve per reading then serves them all.
    """
    space, observed = point._space, point._readings[0].by_state.toarray()
    adjoints = np.column_stack([point._solve_adjoint(0, row) for row in observed])
    rows = np.vstack([(transpose @ adjoints).T for f in point._f_m for *_, transpose in f._blocks])
    return rows if space.comm.size == 1 else np.array([space._collect([row]) for row in rows])


def with_rows(
    preconditioner: Callable[[Array], Operator], rows: Array, free: Array, space: CoefficientSpace
) -> Operator:
    """The inverse of P + RᵀR on the `free` unknowns, by Woodbury's formula. R are the `rows`.

    `preconditioner(diagonal)` solves with the regularizer's P plus that diagonal.
    """
    rows = rows * free
    trace, volume = add_up(space.comm, np.array([np.vdot(rows, rows), space._lumped.sum()]))
    # A little mass keeps P regular, and a huge one takes a held unknown out.
    solve = preconditioner(np.where(free, 1e-8, 1e12) * (trace / volume or 1) * space._lumped)
    solved = np.array([solve(row) for row in rows])
    core = add_up(space.comm, rows @ solved.T)
    core[np.diag_indices_from(core)] += 1 + 1e-13 * np.trace(core)
    factor = linalg.cho_factor(core, check_finite=False)

    def apply(residual: Array) -> Array:
        amounts = add_up(space.comm, solved @ residual)
        return solve(residual) - linalg.cho_solve(factor, amounts, check_finite=False) @ solved

    return apply
