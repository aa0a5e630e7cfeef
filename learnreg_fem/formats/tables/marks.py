"""Numbers that stand for "no data", such as -9999 and 1e30."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables.table import Table

# MODFLOW's 1e30, netCDF's 9.97e36 and the largest single-precision number lie above this.
_ABSURD = 1e29
_USUAL = (
    *(888, 999, 9999, 99999, 999999, 9999999, 99999999, 32767, 32768, 2147483647, 2147483648),
    *(999.25, 999.9, 999.99, 9999.9, 9999.99, 99999.9, 1e20),
)
_USUAL_NEGATIVE = (-99, -99.9, -99.99)
# No reading is so large, and so many times larger than all the different ones.
_OUTLANDISH = 1e6
# A single mark lies this many times the other values' range away from them.
_APART = 3


def without_marks(
    table: Table, names: Iterable[str], stated: Sequence[float] | None, *, positive: bool = True
) -> Table:
    """The table with NaN for the marks in the columns `names`.

    Unless marks are `stated`, the usual ones count where they stand apart from a column's other
    values, with a warning. A coefficient spans decades, so there they need not be `positive`.
    """
    columns, guessed, doubtful = dict(table.columns), {}, {}
    for name in (name for name in names if name in table):
        column = table[name]
        given = _among(column, stated or ())
        found = (np.abs(column) >= _ABSURD) & ~given
        if stated is None:
            usual = _among(np.abs(column), _USUAL) & (positive | (column < 0))
            usual |= _among(column, _USUAL_NEGATIVE)
            usual |= positive & _outlandish(np.where(found | usual, np.nan, column))
            rest = column[~usual & ~found & ~np.isnan(column)]
            for mark in np.unique(column[usual]):
                if _stands_apart(mark, int((column == mark).sum()), rest):
                    found |= column == mark
                elif mark < rest.min(initial=0):
                    doubtful[name] = column == mark
        if found.any():
            guessed[name] = found
        columns[name] = np.where(given | found, np.nan, column)
    if guessed:
        count = sum(int(rows.sum()) for rows in guessed.values())
        warn(
            f"{_first(table, guessed)} is taken as a mark for no data, like {count} cell(s) in "
            "all. List the marks as no_data under [data] to confirm this or to change it."
        )
    if doubtful:
        warn(
            f"{_first(table, doubtful)} is taken as a value. If it stands for no data, list it as "
            "no_data under [data]; if not, set no_data = []."
        )
    return replace(table, columns=columns)


def _among(column: Array, marks: Sequence[float]) -> Array:
    """Marks that went through single precision count too."""
    with np.errstate(over="ignore"):
        return np.isin(column, [*marks, *np.array(marks, np.float32)])


def _outlandish(column: Array) -> Array:
    sizes = np.unique(np.abs(column[~np.isnan(column)]))
    is_so = len(sizes) > 2 and sizes[-1] >= _OUTLANDISH * max(1, sizes[-2])
    return is_so & (np.abs(column) == sizes.max(initial=0))


def _stands_apart(mark: float, count: int, rest: Array) -> bool:
    if not rest.size:
        return mark < 0 or count > 1
    gap = max(rest.min() - mark, mark - rest.max())
    is_odd = count > 1 or gap > _APART * np.ptp(rest) or mark < 0 <= rest.min()
    return bool(gap > abs(mark) / 2 and is_odd)


def _first(table: Table, cells: dict[str, Array]) -> str:
    name = min(cells, key=lambda name: cells[name].argmax())
    row = int(cells[name].argmax())
    return f"{table.path}, {table.row(row)}, column {table.heading(name)!r}: {table[name][row]:g}"
