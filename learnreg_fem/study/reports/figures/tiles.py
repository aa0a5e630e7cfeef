"""Small pictures of one width, which a page lets wrap and a PNG file sets side by side."""

import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from io import BytesIO
from typing import Any, Self

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from learnreg_fem._types import Array
from learnreg_fem.study.reports.words import number

BLUE, ORANGE, GREY, BLACK = "#1f6fb2", "#d9730d", "#8c959f", "#1c2128"
# In inches. At this width the lettering can be read on a phone.
_WIDTH, _RIGHT, _TITLES, _LABELS, _MAP_LEFT, _GRAPH_LEFT = 4.0, 0.2, 0.52, 0.48, 0.5, 0.8
MAP_WIDTH = _WIDTH - _MAP_LEFT - _RIGHT
DPI = 130
_LETTERS = 36  # that fit along an axis
_STYLE = {
    # Names are the users' text, in which dollar signs do not mean TeX.
    "text.parse_math": False,
    "font.size": 9.5,
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # or Matplotlib measures every tick to place a title
    "axes.spines.right": False,
    "axes.spines.top": False,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.handlelength": 1.3,
    "legend.labelspacing": 0.2,
}


@dataclass(frozen=True)
class Scale:
    """Colours for values from `low` to `high`, which are logarithms if it is `logarithmic`."""

    label: str
    low: float
    high: float
    logarithmic: bool = False
    colours: str = "viridis"

    @classmethod
    def over(cls, label: str, values: Iterable[Array], logarithmic: bool, **more: Any) -> Self:
        """One that spans `values`, and some way around them if they are all alike."""
        flat = np.concatenate([np.ravel(each) for each in values])
        finite = flat[np.isfinite(flat)]
        low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
        least = 0.02 * (1.0 if logarithmic else max(abs(low), abs(high)) or 1.0)
        margin = max(least - (high - low), 0) / 2
        return cls(label, low - margin, high + margin, logarithmic, **more)

    @property
    def style(self) -> dict[str, Any]:
        """What Matplotlib's `imshow` and `scatter` take."""
        return {"cmap": self.colours, "vmin": self.low, "vmax": self.high}


def tile(
    title: str,
    draw: Callable[[Axes], object],
    *,
    height: float = 2.5,
    note: str = "",
    scale: Scale | None = None,
    is_map: bool = False,
) -> Image.Image:
    """What `draw` puts on axes `height` inches tall, over a colour bar if there is a `scale`.

    It keeps its title in `info`.
    """
    left = _MAP_LEFT if is_map else _GRAPH_LEFT

    def titled(axes: Axes) -> None:
        place = axes.figure.dpi_scale_trans
        write = partial(axes.figure.text, _MAP_LEFT, transform=place)
        write(_LABELS + height + 0.27, plain(title, 38), size=10.5, weight="bold")
        write(_LABELS + height + 0.08, plain(note, 58), size=8.5, color="#57606a")
        draw(axes)

    picture = _render(titled, left, height, _TITLES)
    if scale:
        picture = sheet([[picture], [_colour_bar(scale, left)]])
    picture.info["title"] = title
    return picture


def sheet(rows: Sequence[Sequence[Image.Image]]) -> Image.Image:
    """Rows of tiles as one picture."""
    heights = [max(each.height for each in row) for row in rows]
    width = rows[0][0].width
    whole = Image.new("RGB", (width * max(map(len, rows)), sum(heights)), "white")
    for index, row in enumerate(rows):
        for column, each in enumerate(row):
            whole.paste(each, (column * width, sum(heights[:index])))
    return whole


