"""A preconditioner with the Gauss-Newton Hessian's rows, for instruments with few readings.

Precise data give the Hessian a hundred or more eigenvalues far above the regularizer's, and
conjugate gradients need a step for each. With the rows in the preconditioner they need a few.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.algebra import Algebra
from learnreg_fem.fem.dofs import add_up

# A diagonal this huge takes a held unknown out of a matrix without changing its pattern.
HELD = 1e12
# This much mass keeps a regularizer's matrix regular where it is flat along constants.
_REGULAR = 1e-8


def with_rows(
    preconditioner: Callable[[Array], Operator], rows: Array, free: Array, algebra: Algebra
) -> Operator:
    """The inverse of P + RᵀR on the `free` unknowns, by Woodbury's formula. R are the `rows`.

    `preconditioner(diagonal)` solves with the regularizer's P plus that diagonal.
    """
    rows = rows * free
    trace, volume = add_up(algebra.comm, np.array([np.vdot(rows, rows), algebra.lumped.sum()]))
    solve = preconditioner(np.where(free, _REGULAR, HELD) * (trace / volume or 1) * algebra.lumped)
    solved = np.array([solve(row) for row in rows])
    core = add_up(algebra.comm, rows @ solved.T)
    core[np.diag_indices_from(core)] += 1 + 1e-13 * np.trace(core)
    factor = linalg.cho_factor(core, check_finite=False)

    def apply(residual: Array) -> Array:
        amounts = add_up(algebra.comm, solved @ residual)
        return solve(residual) - linalg.cho_solve(factor, amounts, check_finite=False) @ solved

    return apply
