"""The sizes of an instrument's errors, from the part of its readings that no body can give.

Whatever the body, readings are currents × a symmetric matrix × patterns. So they obey reciprocity
and superposition, and what breaks these is error alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array
from learnreg_fem.models.tank.protocol import Protocol

# So many drives and readings of each show the errors well, and take a tenth of a second.
_DRIVES, _READINGS = 20, 32
# The expected size of each kind of error counts as much as this many observations of it.
_TRUST = 2.0
_SWEEPS = 15


def error_factors(
    protocol: Protocol, change: Array, sought: Sequence[Array], known: Sequence[Array]
) -> Array:
    """The likeliest factor on each of the errors `sought`, given `change` and the `known` errors.

    An error is a standard deviation for each reading, or an array of terms. A factor stays at 1
    where the readings cannot tell.
    """
    used = ~np.isnan(change)
    used &= (np.cumsum(used.any(axis=1)) <= _DRIVES)[:, None]
    used &= np.cumsum(used.any(axis=0)) <= _READINGS
    basis, variances = _impossible(protocol, *np.nonzero(used)), np.ones(len(sought))
    if not basis.size:
        return variances

    def covariance(error: Array) -> Array:
        root = basis * error[used, None] if error.ndim == 2 else error[:, used] @ basis
        return root.T @ root

    breach, fixed = change[used] @ basis, sum(map(covariance, known))
    covariances = np.array([covariance(error) for error in sought])
    for _ in range(_SWEEPS):
        precision = linalg.inv(fixed + np.tensordot(variances, covariances, 1))
        weighted = precision @ breach
        # MacKay's fixed point: an error's squared amounts, over how many the readings determine.
        squares = variances**2 * (covariances @ weighted @ weighted)
        determined = variances * np.tensordot(covariances, precision, 2)
        variances = (_TRUST + squares) / (_TRUST + determined)
    return np.sqrt(variances)


def _impossible(protocol: Protocol, drives: Array, readings: Array) -> Array:
    """An orthonormal basis, in columns, of what no symmetric matrix gives at these readings."""
    a, b = (
        rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for rows in (protocol.currents[drives], protocol.patterns[readings])
    )
    values, vectors = linalg.eigh((a @ a.T) * (b @ b.T) + (a @ b.T) * (b @ a.T))
    return vectors[:, values < 1e-10 * values[-1]]
