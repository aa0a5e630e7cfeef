"""Values are matched to the mesh by position, never by row order."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.study.formula import AXES
from learnreg_fem.study.interpolation import interpolation
from learnreg_fem.study.mistakes import warn
from learnreg_fem.study.tables import Table

_UNIT_RATIOS = (1e6, 1e4, 1e3, 100, 1 / 0.0254, 25.4, 10, 1 / 0.3048, 2.54)


class Region:
    """Where the mesh lies. `outside(points)` flags those of shape (n, 3) that are not on it."""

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

    def report(self, table: Table, points: Array, outside: Array) -> str:
        """A sentence on the rows that lie outside the mesh."""
        first = int(np.argmax(outside))
        return (
            f"{table.path}: {outside.sum()} of {len(points)} points lie outside the mesh, first "
            f"{self.spell(points[first])} in {table.row(first)}. The mesh spans "
            f"{self.spell(self.box[0])} to {self.spell(self.box[1])}."
        )

    def units_hint(self, points: Array, slack: float = 1.2) -> str:
        """A sentence if the points' extent is the mesh's in another unit, within `slack`."""
        extent = float(np.ptp(points, axis=0).max())
        if not extent or 1 / slack < extent / self.size < slack:
            return ""
        ratios = np.array([*_UNIT_RATIOS, *(1 / r for r in _UNIT_RATIOS)])
        misses = np.abs(np.log(extent * ratios / self.size))
        # Sensors fill only part of a mesh, so take the likeliest unit, not the nearest.
        for likely in (np.isin(ratios, (1e3, 1e-3)), np.ones(len(ratios), bool)):
            best = np.argmin(np.where(likely, misses, np.inf))
            if misses[best] < np.log(slack):
                return (
                    f" The units seem to differ: the points span {extent:.3g} and the mesh "
                    f"{self.size:.3g}. If so, set coordinate_scale = "
                    f"{ratios[best] * self.scale:.6g} under [data]."
                )
        return ""

    def spell(self, point: Array) -> str:
        """A point for a message."""
        return f"({', '.join(f'{c:.6g}' for c in point[: len(self.axes)])})"


class Sites:
    """The points of shape (n, 3) at which the mesh needs values: nodes, centroids or sensors."""

    def __init__(self, points: Array, region: Region) -> None:
        self.points, self.region = points, region
        # Samples mostly share one grid, so its interpolation is kept for the next.
        self._last: tuple[object, sparse.csr_array] | None = None

    def values(self, table: Table, names: Sequence[str], *, complete: bool = False) -> Array:
        """Columns `names` at the sites, of shape (names, sites); NaN where there is no reading.

        A `complete` field, such as a truth, must cover every site.
        """
        points = self.region.positions(table)
        values = np.column_stack([table[name] for name in names])
        site = self._snap(points)
        hit = np.unique(site[site >= 0]).size
        # Rows left out of the mesh's own grid are missing readings, not a coarser grid.
        own_grid = not complete and hit > max(len(self.points) / 2, 0.9 * len(points))
        if hit == len(self.points) or own_grid:
            self._inside(table, points, suspects=site < 0)
            result = np.full((len(self.points), len(names)), np.nan)
            rows = np.flatnonzero(site >= 0)
            found, merged = _merge(table, site[rows], values, rows)
            result[found] = merged
        else:
            if hint := self.region.units_hint(points):
                self._require_same_units(table, points, hint)
            self._inside(table, points, suspects=site < 0)
            sources, merged = _merge(table, points, values, np.arange(len(points)))
            result = self._interpolate(sources, merged, convex=complete)
        gaps = np.isnan(result).any(axis=1) if complete else np.isnan(result).all(axis=1)
        if gaps.all() or (complete and gaps.any()):
            raise InputError(
                f"{table.path} gives no value of {', '.join(names[:4])} at or near {gaps.sum()} of "
                f"the mesh's {len(gaps)} points, first {self.region.spell(self.points[gaps][0])}. "
                f"Check that it belongs to this mesh and covers it."
                f"{self.region.units_hint(points, slack=5)}"
            )
        return result.T

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _spacing(self) -> Array:
        return self._tree.query(self.points, 2)[0][:, 1].clip(max=self.region.size)

    def _snap(self, points: Array) -> Array:
        """The site that each point stands for, rounded to six digits or decimals; or -1."""
        distance, site = self._tree.query(points)
        relative = distance / self._spacing[site].clip(1e-300)
        rounding = 1e-5 * np.abs(points).max(axis=1) + 1e-6 * self.region.scale
        close = (distance <= rounding + 1e-9 * self.region.size) & (relative < 0.45)
        # Rounded harder than that, the mesh's own grid still shows by fitting everywhere.
        if relative.max() < 0.1 and np.unique(site).size == len(site) == len(self.points):
            return site
        if len(points) > len(self.points):
            # On a finer grid, a site's neighbours may be within rounding of it too.
            least = np.full(len(self.points), np.inf)
            np.minimum.at(least, site, distance)
            close &= distance <= least[site] + 1e-12 * self.region.size
        return np.where(close, site, -1)

    def _require_same_units(self, table: Table, points: Array, hint: str) -> None:
        """A patch of a third of the mesh, or a frame around it, may be meant; a tenth is not."""
        if not 0.15 < np.ptp(points, axis=0).max() / self.region.size < 6:
            outside = self.region.outside(points)
            start = f"{table.path} covers only a corner of the mesh."
            raise InputError(
                (self.region.report(table, points, outside) if outside.any() else start) + hint
            )
        warn(f"{table.path}:{hint}")

    def _inside(self, table: Table, points: Array, suspects: Array) -> None:
        outside = np.zeros(len(points), bool)
        if suspects.any():
            outside[suspects] = self.region.outside(points[suspects])
        if outside.mean() > 0.9:
            raise InputError(
                f"{self.region.report(table, points, outside)} Check that the file belongs to "
                f"this mesh.{self.region.units_hint(points, slack=5)}"
            )
        if outside.any():
            warn(f"{self.region.report(table, points, outside)} At most they help to interpolate.")

    def _interpolate(self, sources: Array, values: Array, *, convex: bool) -> Array:
        if convex:
            known = ~np.isnan(values).any(axis=1)
            sources, values = sources[known], values[known]
        if not len(sources):
            return np.full((len(self.points), values.shape[1]), np.nan)
        key = (convex, sources.tobytes())
        if self._last is None or self._last[0] != key:
            self._last = key, interpolation(sources, self.points, convex=convex)
        matrix = self._last[1]
        return np.where(np.diff(matrix.indptr)[:, None] > 0, matrix @ values, np.nan)


def _merge(table: Table, keys: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct `keys` of `rows`, sorted, and their values. Repeated rows must agree."""
    distinct, group = np.unique(keys, axis=0, return_inverse=True)
    low = np.full((len(distinct), values.shape[1]), np.nan)
    high = low.copy()
    np.fmin.at(low, group, values[rows])
    np.fmax.at(high, group, values[rows])
    clash = (high - low > 1e-9 * np.abs(high)).any(axis=1)
    # A mesh file repeats a node for each cell around it, where a field jumps.
    if clash.any() and table.lines is not None:
        both = " and ".join(table.row(row) for row in rows[group == np.argmax(clash)][:2])
        raise InputError(
            f"{table.path}: {both} give different values at the same position. Remove one, "
            "average them, or write the coordinates with more digits."
        )
    return distinct, low + (high - low) / 2
