"""An image's codes, and the values that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array

type Code = float | str
"""A number, or a colour as "#rrggbb"."""

# More distinct codes than this are a continuous field, or the blurred edges of a drawing.
_MOST_CODES = 16


@dataclass(frozen=True)
class Image:
    """`codes[i, j, k]` is the pixel i along x, j along y and k along z, and NaN without data.

    `pixel_size`, along each axis, is there if the file is georeferenced. In a picture with a
    palette or in colour, `colours` has the red, green and blue of each code.
    """

    path: Path
    codes: Array
    pixel_size: tuple[float, ...] | None = None
    colours: Mapping[float, tuple[int, int, int]] | None = None

    def values(self, table: Mapping[Code, float] | None = None) -> Array:
        """Each pixel's entry in `table`, or without one the number that the pixel holds."""
        known = ~np.isnan(self.codes)
        codes, places = np.unique(self.codes[known], return_inverse=True)
        namings = self._namings(codes.tolist())
        entries = self._look_up(namings, table) if table else namings[0]
        if isinstance(entries[0], str):
            raise InputError(
                f"{self.path} is in colour. Give the value of each colour, as in "
                f'values = {{ "{entries[0]}" = 2.0 }}. It has {_listed(entries)}.'
            )
        values = np.full(self.codes.shape, np.nan)
        values[known] = np.array(entries)[places]
        return values

    def _namings(self, codes: list[float]) -> list[list[Code]]:
        """The ways in which a user may name the codes, first as they show on a screen."""
        if self.colours is None:
            return [[*codes]]
        colours = [self.colours[code] for code in codes]
        namings: list[list[Code]] = [["#{:02x}{:02x}{:02x}".format(*c) for c in colours], [*codes]]
        if all(red == green == blue for red, green, blue in colours):
            namings.insert(0, [float(red) for red, _, _ in colours])
        return namings

    def _look_up(self, namings: list[list[Code]], table: Mapping[Code, float]) -> list[Code]:
        entries = {_name(code): value for code, value in table.items()}
        names = min(namings, key=lambda codes: sum(_name(code) not in entries for code in codes))
        if not (missing := [code for code in names if _name(code) not in entries]):
            return [entries[_name(code)] for code in names]
        remedy = "Add each to `values`."
        if len(names) > _MOST_CODES:
            remedy = (
                f"It has {len(names)} codes in all. Leave `values` out if it holds the coefficient "
                "itself, or save it without smoothing."
            )
        raise InputError(
            f"{self.path} has the code{'s' * (len(missing) > 1)} {_listed(missing)}, for which "
            f"there is no value. {remedy}"
        )


def _name(code: Code) -> str:
    """Seven digits, so that 0.1 in single precision is still 0.1."""
    return code.lower() if isinstance(code, str) else f"{code + 0.0:.7g}"


def _listed(codes: list[Code]) -> str:
    return ", ".join(map(_name, codes[:8])) + " and more" * (len(codes) > 8)


def upright(layers: Array) -> Array:
    """An array of layers, rows from the top and columns, indexed by x, y and z instead."""
    return layers[:, ::-1].T.astype(float)
