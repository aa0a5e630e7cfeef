"""Values are matched to the mesh by position, never by row order."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.formats.text import AXES
from learnreg_fem.study.places.extent import Extent
from learnreg_fem.study.places.interpolation import interpolation
from learnreg_fem.study.places.rounding import lost_digits, sites_of

# A table is the mesh's own grid with gaps if it has this share of the sites in that of its rows.
_OWN_SITES, _OWN_ROWS = 0.5, 0.9
# A raster has at least so many lines each way, and a mask leaves one in so many of their crossings.
_RASTER_LINES, _RASTER_FILL = 5, 3
# Other tables show a field if a row serves at most so many sites, or a third of that for a handful.
_SITES_PER_ROW, _HANDFUL = 10, 20


class Sites:
    """The points of shape (n, 3) at which the mesh needs values: nodes, centroids or sensors."""

    def __init__(self, points: Array, extent: Extent) -> None:
        self.points, self.extent = points, extent
        # Samples mostly share one grid, so its interpolation is kept for the next.
        self._last: tuple[object, sparse.csr_array] | None = None

    def rows(self, table: Table) -> Array | None:
        """Each site's row, if the table has exactly one for each."""
        site = self._snap(table, self.extent.positions(table))
        return np.argsort(site) if np.array_equal(np.sort(site), range(len(self.points))) else None

    def values(
        self,
        table: Table,
        names: Sequence[str],
        *,
        complete: bool = False,
        within: Array | None = None,
    ) -> Array:
        """Columns `names` at the sites, of shape (names, sites); NaN where there is no reading.

        A `complete` field, such as a truth, must cover every site. `within` has the least and the
        greatest value that each site can have, if the table covers them.
        """
        points = self.extent.positions(table)
        values = np.column_stack([table[name] for name in names])
        site = self._snap(table, points)
        usable = (site >= 0) & ~(complete & np.isnan(values).any(axis=1))
        hit = np.unique(site[usable]).size
        # Rows left out of the mesh's own grid are missing readings, not a coarser grid.
        own_grid = not complete and hit > max(
            _OWN_SITES * len(self.points), _OWN_ROWS * len(points)
        )
        if hit == len(self.points) or own_grid:
            self._inside(table, points, suspects=site < 0)
            result = np.full((len(self.points), len(names)), np.nan)
            rows = np.flatnonzero(site >= 0)
            found, merged = _merge(table, site[rows], values, rows)
            result[found] = merged
        else:
            if hint := self.extent.units_hint(points):
                self._require_same_units(table, points, hint)
            self._inside(table, points, suspects=site < 0)
            sources, merged = _merge(table, points, values, np.arange(len(points)))
            result = self._interpolate(sources, merged, convex=complete)
            if within is not None:
                low, high = within.mT
                result = np.where(np.isnan(result), (low + high) / 2, result.clip(low, high))
            elif complete and not np.isnan(result).any():
                self._mention_sparseness(table, sources[~np.isnan(merged).any(axis=1)])
        gaps = np.isnan(result).any(axis=1) if complete else np.isnan(result).all(axis=1)
        if gaps.all() or (complete and gaps.any()):
            raise InputError(
                f"{table.path} gives no value of {', '.join(names[:4])} at or near {gaps.sum()} of "
                f"the mesh's {len(gaps)} points, first {self.extent.spell(self.points[gaps][0])}. "
                f"Check that it belongs to this mesh and covers it."
                f"{self.extent.hint(points, slack=5)}"
            )
        return result.T

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    @cached_property
    def _spacing(self) -> Array:
        return self._tree.query(self.points, 2)[0][:, 1].clip(max=self.extent.size)

    def _snap(self, table: Table, points: Array) -> Array:
        lost = np.zeros(points.shape)
        for name in self.extent.varying:
            lost[:, AXES.index(name)] = self.extent.frame.scale * lost_digits(table[name])
        return sites_of(points, lost, self._tree, self._spacing)

    def _mention_sparseness(self, table: Table, sources: Array) -> None:
        """A raster is a field however coarse it is. A few boreholes are not."""
        sides = np.ptp(self.points, axis=0).clip(1e-9 * self.extent.size)
        nearest = KDTree((sources - self.points[0]) / sides).query(
            (self.points - self.points[0]) / sides
        )[1]
        used = np.unique(nearest).size
        lines = [np.unique(sources[:, AXES.index(name)]).size for name in self.extent.varying]
        if min(lines) >= _RASTER_LINES and math.prod(lines) <= _RASTER_FILL * len(sources):
            return
        if len(self.points) > used * (_SITES_PER_ROW if used > _HANDFUL else _SITES_PER_ROW / 3):
            warn(
                f"{table.path}: {used} of its rows are spread over the mesh's {len(self.points)} "
                "points and taken for the whole field. Values from boreholes belong in known.csv."
            )

    def _require_same_units(self, table: Table, points: Array, hint: str) -> None:
        """A patch of a third of the mesh, or a frame around it, may be meant; a tenth is not."""
        if not 0.15 < np.ptp(points, axis=0).max() / self.extent.size < 6:
            outside = self.extent.outside(points)
            start = f"{table.path} covers only a corner of the mesh."
            raise InputError(
                (self.extent.report(table, points, outside) if outside.any() else start) + hint
            )
        warn(f"{table.path}:{hint}")

    def _inside(self, table: Table, points: Array, suspects: Array) -> None:
        outside = np.zeros(len(points), bool)
        if suspects.any():
            outside[suspects] = self.extent.outside(points[suspects])
        if outside.mean() > 0.9:
            raise InputError(
                f"{self.extent.report(table, points, outside)} Check that the file belongs to "
                f"this mesh.{self.extent.hint(points, slack=5)}"
            )
        if outside.any():
            warn(f"{self.extent.report(table, points, outside)} At most they help to interpolate.")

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


def scattered(table: Table, name: str, extent: Extent) -> Callable[[Array], Array]:
    """A column as a function of coordinates of shape (3, n), such as a load's boundary values."""
    points = extent.positions(table)
    rows = np.flatnonzero(~np.isnan(table[name]))
    if not rows.size:
        raise InputError(f"{table.path}: the column {name!r} is empty. Fill it in.")
    sources, values = _merge(table, points[rows], table[name][:, None], rows)

    def function(x: Array) -> Array:
        matrix = interpolation(sources, x.T, convex=False)
        if (gaps := np.diff(matrix.indptr) == 0).any():
            raise InputError(
                f"{table.path} gives no value of {name!r} at or near {extent.spell(x.T[gaps][0])}. "
                f"Add rows there.{extent.units_hint(points, slack=5)}"
            )
        return matrix @ values[:, 0]

    return function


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
