"""Where the mesh lies, and what to say about points that lie elsewhere."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.formats.text import AXES
from learnreg_fem.mesh.checks import varying
from learnreg_fem.study.places.frame import Frame

_UNIT_RATIOS = (1e6, 1e4, 1e3, 100, 1 / 0.0254, 25.4, 10, 1 / 0.3048, 2.54)
# A coordinate that the mesh lacks may vary by this share of its size.
_LEVEL = 1e-3


class Extent:
    """A mesh's bounding `box`, and `outside(points)`, which flags points that are not on it.

    Tables give positions in their `frame`, and need a column for each `varying` coordinate.
    """

    def __init__(self, box: Array, outside: Callable[[Array], Array], frame: Frame) -> None:
        self.box, self.outside, self.frame = box, outside, frame
        self.axes = AXES[: box.shape[1]]
        self.varying = [AXES[axis] for axis in np.flatnonzero(varying(box))]
        self.size = float(np.ptp(box, axis=0).max())

    def positions(self, table: Table) -> Array:
        """The table's coordinates as the mesh has them, of shape (n, 3)."""
        points = np.zeros((len(table[self.varying[0]]), 3))
        for axis, name in enumerate(self.axes):
            is_given = name in table or name in self.varying
            points[:, axis] = (
                self.frame.to_mesh(name, table[name]) if is_given else self.box[0, axis]
            )
            if (bad := np.flatnonzero(~(np.abs(points[:, axis]) < 1e29))).size:
                raise InputError(
                    f"{table.path}, {table.row(bad[0])}: the coordinate {table.heading(name)} is "
                    "missing or not finite. Fill it in, or remove the row."
                )
        for name in (name for name in AXES[len(self.axes) :] if name in table):
            spread = np.fmax.reduce(table[name]) - np.fmin.reduce(table[name])
            if spread * self.frame.scale > _LEVEL * self.size:
                raise InputError(
                    f"{table.path}: {name} varies, but the mesh has only {', '.join(self.axes)}. "
                    "Check that the file belongs to this mesh, or remove or rename the column."
                )
        return points

    def columns(self, points: Array) -> dict[str, Array]:
        """The inverse of `positions`."""
        pairs = zip(self.axes, points.T, strict=False)
        return {name: self.frame.to_table(name, column) for name, column in pairs}

    def report(self, table: Table, points: Array, outside: Array) -> str:
        """A sentence on the rows that lie outside the mesh."""
        first = int(np.argmax(outside))
        return (
            f"{table.path}: {outside.sum()} of {len(points)} points lie outside the mesh, first "
            f"{self.spell(points[first])} in {table.row(first)}. The mesh spans "
            f"{self.spell(self.box[0])} to {self.spell(self.box[1])}."
        )

    def hint(self, points: Array, slack: float) -> str:
        """A sentence on why the points may have missed the mesh, if there is a likely reason."""
        low, high = self.box + np.array([[-0.05], [0.05]]) * self.size

        def fit(others: Array) -> bool:
            return bool(((others >= low) & (others <= high)).all())

        ours = points[:, : len(self.axes)]
        if fit(ours):
            return self.units_hint(points, slack)
        if fit(np.quantile(ours, [0.25, 0.75], axis=0)):
            return ""
        if len(self.axes) > 1 and fit(ours[:, [1, 0, 2][: len(self.axes)]]):
            return " They would fit with x and y swapped. If so, say so in columns under [data]."
        for axis, name in enumerate(self.axes):
            if name not in self.frame.flipped and fit(
                ours * (1 - 2 * (np.arange(len(low)) == axis))
            ):
                return f' They would fit with -{name}. If so, set flip = "{name}" under [data].'
        if (np.ptp(ours, axis=0) <= high - low).all() and (ours - ours.clip(low, high)).any(
            axis=1
        ).all():
            return " If their origin is another, set coordinate_offset under [data]."
        return self.units_hint(points, slack)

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
                    f"{ratios[best] * self.frame.scale:.6g} under [data]."
                )
        return ""

    def spell(self, point: Array) -> str:
        """A point for a message."""
        shown = np.where(np.abs(point) > 1e-12 * self.size, point, 0)[: len(self.axes)]
        # Far from the origin, the leading digits say nothing.
        digits = 6 + int(np.log10(max(1, np.abs(self.box).max() / self.size)))
        return f"({', '.join(f'{c:.{digits}g}' for c in shown)})"
