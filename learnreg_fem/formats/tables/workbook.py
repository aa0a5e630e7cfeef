"""Excel workbooks."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import TABLE_BYTES, require_unpacked_size
from learnreg_fem.formats.tables.numbers import Cell
from learnreg_fem.formats.tables.rows import best_header, no_header, table_from_rows
from learnreg_fem.formats.tables.table import Table, Wanted


def read_workbook(path: Path, wanted: Wanted) -> Table:
    """The table of the one sheet that has the wanted columns."""
    import openpyxl  # Slow to import, and seldom needed.

    try:
        require_unpacked_size(path, TABLE_BYTES)
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            headers = {sheet.title: best_header(_rows(sheet), wanted) for sheet in book.worksheets}
            most = max(found for found, _ in headers.values())
            titles = [title for title, (found, _) in headers.items() if found == most]
            if not most:
                raise no_header(path, wanted)
            if len(titles) > 1:
                raise InputError(f"{path} has such a table on each of {titles}. Keep one sheet.")
            return table_from_rows(path, _rows(book[titles[0]]), headers[titles[0]][1], wanted)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, KeyError, ValueError, SyntaxError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an .xlsx workbook ({error}). Save it again."
        ) from None


def _rows(sheet: Any) -> Iterator[tuple[int, list[Cell]]]:
    # Some writers state a wrong size for the sheet.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield line, [v if type(v) in (int, float) else "" if v is None else str(v) for v in values]
