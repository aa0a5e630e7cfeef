"""Linear interpolation between scattered points, as a sparse matrix."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree, QhullError

from learnreg_fem._types import Array
from learnreg_fem.study.places.simplices import Simplices

# On a regular grid, rounding would choose the cells' diagonals, and among equally near points.
# A slight shear and nudge choose instead, the same wherever the grid lies. Linear interpolation
# does not feel a shear.
_SHEAR = np.eye(3) + 1e-4 * (np.diag([1.0, 1.7, 2.3]) - 1)
_NUDGE = 1e-6 * np.array([1.0, 0.7, 0.4])
# How far a target may be outside a simplex and count as inside: rounding, far from the origin.
_ON_EDGE = 1e-5


def interpolation(sources: Array, targets: Array, *, convex: bool) -> sparse.csr_array:
    """The matrix from values at distinct `sources` to values at `targets`, both of shape (n, 3).

    A target far from all sources has an empty row. If `convex`, no value leaves the range of its
    neighbours, as suits a coefficient with jumps; otherwise linear functions are kept exactly.
    """
    centre, size = sources.mean(axis=0), np.ptp(sources, axis=0).max()
    if not size:
        return sparse.csr_array((len(targets), len(sources)))
    # The coordinates that vary come first, so that every plane is sheared alike.
    order = np.argsort(np.ptp(sources, axis=0) == 0, kind="stable")
    sources, targets = ((p - centre)[:, order] / size @ _SHEAR for p in (sources, targets))
    _, spread, axes = np.linalg.svd(sources - sources.mean(axis=0), full_matrices=False)
    axes = axes[spread > 1e-5 * spread[0]]
    dimension, tree = len(axes), KDTree(sources)
    count = min(len(sources), 2 ** (dimension + 1) + 1)
    distances, nearest = tree.query(targets + _NUDGE, count)
    spacings = tree.query(sources[nearest[:, 0]], count)[0]
    usual = spacings[:, min(dimension + 1, count - 1)]

    # Beyond the sources' hull, reach about as far as they are apart.
    near = distances[:, 0] <= 0.99 * usual
    weights, columns = np.zeros(nearest.shape), nearest.copy()
    if convex:
        weights[near, 0] = 1
    else:
        weights[near] = _local_fit(sources[nearest[near]] - targets[near, None])

    def use(rows: Array, corners: Array, shares: Array) -> None:
        weights[rows] = 0
        weights[rows, : dimension + 1], columns[rows, : dimension + 1] = shares, corners

    if dimension == 1:
        corners, shares = _on_line(sources @ axes[0], targets @ axes[0])
        good = near & (shares >= -_ON_EDGE).all(axis=1)
        use(good, corners[good], _positive(shares[good]) if convex else shares[good])
    else:
        with suppress(QhullError):
            cells, flat = Simplices(sources @ axes.T), targets @ axes.T
            simplex = cells.delaunay.find_simplex(flat, tol=_ON_EDGE)
            corners, shares = cells.corners[simplex], _positive(cells.shares(simplex, flat))
            lengths = np.linalg.norm(sources[corners] - targets[:, None], axis=2)
            # A long simplex spans a hole or a gap in the data, unless the grid's cells are flat.
            good = (simplex >= 0) & ((shares * lengths).sum(axis=1) <= spacings[:, -1])
            use(good, corners[good], shares[good])
            in_plane = np.linalg.norm(targets - flat @ axes, axis=1) <= usual
            rows = np.flatnonzero(~good & in_plane)
            if rows.size:
                paired = convex & ~near[rows] & cells.are_paired(usual[rows])
                rows = rows[paired | cells.are_flat(nearest[rows, 0], spacings[rows, -1])]
                reached, chosen = cells.reaching(nearest[rows], flat[rows], centroids=convex)
                rows = rows[reached]
                chosen = np.where(simplex[rows] >= 0, simplex[rows], chosen[reached])
                found = cells.shares(chosen, flat[rows])
                use(rows, cells.corners[chosen], _positive(found) if convex else found)

    rows, slots = np.nonzero(np.abs(weights) > 1e-12)
    entries = (weights[rows, slots], (rows, columns[rows, slots]))
    return sparse.csr_array(entries, shape=(len(targets), len(sources)))


def _positive(shares: Array) -> Array:
    return shares.clip(0) / shares.clip(0).sum(axis=1, keepdims=True)


def _on_line(sources: Array, targets: Array) -> tuple[Array, Array]:
    """The two sources next to each target, and their weights."""
    order = np.argsort(sources)
    right = np.searchsorted(sources[order], targets).clip(1, len(sources) - 1)
    pair = np.column_stack([order[right - 1], order[right]])
    share = (targets - sources[pair[:, 0]]) / np.diff(sources[pair])[:, 0].clip(1e-300)
    return pair, np.column_stack([1 - share, share])


def _local_fit(offsets: Array) -> Array:
    """Weights that give the value at 0 of a weighted linear fit to neighbours at `offsets`."""
    lengths = np.linalg.norm(offsets, axis=2)
    weights = 1 / ((lengths / lengths[:, -1:]) ** 2 + 1e-3)
    weights /= weights.sum(axis=1, keepdims=True)
    mean = np.einsum("nk,nkd->nd", weights, offsets)
    centred = offsets - mean[:, None]
    covariance = np.einsum("nk,nki,nkj->nij", weights, centred, centred)
    # Neighbours on a curve or a surface say nothing about the slope across it.
    inverse = np.linalg.pinv(covariance, rcond=1e-3, hermitian=True)
    return weights * (1 - np.einsum("ni,nij,nkj->nk", mean, inverse, centred))
