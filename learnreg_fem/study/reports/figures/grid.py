"""Values on triangles, sampled at the centres of square pixels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from learnreg_fem._types import Array

# In pixels. A centre on an edge belongs to both triangles, so that rounding leaves no gap.
_OVERLAP = 1e-6


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixels of side `pixel` from the lower left `corner`. `shape` is (rows, columns)."""

    corner: Array
    pixel: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, box: Array, pixel: float) -> Self:
        """One that covers a box, given by its lowest and its highest corner."""
        columns, rows = np.ceil((box[1] - box[0]) / pixel - _OVERLAP).clip(1).astype(int).tolist()
        return cls(box[0], pixel, (rows, columns))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, lower and upper edge."""
        (x, y), (rows, columns) = self.corner, self.shape
        return x, x + columns * self.pixel, y, y + rows * self.pixel

    def sample(self, corners: Array, values: Array) -> Array:
        """The rows from the bottom up, with NaN off the triangles. Later triangles cover earlier.

        `corners` has shape (triangles, 3, 2), and `values` (triangles, 3) vary linearly on each.
        """
        x, y = np.moveaxis((corners - self.corner) / self.pixel - 0.5, 2, 0)
        triangle, row = _whole_numbers(y.min(axis=1), y.max(axis=1), self.shape[0])
        # Where each row crosses the three edges of its triangle, and the values there.
        x, y, values = x[triangle], y[triangle] - row[:, None], values[triangle]
        rise = np.roll(y, 1, axis=1) - y
        share = (-y / np.where(rise == 0, np.inf, rise)).clip(0, 1)
        crosses = abs(y + share * rise) <= 2 * _OVERLAP
        x, values = (a + share * (np.roll(a, 1, axis=1) - a) for a in (x, values))
        ends = [np.where(crosses, x, np.inf).argmin(1), np.where(crosses, x, -np.inf).argmax(1)]
        (left, right), (first, last) = (a[np.arange(len(row)), ends] for a in (x, values))

        span, column = _whole_numbers(left, right, self.shape[1])
        slope = (last - first) / np.maximum(right - left, _OVERLAP)
        image = np.full(self.shape, np.nan)
        image[row[span], column] = first[span] + slope[span] * (column - left[span]).clip(0)
        return image


def _whole_numbers(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """The numbers of `range(count)` in each interval: the interval's index, and the number."""
    first = np.ceil(low - _OVERLAP).clip(0, count).astype(int)
    sizes = (np.floor(high + _OVERLAP).clip(-1, count - 1).astype(int) + 1 - first).clip(0)
    index = np.repeat(np.arange(len(first)), sizes)
    return index, np.arange(len(index)) + (first - sizes.cumsum() + sizes)[index]
