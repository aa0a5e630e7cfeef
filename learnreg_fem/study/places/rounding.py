"""Which of a table's points are the mesh's own, written with fewer digits."""

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array

# Distances from a site, as shares of the way to the next: one that is nothing, one that any
# rounding may explain, and one that only the loss of digits far from the origin does.
_NOTHING, _ROUNDED, _AMBIGUOUS = 1e-4, 0.1, 0.45
# Programs write at least so many digits. Fewer show round positions, and no rounding.
_DIGITS = range(6, 10)
# Rounding errors scatter. If a linear function leaves less of them than this, they are a shift.
_SCATTER = 0.05


def sites_of(points: Array, lost: Array, sites: KDTree, spacing: Array) -> Array:
    """The site that each point stands for, or -1.

    `lost` is how far rounding may have moved each coordinate, and `spacing` each site's distance
    from the next.
    """
    distance, site = sites.query(points)
    relative, offsets = distance / spacing[site].clip(1e-300), points - sites.data[site]
    explained = (np.abs(offsets) <= lost + _NOTHING * spacing[site, None]).all(axis=1)
    same = relative < _NOTHING
    close = (relative < _ROUNDED) | (explained & (relative < _AMBIGUOUS))
    if len(points) > sites.n:
        # On a finer grid, a site's neighbours may be as close.
        distinct = np.unique(points, axis=0)
        close &= same | (distance < _ROUNDED * KDTree(distinct).query(points, 2)[0][:, 1])
    if (close & ~same).any() and _is_shift(points[close], offsets[close]):
        close = same
    return np.where(close, site, -1)


def lost_digits(values: Array) -> Array:
    """How far each of `values` may be off, judging by the digits that all of them have."""
    size = np.abs(values).clip(1e-290)
    unit = 10 ** np.floor(np.log10(size))
    for digits in _DIGITS:
        counted = values / unit * 10 ** (digits - 1)
        if np.abs(counted - np.rint(counted)).max() < 1e-5:
            return unit * 10.0 ** (1 - digits) / 2
    single = values.astype(np.float32)
    return np.abs(np.spacing(single)) / 2 * (single == values).all()


def _is_shift(points: Array, offsets: Array) -> bool:
    centred = points - points.mean(axis=0)
    basis = np.column_stack([np.ones(len(points)), centred / (np.abs(centred).max() or 1)])
    rest = offsets - basis @ np.linalg.lstsq(basis, offsets, rcond=1e-9)[0]
    return bool(np.linalg.norm(rest) < _SCATTER * np.linalg.norm(offsets))
