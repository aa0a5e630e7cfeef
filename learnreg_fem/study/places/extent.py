"""Where the mesh lies, and what to say about points that lie elsewhere."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.formats.text import AXES

_UNIT_RATIOS = (1e6, 1e4, 1e3, 100, 1 / 0.0254, 25.4, 10, 1 / 0.3048, 2.54)


class Extent:
    """A mesh's bounding `box`, and `outside(points)`, which flags points that are not on it.

    `scale` turns the coordinates of tables into the mesh's units.
    """

    def __init__(self, box: Array, outside: Callable[[Array], Array], scale: float = 1.0) -> None:
        self.box, self.outside, self.scale = box, outside, scale
        self.axes = AXES[: box.shape[1]]
        self.size = float(np.ptp(box, axis=0).max())

    def positions(self, table: Table) -> Array:
        """The table's coordinates in the mesh's units, of shape (n, 3)."""
        points = np.zeros((len(table[self.axes[0]]), 3))
        for axis, name in enumerate(self.axes):
            points[:, axis] = table[name] * self.scale
            if (bad := np.flatnonzero(~(np.abs(points[:, axis]) < 1e100))).size:
                raise InputError(
                    f"{table.path}, {table.row(bad[0])}: the coordinate {name} is missing or not "
                    "finite. Fill it in, or remove the row."
                )
        for name in AXES[len(self.axes) :]:
            if name in table and np.ptp(np.nan_to_num(table[name])) * self.scale > 1e-3 * self.size:
                raise InputError(
                    f"{table.path}: {name} varies, but the mesh has only {', '.join(self.axes)}. "
                    "Check that the file belongs to this mesh, or remove the column."
                )
        return points

    def columns(self, points: Array) -> dict[str, Array]:
        """The inverse of `positions`."""
        return dict(zip(self.axes, points.T / self.scale, strict=False))

    def report(self, table: Table, points: Array, outside: Array) -> str:
        """A sentence on the rows that lie outside the mesh."""
        first = int(np.argmax(outside))
        return (
            f"{table.path}: {outside.sum()} of {len(points)} points lie outside the mesh, first "
            f"{self.spell(points[first])} in {table.row(first)}. The mesh spans "
            f"{self.spell(self.box[0])} to {self.spell(self.box[1])}."
        )

    def units_hint(self, points: Array, slack: float = 1.2) -> str:
        """A sentence if the points' span is the mesh's in another unit, within `slack`."""
        span = float(np.ptp(points, axis=0).max())
        if not span or 1 / slack < span / self.size < slack:
            return ""
        ratios = np.array([*_UNIT_RATIOS, *(1 / r for r in _UNIT_RATIOS)])
        misses = np.abs(np.log(span * ratios / self.size))
        # Sensors fill only part of a mesh, so take the likeliest unit, not the nearest.
        for likely in (np.isin(ratios, (1e3, 1e-3)), np.ones(len(ratios), bool)):
            best = np.argmin(np.where(likely, misses, np.inf))
            if misses[best] < np.log(slack):
                return (
                    f" The units seem to differ: the points span {span:.3g} and the mesh "
                    f"{self.size:.3g}. If so, set coordinate_scale = "
                    f"{ratios[best] * self.scale:.6g} under [data]."
                )
        return ""

    def spell(self, point: Array) -> str:
        """A point for a message."""
        shown = np.where(np.abs(point) > 1e-12 * self.size, point, 0)[: len(self.axes)]
        return f"({', '.join(f'{c:.6g}' for c in shown)})"
