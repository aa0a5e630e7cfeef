"""Matplotlib figures as PNG bytes, drawn without a display or global state."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter, PercentFormatter

from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.mesh import Sketch, sketch
from learnreg_fem.regularizers.density import Density

_BLUE, _ORANGE = "#1f6fb2", "#d9730d"


@dataclass(frozen=True)
class Comparison:
    """Versions of the coefficients, by title: for each coefficient a sketch, or regions' values."""

    names: Sequence[str]
    logarithmic: Sequence[bool]
    regions: Sequence[str]
    versions: Mapping[str, Sequence[Any]]

    @classmethod
    def of(cls, space: CoefficientSpace, unknowns: Mapping[str, Array]) -> "Comparison":
        """Collective. A solid is cut where the first version strays most from the start."""
        versions: dict[str, Sequence[Any]] = {}
        cut = _telling_cut(space, next(iter(unknowns.values())))
        for title, m in unknowns.items():
            if space.is_field:
                versions[title] = [sketch(f, **cut) for f in space.functions(m).values()]
            else:
                versions[title] = list(space.physical(m).reshape(len(space.names), -1))
        logarithmic = [transform == "log" for transform in space.transforms]
        return cls(space.names, logarithmic, space.regions or ["whole mesh"], versions)

    def picture(self) -> bytes:
        """Side by side, on one scale per coefficient."""
        first, count = next(iter(self.versions.values()))[0], len(self.names)
        if isinstance(first, Sketch) and not first.is_graph:
            width, height = np.ptp(first.corners, axis=(0, 1))
            tall = 3.0 * np.clip(height / (width or 1), 0.35, 1.4) + 0.7
            figure = _figure(3.2 * len(self.versions) + 1, tall * count)
            grid = figure.subplots(count, len(self.versions), squeeze=False, sharey=True)
            for index, row in enumerate(grid):
                self._maps(figure, row, index)
        else:
            figure = _figure(7, 2.8 * count)
            for index, axes in enumerate(figure.subplots(count, squeeze=False)[:, 0]):
                self._graphs(axes, index)
        return _png(figure)

    def _maps(self, figure: Figure, row: Any, index: int) -> None:
        sketches = [version[index] for version in self.versions.values()]
        low, high = min(s.limits[0] for s in sketches), max(s.limits[1] for s in sketches)
        norm = (LogNorm if self.logarithmic[index] else Normalize)(low, high)
        for axes, title, drawing in zip(row, self.versions, sketches, strict=True):
            artist = drawing.draw(axes, norm=norm)
            axes.set_title(title)
            if axes is not row[0]:
                axes.set_ylabel("")
        bar = figure.colorbar(artist, ax=row, shrink=0.85, format=FormatStrFormatter("%.3g"))
        bar.set_ticks(list(norm.inverse(np.linspace(0, 1, 5))))
        bar.minorticks_off()
        bar.set_label(_plain(self.names[index]))

    def _graphs(self, axes: Any, index: int) -> None:
        width = 0.8 / len(self.versions)
        for number, (title, version) in enumerate(self.versions.items()):
            if isinstance(version[index], Sketch):
                version[index].draw(axes, label=title)
            else:
                places = np.arange(len(self.regions)) - 0.4 + (number + 0.5) * width
                axes.bar(places, version[index], width, label=title)
                axes.set_xticks(range(len(self.regions)), [_plain(r) for r in self.regions])
        axes.set_ylabel(_plain(self.names[index]))
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def curves(history: Sequence[Mapping[str, Any]]) -> bytes:
    """The errors at each step, a panel per stage."""
    stages = list(dict.fromkeys(step["stage"] for step in history))
    figure = _figure(4 * len(stages) + 1, 3)
    panels = figure.subplots(1, len(stages), squeeze=False, sharey=True)[0]
    for axes, stage in zip(panels, stages, strict=True):
        steps = [step for step in history if step["stage"] == stage]
        lines = (("error", "training", _BLUE), ("validation_error", "validation", _ORANGE))
        for key, label, colour in lines:
            if steps[0][key] is not None:
                points = [(step["step"], step[key]) for step in steps]
                axes.plot(*zip(*points, strict=True), ".-", label=label, color=colour)
        axes.set(title=f"Training {stage}", xlabel="step")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("relative error")
    panels[0].legend(frameon=False)
    return _png(figure)


def density(regularizer: Density, ranges: Array) -> bytes:
    """The energy density over each coefficient's `ranges` of unknowns, and over its slope."""
    space = regularizer.space
    figure = _figure(9, 3.1 * len(space.names))
    for index, (left, right) in enumerate(figure.subplots(len(space.names), 2, squeeze=False)):
        low, high = ranges[index]
        span = (high - low) or 1.0
        m = np.linspace(low - 0.15 * span, high + 0.15 * span, 120)
        slopes = np.linspace(0, 15 * span / space.domain.diameter, 80)
        energy = regularizer.profile(m[None], slopes[:, None], index)
        energy = (energy - energy.min()) / (np.ptp(energy) or 1)
        is_log, name = space.transforms[index] == "log", _plain(space.names[index])
        values = np.exp(m) if is_log else m
        figure.colorbar(left.contourf(values, slopes, energy, 20, cmap="magma"), ax=left)
        left.set(title="Energy density, scaled", ylabel=f"slope of {'log ' * is_log}{name}")
        right.plot(values, energy[0], color=_BLUE)
        right.set(title="Where the coefficient is flat")
        right.grid(alpha=0.3)
        for axes in (left, right):
            axes.set(xlabel=name, xscale="log" if is_log else "linear")
            axes.set_xticks(values[10::25], [f"{value:.3g}" for value in values[10::25]])
            axes.minorticks_off()
    return _png(figure)


def _telling_cut(space: CoefficientSpace, m: Array) -> dict[str, Any]:
    if not space.is_field or space.domain.dimension < 3:
        return {}
    low, high = space.domain.bounding_box
    axis = int(np.flatnonzero(high - low <= 1.05 * (high - low).min())[-1])
    heights = np.tile(space.points[:, axis], len(space.names))
    edges = np.linspace(low[axis], high[axis], 10)
    weights = (np.abs(m - space.start), None)
    stray, count = (
        space.comm.allreduce(np.histogram(heights, edges, weights=w)[0]) for w in weights
    )
    if not stray.any():
        return {}
    layer = np.argmax(stray / count.clip(1))
    return {"normal": "xyz"[axis], "position": float(edges[layer : layer + 2].mean())}


def _plain(text: str) -> str:
    """Matplotlib would read text between dollar signs as TeX."""
    return text.replace("$", r"\$")


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def _png(figure: Figure) -> bytes:
    buffer = BytesIO()
    # Such as that the font lacks a letter of a name.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        figure.savefig(buffer, format="png")
    return buffer.getvalue()
