"""Tiles of coefficients: maps with the instruments on them, graphs, and charts of regions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from PIL.Image import Image

from learnreg_fem._types import Array
from learnreg_fem.mesh import Sketch
from learnreg_fem.study.reports.figures import tiles
from learnreg_fem.study.reports.figures.grid import Grid
from learnreg_fem.study.reports.figures.scene import Marks, Version
from learnreg_fem.study.reports.figures.tiles import BLACK, BLUE, GREY, ORANGE, Scale, tile
from learnreg_fem.study.reports.words import with_unit

# Instruments within this share of the site's width would be a blot on a map of all of it.
_CROWDED = 0.3
# More sensors than this would hide the map, and more names than this each other.
_MOST_SENSORS, _MOST_NAMES = 150, 20
_MOST_REGIONS = 30  # in a chart; the map and the table have all
_SYMBOLS: dict[str, tuple[str, dict[str, Any]]] = {
    "known value": ("◇", {"marker": "D", "s": 34, "facecolor": "white"}),
    "source": ("▼", {"marker": "v", "s": 46, "facecolor": "#e5484d"}),
    "sensor": ("○", {"marker": "o", "s": 13, "facecolor": "white"}),
}


@dataclass(frozen=True, eq=False)
class View:
    """A `box` of the page of `sketch`, on which the `marks` are drawn."""

    sketch: Sketch
    box: Array
    marks: Marks
    unit: str | None
    is_close_up: bool = False

    @classmethod
    def of(cls, sketch: Sketch, marks: Marks, unit: str | None, *, zoom: bool = True) -> Self:
        """The whole sketch or, with `zoom`, the part around instruments that crowd together."""
        box = np.array([sketch.corners.min(axis=(0, 1)), sketch.corners.max(axis=(0, 1))])
        if zoom and sketch.labels and not sketch.is_graph and "sensor" in marks.points:
            points = np.concatenate(list(marks.points.values()))[:, _axes(sketch)]
            reach = np.ptp(points, axis=0).max()
            if 0 < reach < _CROWDED * np.ptp(box, axis=0).max():
                middle = (points.min(axis=0) + points.max(axis=0)) / 2
                box = (middle + reach * np.array([[-0.8], [0.8]])).clip(*box)
                return cls(sketch, box, marks, unit, is_close_up=True)
        return cls(sketch, box, marks, unit)

    def project(self, points: Array) -> Array:
        """Points of the mesh's space on the page."""
        return points[..., _axes(self.sketch)]

    def visible(self, sketch: Sketch) -> Array:
        """The sketch's values within the box."""
        inside = ((self.box[0] <= sketch.corners) & (sketch.corners <= self.box[1])).all(axis=2)
        return sketch.values[inside] if inside.any() else sketch.values.ravel()

    def map(self, title: str, sketch: Sketch, scale: Scale, *, named: bool = False) -> Image:
        """A sketch on this view's page, in colours; on a line, as a graph."""
        if sketch.is_graph:
            return self.graph(title, {"": sketch}, scale)

        def draw(axes: Axes) -> None:
            self.paint(axes, sketch, scale)
            self._instruments(axes, named)

        shown = [kind for kind in self.marks.points if self._shows(kind)]
        key = [f"{_SYMBOLS[kind][0]} {kind}" for kind in shown]
        key += ["▬ electrode"] * bool(self.marks.electrodes)
        key = [f"cut at {sketch.plane}", *key] if sketch.plane else key
        return self.tile(title, draw, scale, "  ".join(key))

    def tile(self, title: str, draw: Callable[[Axes], None], scale: Scale, note: str = "") -> Image:
        """What `draw` puts on this view's page."""

        def framed(axes: Axes) -> None:
            draw(axes)
            self._frame(axes)

        width, height = np.ptp(self.box, axis=0)
        tall = tiles.MAP_WIDTH * np.clip(height / (width or 1), 0.2, 1.2)
        return tile(title, framed, height=tall, note=note, scale=scale, is_map=True)

    def paint(self, axes: Axes, sketch: Sketch, scale: Scale) -> None:
        """Colour the pieces of `sketch`."""
        if sketch.corners.shape[1] == 2:
            sketch.draw(axes, cmap=scale.colours, norm=Normalize(scale.low, scale.high))
            return
        grid = Grid.over(self.box, np.ptp(self.box, axis=0).max() / (tiles.MAP_WIDTH * tiles.DPI))
        image = grid.sample(sketch.corners, sketch.values)
        axes.imshow(
            image, extent=grid.extent, origin="lower", interpolation="nearest", **scale.style
        )

    def graph(
        self,
        title: str,
        lines: Mapping[str, Sketch],
        scale: Scale,
        band: Sequence[Sketch] = (),
    ) -> Image:
        """Sketches over a line, by their labels, before the `band` between two more."""

        def draw(axes: Axes) -> None:
            colours = _colours(lines)
            artists = [line.draw(axes, color=colours[label]) for label, line in lines.items()]
            if band:
                x, low, high = (a.ravel() for a in (band[0].corners, *(b.values for b in band)))
                artists.append(axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0))
            if len(artists) > 1:
                tiles.legend(axes, artists, [*lines, "90% interval"][: len(artists)])
            for kind in filter(self._shows, self.marks.points):
                x = self.project(self.marks.points[kind])
                self._dots(axes, x, 0 * x, kind, transform=axes.get_xaxis_transform())
            axes.update_datalim([[self.box[0, 0], scale.low], [self.box[1, 0], scale.high]])
            axes.autoscale_view()
            tiles.mark(axes.xaxis, with_unit(self.sketch.labels[0], self.unit))
            tiles.mark(axes.yaxis, scale.label, scale.logarithmic)

        key = [f"{_SYMBOLS[kind][0]} {kind}" for kind in filter(self._shows, self.marks.points)]
        return tile(title, draw, note="  ".join(key))

    def _frame(self, axes: Axes) -> None:
        width, height = np.ptp(self.box, axis=0)
        margin = 0.02 * max(width, height) * (self.sketch.corners.shape[1] == 2)
        (left, bottom), (right, top) = self.box[0] - margin, self.box[1] + margin
        # A strip is stretched, or it would be a hair.
        aspect = "equal" if margin or 0.1 < height / width < 10 else "auto"
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect=aspect)
        if not self.sketch.labels:
            axes.set_axis_off()
        rooms = np.clip([1.2 * width / (height or width), height / (width or height)], 0.2, 1)
        for axis, label, room in zip((axes.xaxis, axes.yaxis), self.sketch.labels, rooms):  # noqa: B905
            # Map coordinates are read with all their digits.
            tiles.mark(axis, with_unit(label, self.unit), room=room, digits=9)
        for text in axes.get_yticklabels():
            text.set(rotation=90, rotation_mode="anchor", ha="center", va="bottom")

    def _shows(self, kind: str) -> bool:
        return bool(self.sketch.labels) and len(self.marks.points[kind]) <= _MOST_SENSORS

    def _dots(self, axes: Axes, x: Array, y: Array, kind: str, **style: Any) -> None:
        style |= {"edgecolor": BLACK, "linewidth": 0.6, "clip_on": False}
        axes.scatter(
            x, y, zorder=9 - list(_SYMBOLS)[::-1].index(kind), **_SYMBOLS[kind][1], **style
        )

    def _instruments(self, axes: Axes, named: bool) -> None:
        if not self.sketch.labels:
            return
        for kind in filter(self._shows, self.marks.points):
            x, y = self.project(self.marks.points[kind]).T
            self._dots(axes, x, y, kind)
        names = {name: self.project(point) for name, point in self.marks.names.items()}
        names = names if named and len(names) <= _MOST_NAMES else {}
        electrodes = [self.project(facets) for facets in self.marks.electrodes]
        for number, facets in enumerate(electrodes, 1):
            axes.add_collection(LineCollection(list(facets), color="#e5484d", lw=4, clip_on=False))
            if named and not self.sketch.plane:
                names[str(number)] = 0.9 * facets.mean(axis=(0, 1)) + 0.1 * self.box.mean(axis=0)
        halo = [withStroke(linewidth=2, foreground="white")]
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 7.5, "path_effects": halo}
        offset = (0, 0 if electrodes else 8)
        for name, (x, y) in names.items():
            axes.annotate(
                tiles.plain(name, 12), (x, y), offset, textcoords="offset points", **style
            )


