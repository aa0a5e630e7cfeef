"""Triangles of given sizes within an outline of extent one: Delaunay refinement, then smoothing.

Gmsh's wheel needs OpenGL's libraries, and Triangle's licence forbids commercial use.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.mesh.shapes.outline import Outline, cross
from learnreg_fem.mesh.shapes.sizes import SHORTEST, Sizes

# With these points around it, no side lies on the convex hull, where Qhull makes slivers.
_FRAME = np.array([[-2.0, -2.1], [3.2, -2.0], [3.0, 3.3], [-2.4, 3.0]])
# A triangle is split if its circumcircle's radius is over this many edges. The edges then have
# the wanted length on average; an equilateral triangle has 0.58.
_LARGEST_RADIUS = 0.76
# Nodes keep this many edges from each other and from the middles of the outline's edges.
_CLEARANCE = 0.6
_SMOOTHINGS = 4


def triangulate(outline: Outline, sizes: Sizes, wanted: Array) -> tuple[Array, Array, Array, Array]:
    """Mesh the inside of `outline`, with nodes at those `wanted` points that there is room for.

    Returns the outline's parameter at its nodes, the rows of `wanted` that are nodes, the other
    nodes, and the triangles, which number the nodes in that order.
    """
    mesh = _Triangulation(outline, _along(outline, sizes), np.empty((0, 2)))
    rows = np.flatnonzero(mesh.has_room(wanted, sizes(wanted)))
    rows = rows[_thinned(wanted[rows], _LARGEST_RADIUS * sizes(wanted[rows]))]
    mesh = mesh.with_inner(wanted[rows])

    lattice = _lattice(mesh.rim, sizes.largest)
    lattice = lattice[sizes(lattice) == sizes.largest]
    lattice = lattice[mesh.has_room(lattice, sizes.largest)]
    mesh = mesh.with_inner(np.concatenate([mesh.inner, lattice]))
    while len(centres := _centres_of_large_triangles(mesh, sizes)):
        mesh = mesh.with_inner(np.concatenate([mesh.inner, centres]))
    for _ in range(_SMOOTHINGS):
        mesh = mesh.with_inner(_smoothed(mesh, sizes, len(rows)))
    return mesh.t, rows, mesh.inner[len(rows) :], mesh.triangles


class _Triangulation:
    """The Delaunay triangles of the outline's nodes at `t`, the `rim`, and the `inner` nodes."""

    def __init__(self, outline: Outline, t: Array, inner: Array) -> None:
        self._outline, self.t, self.inner = outline, t, inner
        # An edge of the outline that the triangles cross is halved until they do not.
        while (missing := self._connect()).size:
            if _edges(self.rim)[1][missing].min() < SHORTEST / 10:
                raise InputError(
                    "The outline has a gap or a spike that is too narrow to mesh. Widen or "
                    "remove it."
                )
            self.t = _halved(self.t, missing, len(outline.corners))

    def with_inner(self, inner: Array) -> "_Triangulation":
        return _Triangulation(self._outline, self.t, inner)

    def has_room(self, points: Array, sizes: Array | float) -> Array:
        """Whether each point is inside, and clear of the nodes and of the outline."""
        middles, lengths = _edges(self.rim)
        to_rim, edges = KDTree(middles).query(points)
        to_node, _ = KDTree(self.points).query(points)
        clear = (to_rim > _CLEARANCE * lengths[edges]) & (to_node > _CLEARANCE * sizes)
        return clear & self.contains(points)

    def contains(self, points: Array) -> Array:
        found = self._delaunay.find_simplex(points)
        return (found >= 0) & self._inside[found]

    def _connect(self) -> Array:
        """Triangulate, and return the edges of the outline that no triangle has."""
        self.rim = self._outline.at(self.t)
        self.points = np.concatenate([self.rim, self.inner])
        self._delaunay = Delaunay(np.concatenate([self.points, _FRAME]))
        corners, count = self._delaunay.simplices, len(self.rim)
        start, end = corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]
        forwards = (start < count) & (end == (start + 1) % count)
        backwards = (end < count) & (start == (end + 1) % count)
        rows, sides = np.nonzero(~forwards & ~backwards & (self._delaunay.neighbors >= 0))
        links = (np.ones(len(rows)), (rows, self._delaunay.neighbors[rows, sides]))
        _, parts = connected_components(sparse.coo_array(links, (len(corners),) * 2), False)
        self._inside = parts != parts[corners.max(axis=1).argmax()]
        self.triangles = corners[self._inside].astype(np.int64)
        return np.setdiff1d(np.arange(count), start[forwards])


