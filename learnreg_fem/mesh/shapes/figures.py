"""A rectangle, a disc and a polygon, each as a `Domain` with named sides.

`size` is the length of an edge where nothing asks for a shorter one. The mesh is fine around
`sources` and `sensors`, which become nodes where there is room.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import MeshData, Tagged
from learnreg_fem.formats.meshes.numbers import check_size
from learnreg_fem.mesh.checks import spell
from learnreg_fem.mesh.distribute import distribute
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.mesh.shapes.outline import Outline
from learnreg_fem.mesh.shapes.sizes import SHORTEST, Sizes
from learnreg_fem.mesh.shapes.triangulate import triangulate

# Without a size, so many edges span a square of the shape's area: about 2,000 nodes.
_EDGES_ACROSS = 40
# Far from all sources and sensors, edges are then so many times longer.
_FAR = 3
# The field is singular at an electrode's ends, so edges there are so many times shorter.
_AT_ELECTRODE_ENDS = 4
# Input is rounded to this share of the shape's extent, so that the same shape gets the same
# triangles wherever it lies and whatever its units.
_GRAIN = 2.0**-22
_SIDES = ("bottom", "right", "top", "left")


@dataclass(frozen=True)
class Electrodes:
    """`count` electrodes, evenly spaced, each `width` long along the rim.

    The middle of the first lies `first` degrees anticlockwise from the x axis.
    """

    count: int
    width: float
    first: float = 0.0
    clockwise: bool = False

    @property
    def names(self) -> list[str]:
        """Their groups."""
        return [f"electrode {number + 1}" for number in range(self.count)]


def rectangle(
    corners: ArrayLike,
    *,
    size: float | None = None,
    sources: ArrayLike = (),
    sensors: ArrayLike = (),
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Domain:
    """The rectangle between two opposite `corners`, with the groups left, right, bottom and top.

    Without sources and sensors, its nodes form a grid.
    """
    ends = _points("corners", corners)
    if len(ends) != 2 or not np.ptp(ends, axis=0).all():
        raise InputError(
            f"corners is {ends.tolist()}. Give two opposite corners, such as [[0, 0], [2, 1]]."
        )
    (left, bottom), (right, top) = np.sort(ends, axis=0)
    outline = Outline(np.array([[left, bottom], [right, bottom], [right, top], [left, top]]))
    if np.size(sources) or np.size(sensors):
        return distribute(comm, lambda: _mesh(outline, _SIDES, size, sources, sensors))[0]
    return distribute(comm, lambda: _grid(outline, _usual_size(outline, size)))[0]


def disc(
    radius: float,
    *,
    centre: ArrayLike = (0, 0),
    electrodes: Electrodes | None = None,
    size: float | None = None,
    sources: ArrayLike = (),
    sensors: ArrayLike = (),
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Domain:
    """A disc, with a group for each of its `electrodes`. Its rim's nodes lie on the circle."""
    _require_positive("radius", radius)
    (middle,) = _points("centre", [np.ravel(centre)])
    angles, names = _rim(radius, electrodes) if electrodes else (np.arange(4) * np.pi / 2, [])
    outline = Outline(middle + radius * np.column_stack([np.cos(angles), np.sin(angles)]), middle)
    # However long the edges, the rim should look round.
    size = size if size is None else min(size, radius / 4)
    order = electrodes.names if electrodes else None
    return distribute(comm, lambda: _mesh(outline, names, size, sources, sensors, order))[0]


def polygon(
    corners: ArrayLike,
    sides: Sequence[str | None] | None = None,
    *,
    size: float | None = None,
    sources: ArrayLike = (),
    sensors: ArrayLike = (),
    comm: MPI.Comm = MPI.COMM_SELF,
) -> Domain:
    """The polygon through `corners`, in either direction. The last may repeat the first.

    `sides` names the side from each corner to the next. Sides of one name make one group, and
    those without a name none.
    """
    corners = _points("corners", corners)
    names = [None] * len(corners) if sides is None else list(sides)
    # A repeated corner starts no side.
    kept = np.flatnonzero(Outline(corners).lengths)
    if len(kept) < 3:
        raise InputError(f"The polygon has {len(kept)} different corners. Give at least 3.")
    if isinstance(sides, str) or not kept[-1] < len(names) <= len(corners):
        raise InputError(f"sides is {sides!r}. Give a name for each of the {len(kept)} sides.")
    outline = Outline(corners[kept])
    if crossing := outline.crossing():
        first, second = (spell(outline.corners[side]) for side in crossing)
        raise InputError(
            f"The polygon's sides from {first} and from {second} cross or touch. List the "
            "corners in their order around it."
        )
    if outline.lengths.min() < 4 * _GRAIN * np.ptp(corners, axis=0).max():
        raise InputError(
            f"The polygon has two corners almost on top of each other, at "
            f"{spell(outline.corners[outline.lengths.argmin()])}. Remove one."
        )
    names = [names[side] for side in kept]
    return distribute(comm, lambda: _mesh(outline, names, size, sources, sensors))[0]


