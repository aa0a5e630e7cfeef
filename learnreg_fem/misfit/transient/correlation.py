"""A logger's errors, which are correlated in time, as a few numbers with independent errors.

A reading's error is its noise level times √ρ s(τ) + √(1 − ρ) w. The part w is independent from
reading to reading. The part s, with the model's own error in it, drifts: its correlation decays
exponentially in τ, the number of doublings of the time since the load last switched. So many
readings in one doubling say little more than their mean, which is all that is kept of them.
"""

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array

# ρ. A noise level that is stated is mostly the logger's own scatter. One that is estimated is all
# that the model misses, and in the field nearly all of that drifts.
SHARE_OF_STATED, SHARE_OF_ESTIMATED = 0.5, 0.9
# The doublings over which the drift's correlation falls to 1/e: two decades.
_MEMORY = 6.6


def whitening(curves: Array, clock: Array, share: float) -> sparse.csr_array:
    """From errors in units of their noise level to independent ones of unit variance.

    `curves` says which readings belong together, `clock` is their τ, and `share` is ρ.
    """
    # A reading that ends a doubling belongs to it, whatever rounding says.
    keys = np.column_stack([curves, np.ceil(clock - 1e-6)])
    keys, window, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    means = sparse.csr_array((1 / counts[window], (window, np.arange(len(window)))))
    _, firsts, curve = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    place = np.arange(len(keys)) - firsts[curve]
    # Curves are padded to one length. What comes after a window does not change its row.
    middles, white = np.zeros((2, len(firsts), place.max() + 1))
    middles[curve, place], white[:] = means @ clock, 1
    white[curve, place] = (1 - share) / counts
    covariances = share * np.exp(-abs(middles[:, :, None] - middles[:, None]) / _MEMORY)
    covariances += white[:, :, None] * np.eye(white.shape[1])
    roots = np.tril(np.linalg.inv(np.linalg.cholesky(covariances)))[curve, place]
    rows, columns = np.nonzero(roots)
    entries = (roots[rows, columns], (rows, firsts[curve[rows]] + columns))
    return sparse.csr_array(entries, shape=(len(keys), len(keys))) @ means
