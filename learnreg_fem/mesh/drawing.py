"""Pictures of scalar functions: a graph, a coloured plane, a view of a surface, or a slice."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from dolfinx import fem

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.data import MeshData
from learnreg_fem.mesh.checks import varying
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.mesh.subdivide import simplex_corners

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = ("x", "y", "z")
# A plane's cut through a tetrahedron, by the number of corners below it: triangles whose corners
# lie on the edges from a corner below to one above.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Sketch:
    """Segments or triangles on the page, to be drawn in order.

    `corners` has shape (pieces, corners, 1 or 2) and `values` (pieces, corners). `labels` name the
    page's axes, if they are coordinates, and `plane` says where a solid was cut.
    """

    corners: Array
    values: Array
    labels: tuple[str, ...] = ()
    plane: str | None = None

    @property
    def is_graph(self) -> bool:
        """Whether values are drawn as heights over a line, and need no colour bar."""
        return self.corners.shape[2] == 1

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest finite value in the picture."""
        finite = self.values[np.isfinite(self.values)]
        return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)

    def draw(
        self,
        axes: "Axes",
        *,
        limits: tuple[float, float] | None = None,
        cmap: Any = "viridis",
        **style: Any,
    ) -> Any:
        """Draw on ordinary 2D axes, and return the artist, which a colour bar can take.

        `style` goes to Matplotlib: `color` or `label` for a graph, say, or `norm` otherwise.
        """
        limits = None if limits is None else (limits[0], limits[1])
        artist = self._graph(axes, limits, style) if self.is_graph else self._map(axes, cmap, style)
        if not self.is_graph and (limits or "norm" not in style):
            artist.set_clim(limits or self.limits)
        if self.labels:
            axes.set_xlabel(self.labels[0] + (f"   (slice at {self.plane})" if self.plane else ""))
        if len(self.labels) == 2:
            axes.set_ylabel(self.labels[1])
        return artist

    def _graph(self, axes: "Axes", limits: tuple[float, float] | None, style: Any) -> Any:
        x, values = self.corners[..., 0], self.values
        gaps = np.flatnonzero(x[1:, 0] != x[:-1, 1]) * 2 + 2
        (line,) = axes.plot(*(np.insert(a.ravel(), gaps, np.nan) for a in (x, values)), **style)
        if limits and limits[0] < limits[1]:
            margin = 0.05 * (limits[1] - limits[0])
            axes.set_ylim(limits[0] - margin, limits[1] + margin)
        return line

    def _map(self, axes: "Axes", cmap: Any, style: Any) -> Any:
        # Matplotlib is slow to import, and most runs draw nothing.
        from matplotlib.collections import LineCollection

        artist: Any
        if self.corners.shape[1] == 2:
            style = {"linewidths": 3, "capstyle": "round"} | style
            values = self.values.mean(axis=1)
            artist = LineCollection(list(self.corners), array=values, cmap=cmap, **style)
            axes.add_collection(artist)
        else:
            x, y = self.corners.reshape(-1, 2).T
            triangles = np.arange(len(x)).reshape(-1, 3)
            style = {"rasterized": True, "shading": "gouraud", "cmap": cmap} | style
            artist = axes.tripcolor(x, y, self.values.ravel(), triangles=triangles, **style)
            axes.margins(0)
        axes.autoscale_view()
        axes.set_aspect("equal")
        if not self.labels:
            axes.set_axis_off()
        return artist


def sketch(
    function: fem.Function, *, normal: str | None = None, position: float | None = None
) -> Sketch:
    """What to draw of a scalar Lagrange or DG0 function. Collective; every rank gets it.

    A solid is cut where the coordinate `normal` equals `position`: by default through the middle,
    across its thinnest direction.
    """
    if function.ufl_shape not in ((), (1,)):
        raise InputError(f"Cannot draw {function.name!r}, which is not scalar. Take a component.")
    if normal is not None:
        require_choice("normal", normal, _AXES)
    mesh = function.function_space.mesh
    collector = Collector(mesh)
    data, (values, nodal) = collector.mesh(), collector.values(function)
    return on_root(mesh.comm, lambda: _sketch(data, values[:, 0], nodal, normal, position))