def chart(
    title: str, regions: Sequence[str], dots: Mapping[str, Version], band: Sequence[Version] = ()
) -> Image:
    """Each region's value in each of some versions, on the `band` between two more."""
    quantity, colours = next(iter(dots.values())).quantity, _colours(dots)
    rows, entries = np.arange(min(len(regions), _MOST_REGIONS)), len(dots) + bool(band)
    # Empty rows at the top, for the legend.
    spare = 0.6 * entries * (entries > 1)

    def draw(axes: Axes) -> None:
        artists: list[Any] = [
            axes.plot(dot.values[rows], rows, symbol, ms=7, mew=1.6, color=colours[label])[0]
            for symbol, (label, dot) in zip("o|x", dots.items(), strict=False)
        ]
        if band:
            low, high = (end.values[rows] for end in band)
            artists.append(axes.hlines(rows, low, high, color=BLUE, alpha=0.3, lw=7, zorder=1))
        scale = Scale.over("", [dot.values for dot in dots.values()], quantity.logarithmic)
        axes.update_datalim([[scale.low, 0], [scale.high, 0]])
        axes.autoscale_view()
        axes.set_ylim(len(rows) - 0.5, -0.5 - spare)
        axes.set_yticks(rows, [tiles.wrapped(regions[int(row)], 9) for row in rows], size=8.5)
        axes.grid(axis="y", alpha=0.3)
        if len(artists) > 1:
            tiles.legend(axes, artists, [*dots, "90% interval"][: len(artists)])
        tiles.mark(axes.xaxis, quantity.label, quantity.logarithmic)

    note = f"the first {len(rows)} regions" if len(rows) < len(regions) else ""
    return tile(title, draw, height=max(0.32 * (len(rows) + spare), 0.8), note=note)


def _axes(sketch: Sketch) -> list[int]:
    return ["xyz".index(label) for label in sketch.labels]


def _colours(labels: Mapping[str, Any]) -> dict[str, str]:
    """The truth is black, and the first of the others blue."""
    others = [label for label in labels if label != "truth"]
    return {"truth": BLACK} | dict(zip(others, (BLUE, ORANGE, GREY), strict=False))
