"""Tiles of the readings: measured against predicted, and what is left, against the noise."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from PIL.Image import Image

from learnreg_fem._types import Array
from learnreg_fem.study.reports.figures import tiles
from learnreg_fem.study.reports.figures.maps import View
from learnreg_fem.study.reports.figures.tiles import BLACK, BLUE, GREY, Scale, tile
from learnreg_fem.study.reports.record import Measured
from learnreg_fem.study.reports.words import counted, with_unit

_RATIO = "residual / noise"
# More dots only overprint each other, and a legend with more names covers them.
_MOST_DOTS, _MOST_NAMED = 4000, 10
_MOST_CURVE_TILES = 9
_SIGNED = Scale(f"{_RATIO} (red: more was measured)", -3, 3, colours="coolwarm")


@dataclass(frozen=True, eq=False)
class Residuals:
    """The `measured` readings less the `predicted`."""

    measured: Measured
    predicted: Array
    unit: str | None = None

    @cached_property
    def noise(self) -> Array:
        """Each reading's standard deviation."""
        return np.broadcast_to(self.measured.noise, self.predicted.shape)

    @cached_property
    def ratios(self) -> Array:
        """In units of the noise, and NaN where there is no reading."""
        return (self.measured.values - self.predicted) / self.noise

    @cached_property
    def given(self) -> Array:
        """Where there is a reading."""
        return np.isfinite(self.ratios)

    @property
    def size(self) -> float:
        """The root mean square of the ratios: about 1 if the readings are fitted to their noise."""
        return rms(self.ratios)

    def by_column(self) -> list[tuple[str, int, float, float, float]]:
        """The name and count, and root mean squares of residual, noise and their ratio."""
        rows = zip(self.measured.columns, self.given, self.ratios, self.noise, strict=True)
        return [
            (name, int(given.sum()), rms(ratios * noise), rms(noise[given]), rms(ratios))
            for name, given, ratios, noise in rows
            if given.any()
        ]

    def tiles(self, view: View) -> list[Image]:
        """All that suit these readings."""
        found = [self._agreement(), self._histogram()]
        if self.measured.points is None:
            return [*found, self._matrix()]
        if self.measured.times is not None:
            found.append(self._over(self.measured.times, "time", "Residuals in time"))
        if view.sketch.is_graph:
            x, label = self.measured.points[:, 0], with_unit("x", view.unit)
            return [*found, self._over(x, label, "Residuals along the line")]
        return [*found, *self._maps(view)] if view.sketch.labels else found

    def curves(self) -> list[Image]:
        """For readings in time, a tile for each of the first columns that have any."""
        if self.measured.times is None:
            return []
        return [self._curves(k) for k in np.flatnonzero(self.given.any(axis=1))[:_MOST_CURVE_TILES]]

    def _agreement(self) -> Image:
        def draw(axes: Axes) -> None:
            self._dots(axes, self.measured.values, self.predicted, named=True)
            middle = np.median(self.predicted[self.given])
            axes.axline((middle, middle), slope=1, color=GREY, lw=1, zorder=0)
            tiles.mark(axes.xaxis, with_unit("measured", self.unit))
            tiles.mark(axes.yaxis, with_unit("predicted", self.unit))

        return tile("Predicted against measured", draw, note=counted(self.given.sum(), "reading"))

    def _histogram(self) -> Image:
        ratios = self.ratios[self.given]
        reach = max(4.0, float(abs(ratios).max()))

        def draw(axes: Axes) -> None:
            bins = int(np.clip(2.5 * np.sqrt(len(ratios)), 12, 60))
            counts, edges = np.histogram(ratios, bins, (-reach, reach))
            bars = axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6)
            x = np.linspace(-4, 4, 100)
            bell = len(ratios) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
            (line,) = axes.plot(x, bell.clip(max=len(ratios)), color=BLACK, lw=1.2)
            tiles.legend(axes, [bars, line], ["residuals", "noise alone"])
            tiles.mark(axes.xaxis, _RATIO)
            tiles.mark(axes.yaxis, "readings")

        return tile("Residuals against the noise", draw, note=f"root mean square {self.size:.2f}")

    def _over(self, x: Array, label: str, title: str) -> Image:
        logarithmic = label == "time" and _spans_decades(x)

        def draw(axes: Axes) -> None:
            axes.axhspan(-2, 2, color=GREY, alpha=0.15, lw=0)
            places = _logarithm(x) if logarithmic else x
            self._dots(axes, np.broadcast_to(places, self.ratios.shape), self.ratios)
            tiles.mark(axes.xaxis, label, logarithmic)
            tiles.mark(axes.yaxis, _RATIO)

        return tile(title, draw, note="noise alone leaves 95% in the grey band")

    def _dots(self, axes: Axes, x: Array, y: Array, named: bool = False) -> None:
        """A colour for each column if they are few. Thinning keeps the worst readings."""
        columns, rows = np.nonzero(self.given)
        order = np.argsort(-abs(self.ratios[columns, rows]), kind="stable")
        kept = order[:: -(-len(order) // _MOST_DOTS)]
        columns, rows = (a[np.union1d(kept, order[:20])] for a in (columns, rows))
        plot = partial(
            axes.plot, ls="", marker="o", mew=0, alpha=0.75, ms=4 - 2 * (len(rows) > 500)
        )
        if len(present := np.unique(columns)) > _MOST_NAMED:
            plot(x[columns, rows], y[columns, rows], color=BLUE)
            return
        parts = [(k, rows[columns == k]) for k in present]
        artists = [plot(x[part], y[part])[0] for part in parts]
        if named and len(artists) > 1:
            tiles.legend(axes, artists, [self.measured.columns[k] for k in present])

    def _matrix(self) -> Image:
        def draw(axes: Axes) -> None:
            loads, readings = self.ratios.shape
            extent = (-0.5, readings - 0.5, loads + 0.5, 0.5)
            axes.set_facecolor(BLACK)
            style: dict[str, Any] = _SIGNED.style | {"aspect": "auto", "interpolation": "nearest"}
            axes.imshow(self.ratios, extent=extent, **style)
            tiles.mark(axes.xaxis, "reading, counted from 0")
            tiles.mark(axes.yaxis, "drive")

        return tile("Residuals by drive and reading", draw, note="black: not used", scale=_SIGNED)

    def _maps(self, view: View) -> list[Image]:
        """The size over all columns, and the sign in the one that fits worst."""
        name, *_ = max(self.by_column(), key=lambda row: row[-1])
        worst = self.ratios[list(self.measured.columns).index(name)][None]
        size = Scale(f"{_RATIO}, root mean square", 0, 3, colours="YlOrRd")
        return [
            self._map(view, "Size of the residuals", self.ratios**2, size, power=0.5),
            self._map(view, f"Residuals of {name}", worst, _SIGNED, power=1),
        ]

    def _map(self, view: View, title: str, values: Array, scale: Scale, power: float) -> Image:
        assert self.measured.points is not None
        columns, rows = np.nonzero(np.isfinite(values))
        points = view.project(self.measured.points)[rows]
        # Readings that would be printed on each other are pooled.
        cells = np.round(80 * (points - view.box[0]) / np.ptp(view.box, axis=0).max())
        _, pool, counts = np.unique(cells @ [1e4, 1], return_inverse=True, return_counts=True)
        x, y, means = (np.bincount(pool, a) / counts for a in (*points.T, values[columns, rows]))
        shape = np.ptp(view.box, axis=0).min() / np.ptp(view.box, axis=0).max()
        area = np.clip(45_000 * shape / len(x), 9, 70)

        def draw(axes: Axes) -> None:
            ground = replace(view.sketch, values=0 * view.sketch.values)
            view.paint(axes, ground, Scale("", -1, 4, colours="Greys"))
            dots = partial(axes.scatter, edgecolor=BLACK, linewidth=0.5 * (len(x) < 300))
            dots(x, y, area, means**power, clip_on=False, zorder=3, **scale.style)

        return view.tile(title, draw, scale, "pooled over all depths" * bool(view.sketch.plane))

    def _curves(self, column: int) -> Image:
        measured = self.measured
        assert measured.points is not None and measured.times is not None
        logarithmic = _spans_decades(measured.times)
        times = _logarithm(measured.times) if logarithmic else measured.times
        _, firsts, place = np.unique(measured.points, True, True, axis=0)
        few = len(firsts) <= _MOST_NAMED
        colours = colormaps["tab10"] if few else colormaps["turbo"].resampled(len(firsts))

        def draw(axes: Axes) -> None:
            lines = {}
            for index, first in enumerate(firsts):
                rows = np.flatnonzero((place.ravel() == index) & self.given[column])
                if not rows.size:
                    continue
                rows, plot = rows[np.argsort(times[rows])], partial(axes.plot, color=colours(index))
                dots = measured.values[column, rows]
                plot(times[rows], dots, "o", ms=2.5, mew=0, alpha=0.5)
                (line,) = plot(times[rows], self.predicted[column, rows], lw=1)
                lines[place_of(measured, first)] = line
            if few:
                tiles.legend(axes, list(lines.values()), list(lines))
            tiles.mark(axes.xaxis, "time", logarithmic)
            tiles.mark(axes.yaxis, with_unit("reading", self.unit))

        return tile(measured.columns[column], draw, note="dots: measured, lines: predicted")


def place_of(measured: Measured, row: int) -> str:
    """Where a row of readings was taken."""
    if measured.labels is not None:
        return str(measured.labels[row])
    if measured.points is None:
        return f"reading {row}"
    digits = 3 if abs(measured.points).max() < 1e3 else 8
    return f"({', '.join(f'{x:.{digits}g}' for x in measured.points[row])})"


def rms(values: Array) -> float:
    """The root mean square of those that are finite."""
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else np.nan


def _spans_decades(times: Array) -> bool:
    """Whether loggers' times, evenly spaced or not, are better seen on a logarithmic axis."""
    later = times[times > 0]
    return bool(later.size and later.max() > 100 * later.min())


def _logarithm(times: Array) -> Array:
    return np.log(np.where(times > 0, times, np.nan))
