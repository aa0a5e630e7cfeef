"""Tables as people save them."""

from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import TABLE_BYTES, require_size
from learnreg_fem.formats.tables.arrays import read_fields, read_npz
from learnreg_fem.formats.tables.delimited import read_delimited, write_csv
from learnreg_fem.formats.tables.marks import without_marks
from learnreg_fem.formats.tables.table import Table, Wanted
from learnreg_fem.formats.tables.workbook import read_workbook
from learnreg_fem.formats.text import fold

__all__ = [
    "READERS",
    "Table",
    "Wanted",
    "find_file",
    "find_table",
    "read_table",
    "without_marks",
    "write_csv",
]

READERS = {
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".txt": read_delimited,
    ".xlsx": read_workbook,
    ".xls": read_workbook,
    ".xlsm": read_workbook,
    ".ods": read_workbook,
    ".npz": read_npz,
    ".vtu": read_fields,
    ".vtk": read_fields,
    ".xdmf": read_fields,
}
# These often lie beside their own export, which then is the table.
_SOURCES = (".xls", ".xlsm", ".ods")


def read_table(path: Path, wanted: Wanted) -> Table:
    """The wanted columns that the file has. Numbers are finite, or NaN where missing."""
    require_size(path, TABLE_BYTES)
    if path.suffix.lower() not in READERS:
        raise InputError(f"Cannot read a table from {path}. Save it as {', '.join(READERS)}.")
    table = READERS[path.suffix.lower()](path, wanted)
    for name, column in table.columns.items():
        if name not in wanted.labels and (bad := np.flatnonzero(np.abs(column) > 1e100)).size:
            raise InputError(
                f"{path}, {table.row(bad[0])}, column {table.heading(name)!r}: {column[bad[0]]} is "
                "no usable value. Correct it, or leave the cell empty for a missing reading."
            )
    # A masked grid is saved with NaN for a lost point's coordinates too.
    filled = [
        column != "" if name in wanted.labels else ~np.isnan(column)
        for name, column in table.columns.items()
    ]
    rows = np.any(filled, axis=0)
    return table.select(rows) if rows.any() else table


def find_table(folder: Path, stem: str) -> Path | None:
    """The one table called `stem`, in any format and letter case."""
    for is_source in (False, True):
        names = [stem + suffix for suffix in READERS if (suffix in _SOURCES) == is_source]
        if path := find_file(folder, names):
            return path
    return None


def find_file(folder: Path, names: list[str]) -> Path | None:
    """The one file in `folder` that has any of these lower-case `names`, in any letter case."""
    try:
        found = sorted(path for path in folder.iterdir() if fold(path.name) in names)
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
    return found[0] if found else None
