"""A likelihood as a few rows: its sensitivities, or the leading part of its Hessian."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.misfit.cost import Cost, Linearized
from learnreg_fem.misfit.known import KnownTerm

# A mode with less signal than this, over the noise and in variance, says next to nothing.
_FAINT = 0.1
# The most modes, since their number enters squared, and the most of their entries (320 MB).
_MOST_MODES, _MOST_ENTRIES = 640, 4e7
_BLOCK = 8


def low_rank(cost: Cost, prior: Prior, m: Array) -> tuple[Linearized, bool]:
    """`cost` about `m`, and whether the rows hold all that it says beyond the `prior`."""
    algebra = prior.algebra
    most = min(_MOST_MODES, algebra.total, max(int(_MOST_ENTRIES / algebra.total), 8 * _BLOCK))
    # A mode takes two solves, and a row one.
    if cost.count is not None and cost.count <= 2 * most and (rows := cost.linearized(m)):
        return rows, True
    modes, duals, actions, whole = _lanczos(cost, prior, m, most)
    core = add_up(algebra.comm, modes @ actions.T)
    values, vectors = np.linalg.eigh((core + core.T) / 2)
    # Only a user's functional has negative ones, as its Hessian is more than Gauss-Newton's.
    definite = values[0] >= -1e-9 * values[-1]
    kept = values > max(1e-10 * values[-1], 0 if definite else min(-values[0], _FAINT))
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    # Nyström's rows are exact sensitivities of sums of readings, but need a definite Hessian.
    rows = (vectors / roots).T @ actions if definite else (vectors * roots).T @ duals
    residual = add_up(algebra.comm, modes @ cost.gradient(m)) @ vectors / roots
    return Linearized(residual, rows, cost.value(m) - float(residual @ residual) / 2, 0), whole


def with_known(linear: Linearized, known: KnownTerm | None, m: Array) -> Linearized:
    """With a row for each known value. They stay apart, as their errors are not the readings'."""
    if known is None:
        return linear
    rows = np.vstack([linear.rows, known.rows.toarray()])
    residual = np.append(linear.residual, known.residual(m))
    return Linearized(residual, rows, linear.rest, known.rows.shape[0])


def _lanczos(cost: Cost, prior: Prior, m: Array, most: int) -> tuple[Array, Array, Array, bool]:
    """Rows V that span a block Krylov space of C H, with V C⁻¹ Vᵀ = 1; and V C⁻¹, and V H."""
    algebra, rng = prior.algebra, np.random.default_rng(0)
    modes, duals, actions = np.empty((3, most, algebra.size))
    draws = [prior.draw(rng) for _ in range(min(_BLOCK, most))]
    block, count = np.array([prior.precision(draw) for draw in draws]), 0
    while count < most:
        size = add_up(algebra.comm, np.sum(block**2))
        # Twice, as the first time leaves the rounding errors of the large modes.
        for _ in range(2):
            block = block - add_up(algebra.comm, block @ modes[:count].T) @ duals[:count]
        if add_up(algebra.comm, np.sum(block**2)) <= 1e-20 * size:
            break
        images = np.array([prior.covariance(row) for row in block])
        values, vectors = np.linalg.eigh(add_up(algebra.comm, block @ images.T))
        kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1][: most - count]
        new, mixing = slice(count, count + len(kept)), (vectors[:, kept] / np.sqrt(values[kept])).T
        modes[new], duals[new] = mixing @ images, mixing @ block
        block = actions[new] = np.array([cost.gauss_newton_action(m, row) for row in modes[new]])
        count += len(kept)
        signal = np.linalg.eigvalsh(add_up(algebra.comm, modes[new] @ block.T))[-1]
        # The first block is random, so even strong modes have little part in it.
        if signal < _FAINT and count > 2 * _BLOCK:
            break
    return modes[:count], duals[:count], actions[:count], count < most or most == algebra.total