def _rim(radius: float, electrodes: Electrodes) -> tuple[Array, list[str | None]]:
    """The angles of the electrodes' ends, anticlockwise, and the name of the arc after each."""
    count, width = electrodes.count, electrodes.width
    if not isinstance(count, Integral) or count < 2 or not np.isfinite(electrodes.first):
        raise InputError(f"{electrodes} needs a count of 2 or more and a finite first angle.")
    _require_positive("The electrodes' width", width)
    pitch = 2 * np.pi * radius / count
    if not 2 * SHORTEST * radius < width < pitch - 2 * SHORTEST * radius:
        raise InputError(
            f"{count} electrodes of width {width:g} do not fit on a disc of radius {radius:g}, "
            f"where each has {pitch:.4g} with its gap. Give both lengths in the same unit."
        )
    ends = np.add.outer(pitch * np.arange(count), [-width / 2, width / 2]).ravel()
    names: list[str | None] = [None] * (2 * count)
    names[::2] = [electrodes.names[-k if electrodes.clockwise else k] for k in range(count)]
    return np.radians(electrodes.first) + ends / radius, names


def _mesh(
    outline: Outline,
    names: Sequence[str | None],
    size: float | None,
    sources: ArrayLike,
    sensors: ArrayLike,
    electrodes: Sequence[str] | None = None,
) -> MeshData:
    origin, extent = outline.corners.min(axis=0), np.ptp(outline.corners, axis=0).max()
    if outline.centre is not None:
        extent = 2 * np.sqrt(outline.area / np.pi)
        origin = outline.centre - extent / 2

    def shrunk(points: Array) -> Array:
        return np.rint((points - origin) / extent / _GRAIN) * _GRAIN

    def on_shape(name: str, points: ArrayLike) -> Array:
        points = np.unique(_points(name, points), axis=0)
        return points[(abs(shrunk(points) - 0.5) < 0.51).all(axis=1)]

    unit = Outline(
        shrunk(outline.corners), None if outline.centre is None else shrunk(outline.centre)
    )
    sources, sensors = on_shape("sources", sources), on_shape("sensors", sensors)
    wells = np.concatenate([sources, sensors])
    usual = float(np.float32(_usual_size(outline, size) / extent)) if size is not None else None
    usual = _usual_size(unit, usual)
    sizes = Sizes(usual * (_FAR if size is None and len(wells) else 1))
    shortest = np.minimum(unit.lengths, np.roll(unit.lengths, 1))
    ends = np.minimum(shortest, usual) / _AT_ELECTRODE_ENDS if electrodes else shortest
    sizes.refine_corners(unit.corners, ends)
    sizes.refine_wells(shrunk(sources), shrunk(sensors), usual)
    t, rows, others, triangles = triangulate(unit, sizes, shrunk(wells))
    points = np.concatenate([outline.at(t), wells[rows], origin + extent * others])
    groups = _groups(np.arange(len(t)), t.astype(int), names, electrodes)
    return MeshData(points, [Block("triangle", triangles)], groups)


def _grid(outline: Outline, size: float) -> MeshData:
    low, high = outline.corners[[0, 2]]
    # Rounding must not add a row where the size divides a side.
    counts = np.ceil((high - low) / size * (1 - 1e-6)).astype(int)
    check_size(2 * int(counts[0]) * int(counts[1]))
    x, y = np.meshgrid(*map(np.linspace, low, high, counts + 1))
    nodes = np.arange(x.size).reshape(x.shape)
    a, b, c, d = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    triangles = Block("triangle", np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))
    rim = np.concatenate([nodes[0, :-1], nodes[:-1, -1], nodes[-1, :0:-1], nodes[:0:-1, 0]])
    groups = _groups(rim, np.repeat(np.arange(4), np.tile(counts, 2)), _SIDES)
    return MeshData(np.column_stack([x.ravel(), y.ravel()]), [triangles], groups)


def _groups(
    rim: Array, sides: Array, names: Sequence[str | None], order: Sequence[str] | None = None
) -> list[Tagged]:
    """The named groups of edges, given the side on which the edge after each `rim` node lies."""
    edges = Block("interval", np.column_stack([rim, np.roll(rim, -1)]))
    named = defaultdict(list)
    for side, name in enumerate(names):
        if name:
            named[name].append(side)
    return [
        Tagged(name, tag, [edges[np.isin(sides, named[name])]])
        for tag, name in enumerate(order or named, 1)
    ]


def _usual_size(outline: Outline, size: float | None) -> float:
    if size is None:
        return float(np.sqrt(outline.area)) / _EDGES_ACROSS
    _require_positive("size", size)
    try:
        check_size(int(min(2 * outline.area / size / size, 1e30)))
    except InputError as error:
        raise InputError(f"size is {size:g}. {error}") from None
    return size


def _require_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise InputError(f"{name} is {value!r}. Give a positive length.")


def _points(name: str, points: ArrayLike) -> Array:
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError):
        array = np.full(1, np.nan)
    if not array.size:
        return np.empty((0, 2))
    if array.shape[1:] not in ((2,), (3,)) or not np.isfinite(array).all():
        raise InputError(f"{name} must hold points, each of two finite coordinates [x, y].")
    return array[:, :2]
