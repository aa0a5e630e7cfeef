"""Which cells are near a point, and where in a cell a point lies, in NumPy on one rank.

DOLFINx's search has absolute tolerances, and takes a curved cell for the hull of its nodes. Here
lengths count from the point in question, and tolerances are shares of the cell.
"""

from collections.abc import Iterator
from typing import NamedTuple

import basix
import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import SIMPLICES, reference_corners

# No Lagrange cell up to cubic strays further from the straight one than so many times its nodes.
_BULGE = 4.5
# Newton's method has converged after a step of this length in the reference cell.
_CONVERGED = 1e-9
_NEWTON_STEPS = 20
# So many points are searched at once, which bounds the memory.
_CHUNK = 5000


class Preimages(NamedTuple):
    """For pairs of a cell and a point: the `reference` point that comes nearest, and how near.

    `beyond` says how far that lies outside the reference cell, whose heights are one.
    `thickness` is about the cell's least.
    """

    reference: Array
    distance: Array
    beyond: Array
    thickness: Array


class CellSearch:
    """Cells of a coordinate `element`, as rows of `nodes` in `points`, in a tree of boxes."""

    def __init__(
        self, element: basix.finite_element.FiniteElement, nodes: Array, points: Array
    ) -> None:
        self._element, self._nodes, self._points = element, nodes, points
        self._shape = element.cell_type.name
        self._corners = reference_corners(self._shape)
        x = points[nodes.T]
        corners = x[: len(self._corners)]
        low, high = corners.min(axis=0), corners.max(axis=0)
        if len(x) > len(corners):
            straight = basix.create_element(element.family, element.cell_type, 1)
            weights = straight.tabulate(0, element.points)[0, ..., 0]
            bend = abs(x - x[0] - np.tensordot(weights, corners - x[0], 1)).max(axis=0)
            low, high = low - _BULGE * bend, high + _BULGE * bend
        self.widest = float(np.linalg.norm(high - low, axis=1).max(initial=0))
        self._order, self._levels = _tree(low, high)

    def near(self, points: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
        """Batches of rows of `points`, each row with a cell whose box is within its radius."""
        for start in range(0, len(points), _CHUNK):
            rows: Array = np.arange(start, min(start + _CHUNK, len(points)))
            boxes: Array = np.zeros(len(rows), dtype=np.int64)
            for depth, (low, high) in enumerate(self._levels):
                if depth:
                    rows, boxes = rows.repeat(2), (2 * boxes[:, None] + [0, 1]).ravel()
                x = points.take(rows, axis=0)
                gaps = np.maximum(low.take(boxes, axis=0) - x, x - high.take(boxes, axis=0)).clip(0)
                met = np.einsum("px,px->p", gaps, gaps) <= radii[rows] ** 2
                rows, boxes = rows[met], boxes[met]
            if rows.size:
                yield rows, self._order[boxes]

    def pull_back(self, cells: Array, points: Array, start: Array | None = None) -> Preimages:
        """Each point in its cell, whose map is continued beyond it if need be."""
        start = self._corners.mean(axis=0) if start is None else start
        return self._newton(cells, points, start, np.eye(self._corners.shape[1]))

    def nearest(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """The reference point in each cell that is nearest to its point, and the distance."""
        best, least = np.zeros((len(cells), self._corners.shape[1])), np.full(len(cells), np.inf)
        for dimension, entities in enumerate(basix.topology(self._element.cell_type)):
            for corners in (self._corners[entity] for entity in entities):
                spans = np.linalg.svd(corners - corners[0])[2][:dimension]
                found = self._newton(cells, points, corners.mean(axis=0), spans)
                better = (found.beyond <= _CONVERGED) & (found.distance < least)
                best[better], least[better] = found.reference[better], found.distance[better]
        return best, least

    def to_nodes(self, points: Array) -> Array:
        """Each point's distance from the nearest node, which bounds that from the nearest cell."""
        return KDTree(self._points[np.unique(self._nodes)]).query(points)[0]

    def diameters(self, cells: Array) -> Array:
        """The greatest distance between two corners of each cell."""
        x = self._points[self._nodes[cells, : len(self._corners)]]
        return np.linalg.norm(x[:, None] - x[:, :, None], axis=3).max(axis=(1, 2), initial=0)

    def _newton(self, cells: Array, points: Array, start: Array, spans: Array) -> Preimages:
        """Gauss-Newton steps from `start`, along the rows of `spans` in the reference cell."""
        nodes = self._points[self._nodes[cells]] - points[:, None]
        reference = np.broadcast_to(start, (len(cells), self._corners.shape[1])).copy()
        distance, thickness = np.empty(len(cells)), np.empty(len(cells))
        active = np.arange(len(cells))
        for _ in range(_NEWTON_STEPS):
            table = self._element.tabulate(1, reference[active])[..., 0]
            mapped = table.swapaxes(0, 1) @ nodes[active]
            miss, tangents = mapped[:, 0], spans @ mapped[:, 1:]
            metric = tangents @ tangents.mT
            # Outside a curved cell its map can be singular.
            inverse = np.linalg.inv(metric + np.eye(len(spans)) * (1e-15 * metric + 1e-200))
            step = -(inverse @ (tangents @ miss[..., None])).mT
            distance[active] = np.linalg.norm(miss + (step @ tangents)[:, 0], axis=1)
            thickness[active] = (abs(np.einsum("pii->p", inverse)) + 1e-200) ** -0.5
            # Points far outside are of no interest, so they stop at a box around the cell.
            moved = (reference[active] + step[:, 0] @ spans).clip(-1, 2)
            going = abs(moved - reference[active]).max(axis=1) > _CONVERGED
            reference[active] = moved
            if not (active := active[going]).size:
                break
        distance[active] = np.linalg.norm(miss[going], axis=1)
        last = reference.sum(axis=1) if self._shape in SIMPLICES else reference.max(axis=1)
        beyond = np.maximum(-reference.min(axis=1), last - 1)
        return Preimages(reference, distance, beyond, thickness)


def rounding(points: Array) -> Array:
    """How far each point may be from where it is meant to be, for want of digits."""
    return 8 * np.spacing(abs(points).max(axis=1))


def _tree(low: Array, high: Array) -> tuple[Array, list[tuple[Array, Array]]]:
    """An order of the boxes, and the boxes around all, each half of it, each quarter and so on."""
    depth = max(len(low) - 1, 0).bit_length()
    # Boxes of NaN fill the tree up. They are sorted last, and no point meets them.
    filler = [(0, 2**depth - len(low)), (0, 0)]
    low, high = (np.pad(ends, filler, constant_values=np.nan) for ends in (low, high))
    centres = low + high
    order: Array = np.arange(2**depth)
    # The order within the last groups of four hardly matters.
    for level in range(depth - 2):
        order = order.reshape(2**level, -1)
        # Eight boxes of a group tell along which axis to halve it.
        x = centres.take(order[:, :: order.shape[1] // 8].T, axis=0)
        axes = np.nan_to_num(np.fmax.reduce(x) - np.fmin.reduce(x)).argmax(axis=1)
        along = centres.take(order * centres.shape[1] + axes[:, None])
        order = np.take_along_axis(order, along.argpartition(order.shape[1] // 2), axis=1).ravel()
    levels = [(low[order], high[order])]
    for _ in range(depth):
        low, high = levels[-1]
        levels.append((np.fmin(low[::2], low[1::2]), np.fmax(high[::2], high[1::2])))
    return order, levels[::-1]
