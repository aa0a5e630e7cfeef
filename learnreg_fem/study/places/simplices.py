"""The Delaunay simplices of scattered points, as a measure of how far each point speaks."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import Delaunay

from learnreg_fem._types import Array

# Points lie on a grid if its cells span at most this share of them all. Longer simplices join the
# far sides of a curve, or a few lines of readings.
_LONGEST_CELL = 0.35
# Centroids of flat triangles come in close pairs of rows, so every other simplex is longer than
# the points' spacing by at least this factor, and a mesh's corner is two simplices away.
_BETWEEN_PAIRS, _REACH_OF_CENTROIDS = 1.5, 2.1
_REACH = 0.99
# Rounding makes simplices along straight edges, with less than this share of the mean volume.
_SLIVER = 1e-4


class Simplices:
    """Those of `points`, which span their space and have an extent of about 1."""

    def __init__(self, points: Array) -> None:
        self.points, self.delaunay = points, Delaunay(points)
        self.corners = self.delaunay.simplices

    def shares(self, simplex: Array, targets: Array) -> Array:
        """The barycentric coordinates of `targets` in those simplices."""
        transform = self.delaunay.transform[simplex]
        first = (transform[..., :-1, :] @ (targets - transform[..., -1, :])[..., None])[..., 0]
        return np.concatenate([first, 1 - first.sum(axis=-1, keepdims=True)], axis=-1)

    def are_flat(self, points: Array, farthest: Array) -> Array:
        """Whether these of the points lie on a grid of flat cells.

        Their near neighbours, the last of which is `farthest` away, then lie on a line.
        """
        # The longest edge often ends at that neighbour, and rounding must not decide.
        return np.asarray(self._is_grid & (0.99 * self._lengths[self._smallest[points]] > farthest))

    def are_paired(self, spacings: Array) -> Array:
        """Whether points with these `spacings` may be the centroids of flat triangles."""
        long = np.quantile(self._lengths, 0.75)
        return np.asarray(self._is_grid & (long > _BETWEEN_PAIRS * spacings))

    def reaching(self, nearest: Array, targets: Array, *, centroids: bool) -> tuple[Array, Array]:
        """Whether each target's `nearest` points reach it, and the simplex that holds it best.

        The step from the first is measured in their simplices, so that it counts for less along
        flat cells than across them.
        """
        around, reach = self._smallest[nearest], _REACH_OF_CENTROIDS if centroids else _REACH
        there = self.shares(around, targets[:, None])
        steps = np.abs(there - self.shares(around, self.points[nearest[:, :1]])).max(axis=2)
        best = there.min(axis=2).round(4).argmax(axis=1)
        return np.median(steps, axis=1) <= reach, around[np.arange(len(best)), best]

    @property
    def _is_grid(self) -> bool:
        return bool(np.median(self._lengths[self._smallest]) <= _LONGEST_CELL)

    @cached_property
    def _lengths(self) -> Array:
        """Each simplex's longest edge."""
        edges = combinations(self.corners.T, 2)
        sides = [np.linalg.norm(self.points[a] - self.points[b], axis=1) for a, b in edges]
        return np.asarray(np.max(sides, axis=0))

    @cached_property
    def _smallest(self) -> Array:
        """For each point, the shortest simplex at it that has a volume."""
        volumes = np.abs(np.linalg.det(np.diff(self.points[self.corners], axis=1)))
        solid = np.flatnonzero(volumes > _SLIVER * volumes.mean())
        # Rounding must not choose among equals, so the order of their corners does.
        keys = *np.sort(self.corners[solid]).T, np.log(self._lengths[solid]).round(2)
        order = solid[np.lexsort(keys)]
        ranks = np.full(len(self.points), len(order) - 1)
        np.minimum.at(ranks, self.corners[order], np.arange(len(order))[:, None])
        return np.asarray(order[ranks])
