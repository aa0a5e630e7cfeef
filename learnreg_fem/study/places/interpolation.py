"""Linear interpolation between scattered points, as a sparse matrix."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

from learnreg_fem._types import Array


def interpolation(sources: Array, targets: Array, *, convex: bool) -> sparse.csr_array:
    """The matrix from values at distinct `sources` to values at `targets`, both of shape (n, 3).

    A target far from all sources has an empty row. If `convex`, no value leaves the range of its
    neighbours, as suits a coefficient with jumps; otherwise linear functions are kept exactly.
    """
    centre = sources.mean(axis=0)
    _, spread, axes = np.linalg.svd(sources - centre, full_matrices=False)
    axes = axes[spread > 1e-5 * spread[0]]
    dimension = len(axes)
    if not dimension:
        return sparse.csr_array((len(targets), len(sources)))
    tree = KDTree(sources)
    count = min(len(sources), 2 ** (dimension + 1) + 1)
    distances, nearest = tree.query(targets, count)
    spacings = tree.query(sources[nearest[:, 0]], count)[0]

    # Beyond the sources' hull, reach about as far as they are apart.
    near = distances[:, 0] <= 0.99 * spacings[:, min(dimension + 1, count - 1)]
    weights = np.zeros(nearest.shape)
    if convex:
        weights[near, 0] = 1
    else:
        weights[near] = _local_fit(sources[nearest[near]] - targets[near, None])

    if dimension > 1:
        with suppress(QhullError):
            flat = [(points - centre) @ axes.T / spread[0] for points in (sources, targets)]
            corners, shares = _barycentric(*flat)
            lengths = np.linalg.norm(sources[corners] - targets[:, None], axis=2)
            # A long simplex spans a hole, or a gap in the data.
            good = (shares * lengths).sum(axis=1) <= spacings[:, -1]
            weights[good] = 0
            weights[good, : dimension + 1] = shares[good]
            nearest[good, : dimension + 1] = corners[good]
    else:
        along, wanted = ((points - centre) @ axes[0] for points in (sources, targets))
        order = np.argsort(along)
        right = np.searchsorted(along[order], wanted).clip(1, len(along) - 1)
        pair = np.column_stack([order[right - 1], order[right]])
        share = (wanted - along[pair[:, 0]]) / np.diff(along[pair])[:, 0].clip(1e-300)
        good = near & (share >= 0) & (share <= 1)
        weights[good] = 0
        weights[good, :2] = np.column_stack([1 - share, share])[good]
        nearest[good, :2] = pair[good]

    rows, slots = np.nonzero(np.abs(weights) > 1e-12)
    entries = (weights[rows, slots], (rows, nearest[rows, slots]))
    return sparse.csr_array(entries, shape=(len(targets), len(sources)))


def _barycentric(sources: Array, targets: Array) -> tuple[Array, Array]:
    """Each target's Delaunay simplex and its weights there, which are NaN outside the hull."""
    triangulation = Delaunay(sources)
    simplex = triangulation.find_simplex(targets, tol=1e-9)
    transform = triangulation.transform[simplex]
    first = np.einsum("nij,nj->ni", transform[:, :-1], targets - transform[:, -1])
    shares = np.column_stack([first, 1 - first.sum(axis=1)]).clip(0)
    shares[simplex < 0] = np.nan
    return triangulation.simplices[simplex], shares / shares.sum(axis=1, keepdims=True)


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
