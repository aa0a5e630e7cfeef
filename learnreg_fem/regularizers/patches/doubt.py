"""Where the denoiser errs: much at edges and between the materials, and little inside them.

Its mean squared error is kept in a table, by the noise level, and by the value and the slope of
the denoised field. Chains let the data move a field where it is in doubt.
"""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from learnreg_fem._types import Array

SIGMAS = np.geomspace(0.1, 12.8, 8)
_VALUES, _SLOPES = 17, 9


def doubt_table(cases: Iterable[tuple[float, Array, Array, Array]], extremes: Array) -> Array:
    """From cases of σ, a mask, a denoised field and the true one. Errors are over σ²/(1 + σ²)."""
    sums = np.zeros((2, len(extremes), len(SIGMAS), _VALUES, _SLOPES))
    for sigma, mask, denoised, truth in cases:
        cells = np.rint(_places(denoised, mask, sigma, extremes)).astype(int)
        errors = (denoised - truth) ** 2 * (1 + sigma**-2)
        for total, values in zip(sums, (errors[:, mask], 1), strict=True):
            np.add.at(total, tuple(cells[..., mask]), values)
    # A cell that few points fell into takes after its neighbours.
    errors, counts = sums + 3 * _per_point(ndimage.gaussian_filter(sums, (0, 0, 0.5, 2, 2)))
    return (errors / counts).astype(np.float32)


def doubt(table: Array, denoised: Array, mask: Array, sigma: float, extremes: Array) -> Array:
    """The expected squared error at each point of `denoised`."""
    places = _places(denoised, mask, sigma, extremes)
    return ndimage.map_coordinates(table, places, order=1, mode="nearest") / (1 + sigma**-2)


def _per_point(sums: Array) -> Array:
    """Where there were no points at all, the error is that of white noise."""
    return (sums + 1e-6) / (sums[1] + 1e-6)


def _places(x: Array, mask: Array, sigma: float, extremes: Array) -> Array:
    low, high = extremes.T
    share = ((x.T - low) / np.maximum(high - low, 1e-6)).T
    squares = np.zeros_like(share)
    for axis in range(mask.ndim):
        inside, along, out = (np.moveaxis(a, axis - mask.ndim, -1) for a in (mask, share, squares))
        steps = (inside[..., 1:] & inside[..., :-1]) * np.diff(along) ** 2
        out[..., 1:] += steps
        out[..., :-1] += steps
    places = np.broadcast_arrays(
        np.arange(len(x)).reshape(-1, *[1] * mask.ndim),
        np.interp(np.log(sigma), np.log(SIGMAS), np.arange(len(SIGMAS))),
        np.clip(share, 0, 1) * (_VALUES - 1),
        # The root spreads the small slopes, where the error changes most, over more cells.
        np.minimum(squares**0.25, 1) * (_SLOPES - 1),
    )
    return np.array(places)