def _along(outline: Outline, sizes: Sizes) -> Array:
    """The parameters of nodes that cut each side into edges of the wanted sizes."""
    sides = len(outline.corners)
    t = np.arange(0, sides, 1 / 16)
    while True:
        middles, lengths = _edges(outline.at(t))
        edges = lengths / sizes(middles)
        if not (long := np.flatnonzero(edges > 0.5)).size:
            break
        t = _halved(t, long, sides)
    t, passed = np.append(t, sides), np.append(0, np.cumsum(edges))
    ends = np.interp(np.arange(sides + 1), t, passed)
    counts = np.ceil(np.diff(ends) * (1 - 1e-3)).astype(int)
    marks = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), ends)
    found = np.interp(marks, passed, t)
    found[np.cumsum(counts) - counts] = np.arange(sides)
    return found


def _edges(rim: Array) -> tuple[Array, Array]:
    """The middle and the length of each edge of a closed line."""
    along = np.roll(rim, -1, axis=0) - rim
    return rim + along / 2, np.hypot(*along.T)


def _halved(t: Array, edges: Array, end: int) -> Array:
    return np.insert(t, edges + 1, (t[edges] + np.append(t, end)[edges + 1]) / 2)


def _lattice(rim: Array, size: float) -> Array:
    """The corners of equilateral triangles that cover the box around `rim`."""
    steps = size * np.array([1, np.sqrt(3) / 2])
    reach = np.ceil(np.ptp(rim, axis=0) / steps / 2).astype(int)
    i, j = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    return (rim.min(axis=0) + rim.max(axis=0)) / 2 + steps * np.column_stack([i + j % 2 / 2, j])


def _centres_of_large_triangles(mesh: _Triangulation, sizes: Sizes) -> Array:
    """The circumcentres of triangles that are too large, the widest first and none too close."""
    first, second, third = mesh.points[mesh.triangles.T] @ [1, 1j]
    a, b = second - first, third - first
    arms = (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * (a.conj() * b).imag)
    centres, radii = np.column_stack([(first + arms).real, (first + arms).imag]), abs(arms)
    wanted = sizes(centres)
    large = np.flatnonzero(radii > _LARGEST_RADIUS * wanted)
    large = large[mesh.has_room(centres[large], wanted[large])]
    large = large[np.argsort(-radii[large], kind="stable")]
    return centres[large[_thinned(centres[large], radii[large])]]


def _thinned(points: Array, radii: Array) -> Array:
    """The rows of those points that are not within the radius of an earlier one that is kept."""
    tree, free, kept = KDTree(points), np.ones(len(points), dtype=bool), []
    for row in range(len(points)):
        if free[row]:
            kept.append(row)
            free[tree.query_ball_point(points[row], radii[row])] = False
    return np.array(kept, dtype=int)


def _smoothed(mesh: _Triangulation, sizes: Sizes, held: int) -> Array:
    """Move the inner nodes, but the first `held`, to the centre of mass of their triangles."""
    points, triangles, first = mesh.points.copy(), mesh.triangles, len(mesh.rim) + held
    density = sizes(points[triangles].mean(axis=1)) ** -2
    cells = np.repeat(np.arange(len(triangles)), 3)
    around = sparse.csr_array((np.ones(len(cells)), (triangles.ravel(), cells)))[first:]
    for _ in range(4):
        a, b, c = points[triangles.T]
        masses = abs(cross(b - a, c - a)) * density
        points[first:] = around @ (masses[:, None] * (a + b + c) / 3) / (around @ masses)[:, None]
    # Beside a corner that points inwards, a centre of mass can lie outside.
    moved = points[len(mesh.rim) :]
    return np.where(mesh.contains(moved)[:, None], moved, mesh.inner)