def draw_field(axes: "Axes", function: fem.Function, **options: Any) -> Any:
    """`sketch` and `Sketch.draw` in one. Collective, so every rank needs axes."""
    return sketch(function).draw(axes, **options)


def _sketch(
    data: MeshData, values: Array, nodal: bool, normal: str | None, position: float | None
) -> Sketch:
    (block,) = data.blocks
    cells, local = simplex_corners(block)
    nodes = block.nodes[cells[:, None], local]
    x = data.points[nodes]
    values = values[nodes] if nodal else np.repeat(values[cells, None], nodes.shape[1], axis=1)
    if block.dimension == 3:
        return _slice(x, values, normal, position)
    if x.shape[2] == 3:
        return _view(x, values)
    if x.shape[2] == 1:
        rows, ends = x.min(axis=1).argsort(axis=0), x[..., 0].argsort(axis=1)
        x, values = x[rows, ends[rows[:, 0]]], values[rows, ends[rows[:, 0]]]
    return Sketch(x, values, _AXES[: x.shape[2]])


def _view(x: Array, values: Array) -> Sketch:
    """A surface or curve in space: head-on if it is flat, else obliquely, far pieces first."""
    extent = np.ptp(x, axis=(0, 1))
    if not varying(x.reshape(-1, 3)).all():
        kept = np.delete(np.arange(3), extent.argmin())
        return Sketch(x[..., kept], values, tuple(_AXES[axis] for axis in kept))
    towards = np.array([1.0, -1.6, 1.0])
    right = np.cross([0, 0, 1], towards)
    page = np.array([right, np.cross(towards, right)])
    page /= np.linalg.norm(page, axis=1, keepdims=True)
    order = np.argsort(x.mean(axis=1) @ towards)
    return Sketch(x[order] @ page.T, values[order])


def _slice(x: Array, values: Array, normal: str | None, position: float | None) -> Sketch:
    extent = np.ptp(x, axis=(0, 1))
    thinnest = np.flatnonzero(extent <= 1.05 * extent.min())[-1]
    axis = _AXES.index(normal) if normal else int(thinnest)
    height = x[..., axis]
    low, high = height.min(axis=1), height.max(axis=1)
    if position is None:
        position = (low.min() + high.max()) / 2
        if not ((low < position) & (position <= high)).any():
            middles = (low + high) / 2
            position = middles[np.abs(middles - position).argmin()]
    # A corner in the plane counts as above, so that a face there is drawn once.
    below = (height < position if position > low.min() else height <= position).sum(axis=1)
    table = np.dstack([np.delete(x, axis, axis=2), values, height - position])
    table = np.take_along_axis(table, height.argsort(axis=1)[..., None], axis=1)
    pieces = []
    for count, triangles in _CUTS.items():
        start, end = np.moveaxis(table[below == count][:, np.array(triangles)], 3, 0)
        share = start[..., 3:] / (start[..., 3:] - end[..., 3:])
        pieces.append((start + share * (end - start)).reshape(-1, 3, 4))
    # Three digits of the extent, however many that makes at map coordinates.
    shown = round(position, 2 - int(np.floor(np.log10(extent[axis])))) + 0.0
    cut, plane = np.concatenate(pieces), f"{_AXES[axis]} = {shown:.12g}"
    if not len(cut):
        raise InputError(
            f"The plane {plane} misses the mesh, which spans {low.min():.9g} to {high.max():.9g}."
        )
    cut = cut[_slivers_first(cut[..., :2])]
    return Sketch(cut[..., :2], cut[..., 2], _AXES[:axis] + _AXES[axis + 1 :], plane)


def _slivers_first(triangles: Array) -> Array:
    """Matplotlib draws spikes on thin triangles: leave out the invisible, and cover the rest."""
    sides = triangles - np.roll(triangles, 1, axis=1)
    area, size = np.abs(np.linalg.det(sides[:, :2])), np.square(sides).sum(axis=(1, 2))
    visible = np.flatnonzero(area > 1e-5 * size)
    return visible[np.argsort(area[visible] / size[visible])]
