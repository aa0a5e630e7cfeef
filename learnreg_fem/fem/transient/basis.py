"""One sweep for all the adjoints of a sensor, where the equation is M ẏ + K y = f.

The adjoint of a reading at any stage is a rational function of M⁻¹K, applied to the sensor. Its
poles are the stages' shifts, so it is a sum of the Takenaka-Malmquist functions with these poles.
Those take one solve each, and are bounded wherever the equation is stable. The amounts do not
depend on the matrices: they are the adjoints of a small triangular system.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array
from learnreg_fem.fem.transient.scheme import march_back


def basis(
    shifts: Array, sensor: Array, retreat: Callable[[int, Array], tuple[Array, Array]]
) -> Array:
    """A row for each stage. `retreat(stage, r)` gives p = (K + shift M)⁻ᵀ r, and shift Mᵀ p."""
    rows = np.empty((len(shifts), len(sensor)))
    for stage, shift in enumerate(shifts):
        adjoint, carried = retreat(stage, sensor)
        rows[stage], sensor = np.sqrt(2 * shift) * adjoint, sensor - 2 * carried
    return rows


def amounts(shifts: Array) -> Array:
    """Of shape (steps, basis, stages): the adjoint at each stage of a reading after each step."""
    count, sensor = len(shifts), np.sqrt(2 * shifts)
    coupling, found = np.tril(np.outer(sensor, sensor), -1), np.empty((count // 2, count, count))

    def retreat(stage: int, pull: Array) -> Array:
        adjoints = linalg.solve_triangular(
            coupling + np.diag(shifts + shifts[stage]), pull, lower=True
        )
        found[:, :, stage] = adjoints.T
        return shifts[stage] * adjoints

    pulls = sensor[:, None] * np.eye(count // 2)[:, None, :]
    march_back(retreat, np.zeros_like(pulls[0]), pulls)
    return found
