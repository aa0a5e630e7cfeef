"""How long the edges of a mesh should be, from place to place, on a shape of extent one."""

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array

# An edge grows by a share of its distance from a well. Linear elements miss the logarithm around
# a source by a fifth of that share squared: 0.3% here.
_GROWTH_FROM_SOURCES = 0.12
# From sensors, and from a dozen sources or more, which would take too many nodes otherwise.
_GROWTH_FROM_WELLS = 0.17
# Away from short sides and the ends of electrodes, as fast as keeps the triangles well shaped.
_GROWTH_FROM_CORNERS = 0.3
# Qhull cannot tell closer points apart reliably.
SHORTEST = 1e-5
# Many sources, or many sensors, share about so many nodes.
_NODES_AT_POINTS = 3000


class Sizes:
    """Edges of length `largest`, but shorter near the places that ask for it."""

    def __init__(self, largest: float) -> None:
        self.largest = largest
        self._places: list[tuple[KDTree, float, float]] = []

    def __call__(self, points: Array) -> Array:
        sizes = np.full(len(points), self.largest)
        for tree, size, growth in self._places:
            distances, _ = tree.query(points, distance_upper_bound=(self.largest - size) / growth)
            sizes = np.minimum(sizes, size + growth * distances)
        return sizes

    def refine_corners(self, corners: Array, sizes: Array) -> None:
        self._refine(corners, sizes, _GROWTH_FROM_CORNERS)

    def refine_wells(self, sources: Array, sensors: Array, usual: float) -> None:
        """Put several edges between each point and the nearest other, and none over `usual`."""
        points = np.unique(np.concatenate([sources, sensors]), axis=0)
        if not len(points):
            return
        tree = KDTree(points)
        if count := len(sources):
            wanted = tree.query(sources, 2)[0][:, 1] * max(0.1, np.sqrt(count / _NODES_AT_POINTS))
            # Each halving at a source costs as many nodes as the last, so few sources get more.
            finest, coarsest = usual * count / _NODES_AT_POINTS, usual * min(count / 64, 0.5)
            growth = np.interp(count, [1, 12], [_GROWTH_FROM_SOURCES, _GROWTH_FROM_WELLS])
            self._refine(sources, np.clip(wanted, finest, coarsest), float(growth))
        if count := len(sensors):
            # Nothing is singular at a sensor, so a close pair needs no more than the others.
            spacings = tree.query(sensors, 2)[0][:, 1]
            spacings = np.maximum(spacings, np.median(spacings))
            wanted = spacings * max(0.2, np.sqrt(count / _NODES_AT_POINTS))
            self._refine(sensors, np.minimum(wanted, usual), _GROWTH_FROM_WELLS)

    def _refine(self, points: Array, sizes: Array, growth: float) -> None:
        # Points of about one size share a tree, in which only the nearest matters.
        steps = np.rint(3 * np.log2(self.largest / np.maximum(sizes, SHORTEST)))
        for step in np.unique(steps[steps > 0]):
            size = self.largest / 2 ** (step / 3)
            self._places.append((KDTree(points[steps == step]), size, growth))