def png(picture: Image.Image) -> bytes:
    """The picture's file, in 256 colours: a quarter of the size, in a third of the time."""
    reduced, buffer = picture.quantize(method=Image.Quantize.FASTOCTREE), BytesIO()
    palette = np.reshape(reduced.getpalette() or [], (-1, 3))
    # White is averaged with its neighbours, and would show on the page.
    palette[palette.min(axis=1) >= 250] = 255
    reduced.putpalette(palette.ravel().tolist())
    reduced.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def plain(text: str, most: int = 46) -> str:
    """Users' text as one line that fits, without what a font cannot take."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= most else f"{line[: most - 1]}…"


def legend(axes: Axes, artists: Sequence[Any], labels: Sequence[str]) -> None:
    """A key in the emptiest corner. Labels are set afterwards, or "_a" would be left out."""
    key = axes.legend(artists, ["?"] * len(artists), loc="best")
    for text, label in zip(key.get_texts(), labels, strict=True):
        text.set_text(plain(label, 22))


def mark(
    axis: Axis, label: str, logarithmic: bool = False, *, room: float = 1.0, digits: int = 3
) -> None:
    """Label an axis, and tick it at round values. If it is `logarithmic`, it holds logarithms.

    `room` is its length as a share of the usual. Ticks get more `digits` if they need them.
    """
    low, high = sorted(axis.get_view_interval())
    for most in (5, 4, 3, 2):
        values = _round_values(low, high, logarithmic, most)
        for shown in range(digits, 16):
            texts = [number(value, digits=shown) for value in values]
            if np.allclose(np.array(texts, float), values, rtol=0, atol=1e-6 * np.ptp(values)):
                break
        places, longest = np.log(values) if logarithmic else values, max(map(len, texts))
        # Each label's length, in the axis's own units.
        length = (longest + 1) * (high - low) / (_LETTERS * room)
        if np.diff(places).min(initial=np.inf) >= length:
            break
    # A long one at the very end would be cut off, or run into those of the other axis.
    kept = (np.minimum(places - low, high - places) > length / 4) | (longest < 5) | (len(texts) < 3)
    axis.set_ticks(places[kept], np.array(texts)[kept])
    axis.set_label_text(plain(label))


def wrapped(text: str, width: int) -> str:
    """A tick's label on two lines at most."""
    return textwrap.fill(plain(text), width, max_lines=2, placeholder="…")


def _round_values(low: float, high: float, logarithmic: bool, most: int) -> Array:
    if logarithmic:
        low, high = np.exp(np.clip([low, high], -690, 690))
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
        for steps in ([1, 1.5, 2, 3, 5, 7], [1, 2, 3, 5], [1, 2, 5], [1, 3], [1]):
            values = np.outer(decades, steps).ravel()
            values = values[(low <= values) & (values <= high)]
            if len(values) <= most + 1:
                break
        if len(values) >= 3 or high > 10 * low:
            return values[:: -(-len(values) // (most + 1))]
    values = np.asarray(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (high - low)
    inside = values[(low - slack <= values) & (values <= high + slack)]
    return np.where(abs(inside) < slack, 0, inside) if inside.size else np.array([low])


def _render(draw: Callable[[Axes], None], left: float, height: float, above: float) -> Image.Image:
    """Margins are fixed, since Matplotlib's layout engines take longer than the drawing."""
    size = np.array([_WIDTH, _LABELS + height + above])
    # Matplotlib warns where its font lacks a letter of a name.
    quiet = warnings.catch_warnings(action="ignore", category=UserWarning)
    with quiet, style.context(["default", _STYLE]):
        canvas = FigureCanvasAgg(Figure(tuple(size), dpi=DPI))
        box = np.array([left, _LABELS, _WIDTH - left - _RIGHT, height]) / np.tile(size, 2)
        draw(canvas.figure.add_axes(tuple(box)))
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


@lru_cache(maxsize=8)
def _colour_bar(scale: Scale, left: float) -> Image.Image:
    def draw(axes: Axes) -> None:
        ramp = np.linspace(scale.low, scale.high, 256)[None]
        extent = (scale.low, scale.high, 0, 1)
        axes.imshow(ramp, extent=extent, aspect="auto", interpolation="nearest", **scale.style)
        axes.yaxis.set_visible(False)
        axes.spines[:].set_visible(False)
        mark(axes.xaxis, scale.label, scale.logarithmic)

    return _render(draw, left, 0.11, 0.0)
