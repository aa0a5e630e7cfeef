"""Tables as people save them."""

from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import TABLE_BYTES, require_size
from learnreg_fem.formats.tables.arrays import read_fields, read_npz
from learnreg_fem.formats.tables.delimited import read_delimited, write_csv
from learnreg_fem.formats.tables.table import Table, Wanted
from learnreg_fem.formats.tables.workbook import read_workbook

__all__ = ["READERS", "Table", "Wanted", "read_table", "write_csv"]

READERS = {
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".txt": read_delimited,
    ".xlsx": read_workbook,
    ".npz": read_npz,
    ".vtu": read_fields,
    ".vtk": read_fields,
    ".xdmf": read_fields,
}


def read_table(path: Path, wanted: Wanted) -> Table:
    """The wanted columns that the file has. Numbers are finite, or NaN where missing."""
    require_size(path, TABLE_BYTES)
    if path.suffix.lower() not in READERS:
        raise InputError(f"Cannot read a table from {path}. Save it as {', '.join(READERS)}.")
    table = READERS[path.suffix.lower()](path, wanted)
    for name, column in table.columns.items():
        if name not in wanted.labels and (bad := np.flatnonzero(np.abs(column) > 1e100)).size:
            raise InputError(
                f"{path}, {table.row(bad[0])}, column {name!r}: {column[bad[0]]} is no usable "
                "value. Correct it, or leave the cell empty for a missing reading."
            )
    return table
