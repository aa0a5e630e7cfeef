"""Grids in text: those of GSLIB and SGeMS, and ESRI's."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.images.image import Image, upright
from learnreg_fem.formats.limits import TABLE_BYTES
from learnreg_fem.formats.text import AXES, fold, read_text

# What GSLIB, ESRI and SGeMS write for a pixel without data.
_NO_DATA = (-999, -9999, -99999, -9966699)
_TRIMMED_BELOW = -1e20
_ESRI_KEY = re.compile(
    r"\s*(ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value)\s(.*)"
)
# "250 250 1", perhaps with a spacing and an origin, or SGeMS's own "name (250x250x1)".
_SIZES = (
    re.compile(r"^(\d+) (\d+)(?: (\d+))?(?: [-+.,\de ]*)?$"),
    re.compile(r"\((\d+) ?x ?(\d+)(?: ?x ?(\d+))?\)"),
)

type Lines = list[tuple[int, str]]


def read_grid(path: Path, size: Sequence[int] | None) -> Image:
    """`size` serves a file that states none."""
    text = read_text(path, TABLE_BYTES)[0].removesuffix("\x1a")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and _ESRI_KEY.match(fold(lines[0][1])):
        return _esri(path, lines)
    return _gslib(path, lines, size)


def _esri(path: Path, lines: Lines) -> Image:
    header = {}
    while lines and (match := _ESRI_KEY.match(fold(lines[0][1]))):
        header[match[1]] = float(_numbers(path, [(lines.pop(0)[0], match[2])])[0])
    if not all(header.get(key, 0.0).is_integer() and key in header for key in ("nrows", "ncols")):
        raise InputError(f"{path} has no whole ncols and nrows. Export the ESRI grid again.")
    size = [int(header["ncols"]), int(header["nrows"])]
    values = _filling(path, _numbers(path, lines), size)
    values[values == header.get("nodata_value", -9999)] = np.nan
    steps = tuple(header.get(key, header.get("cellsize", 0.0)) for key in ("dx", "dy"))
    return Image(path, upright(values.reshape(1, *size[::-1])), steps if min(steps) > 0 else None)


def _gslib(path: Path, lines: Lines, size: Sequence[int] | None) -> Image:
    """A title, the number of variables, their names, and rows: x runs fastest, and y upwards."""
    if lines and lines[0][0] == 2 and lines[0][1].strip().isdecimal():
        lines = [(1, ""), *lines]
    title, counts = ([fold(line) for _, line in lines[:2]] + ["", ""])[:2]
    count, _, rest = counts.partition(" ")
    width = int(count) if count.isdecimal() and len(count) < 9 else 0
    names = [line.strip() for _, line in lines[2 : 2 + width]]
    if not 0 < len(names) == width or any(re.fullmatch(r"[-+.,;\d\s]+", name) for name in names):
        raise InputError(
            f"{path} is neither a GSLIB or SGeMS grid (a title, the number of variables, their "
            "names, the values) nor an ESRI grid (ncols, nrows). Save it as one, or as PNG, TIFF "
            "or .npy."
        )
    if len(others := [name for name in names if fold(name) not in AXES]) != 1 and width > 1:
        raise InputError(f"{path} holds the variables {names}. Export only the one to learn from.")
    values = _numbers(path, lines[2 + width :])
    if not values.size or values.size % width:
        raise InputError(f"{path} ends before its last row does. Copy or export it again.")
    columns = dict(zip(names, values.reshape(-1, width).T, strict=True))
    codes = columns.pop((others or names)[0])
    codes[np.isin(codes, _NO_DATA) | (codes < _TRIMMED_BELOW)] = np.nan
    if columns:
        return Image(path, _placed(path, [columns[n] for n in sorted(columns, key=fold)], codes))
    stated = [match for line in (rest, title) for form in _SIZES if (match := form.search(line))]
    if size is None and not stated:
        raise InputError(
            f"{path} has {codes.size} values, and does not state the grid's size. Give "
            "size = [nx, ny, nz], or put these three numbers in place of its first line."
        )
    size = [int(count) for count in stated[0].groups() if count] if stated else size
    assert size is not None
    return Image(path, _filling(path, codes, size).reshape(size, order="F"))


def _placed(path: Path, coordinates: list[Array], codes: Array) -> Array:
    """Rows that give their own positions."""
    axes = [np.unique(column, return_inverse=True) for column in coordinates]
    shape, steps = [len(ticks) for ticks, _ in axes], [np.diff(ticks) for ticks, _ in axes]
    # An irregular outline may leave out most of the box, but scattered points leave out nearly all.
    if math.prod(shape) > 20 * codes.size or any(s.size and np.ptp(s) > s.min() / 5 for s in steps):
        raise InputError(f"The points of {path} do not lie on a regular grid. Export a grid.")
    grid = np.full(shape, np.nan)
    grid[tuple(index for _, index in axes)] = codes
    return grid


def _filling(path: Path, values: Array, size: Sequence[int]) -> Array:
    if min(size) < 1 or values.size != math.prod(size):
        raise InputError(
            f"{path} has {values.size} values, but {' × '.join(map(str, size))} pixels need "
            f"{math.prod(size)}. Correct the size, or export the file again."
        )
    return values


def _numbers(path: Path, lines: Lines) -> Array:
    try:
        return _parse(" ".join(line for _, line in lines))
    except ValueError:
        for number, line in lines:
            for word in line.split():
                try:
                    _parse(word)
                except ValueError:
                    raise InputError(
                        f"{path}, line {number}: {word[:40]!r} is not a number. Correct it."
                    ) from None
        raise


def _parse(text: str) -> Array:
    """Spaces separate the numbers, so a comma is a decimal one. Fortran writes 1.0D+00."""
    return np.array(text.translate(str.maketrans(",dD−_", ".ee-?")).split(), dtype=float)
