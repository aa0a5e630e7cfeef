"""Workbooks of Excel and LibreOffice."""

import re
import zipfile
import zlib
from io import BytesIO
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import SHEET_CELLS, TABLE_BYTES, require_unpacked_size
from learnreg_fem.formats.tables.numbers import UNCALCULATED, Cell
from learnreg_fem.formats.tables.rows import best_header, no_header, table_from_rows
from learnreg_fem.formats.tables.table import Table, Wanted

type Sheet = list[tuple[int, list[Cell]]]

_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*)?(?<!/)>(.*?)</\1c>", re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?>([^<]+)<")
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FILLED = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d+)["'][^<>]*(?<!/)>""")


def read_workbook(path: Path, wanted: Wanted) -> Table:
    """The table of the one sheet that has the wanted columns."""
    rows_of = sheets(path)
    headers = {title: best_header(rows, wanted) for title, rows in rows_of.items()}
    most = max((found for found, _ in headers.values()), default=0)
    titles = [title for title, (found, _) in headers.items() if found == most]
    if not most:
        raise no_header(path, wanted)
    if len(titles) > 1:
        raise InputError(f"{path} has such a table on each of {titles}. Keep one sheet.")
    return table_from_rows(path, rows_of[titles[0]], headers[titles[0]][1], wanted)


def sheets(path: Path) -> dict[str, Sheet]:
    """Each sheet's rows with their numbers. A cell is a number or text, which may be empty."""
    try:
        with CalamineWorkbook.from_filelike(_contents(path)) as book:
            return {
                sheet.name: [
                    (line, [float(v) if type(v) in (int, float) else str(v) for v in row])  # type: ignore[arg-type]
                    for line, row in enumerate(
                        book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), 1
                    )
                ]
                for sheet in book.sheets_metadata
                if sheet.typ == SheetTypeEnum.WorkSheet
            }
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, ValueError) as error:
        raise InputError(
            f"{path} is truncated, damaged, locked by a password or no workbook ({error}). "
            "Save it again as .xlsx or .csv."
        ) from None


def _contents(path: Path) -> BytesIO:
    """The file, with text in those cells that calamine would take for empty or for zero."""
    if not zipfile.is_zipfile(path):
        return BytesIO(path.read_bytes())
    require_unpacked_size(path, TABLE_BYTES)
    contents = BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(contents, "w") as copy:
        parts = {name: source.read(name) for name in source.namelist()}
        is_stale = b"fullCalcOnLoad" in parts.get("xl/workbook.xml", b"")
        for name, part in parts.items():
            if is_sheet := "worksheets/" in name:
                _require_compact(path, part)
            copy.writestr(name, _spelt_out(part, is_stale=is_stale) if is_sheet else part)
    contents.seek(0)
    return contents


def _require_compact(path: Path, sheet: bytes) -> None:
    """Calamine sets aside memory for every cell up to the last."""
    letters, rows = b"A", 1
    for found in _FILLED.finditer(sheet):
        letters = max(letters, found[1], key=lambda text: (len(text), text))
        rows = max(rows, int(found[2]))
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
    if rows * columns > SHEET_CELLS:
        raise InputError(
            f"{path} has cells as far out as column {letters.decode()} and row {rows}. "
            "Delete those that are not part of the table, or save it as .csv."
        )


def _spelt_out(sheet: bytes, *, is_stale: bool) -> bytes:
    """A sheet in which errors, and formulas that were never worked out, are text."""
    if not (_FORMULA.search(sheet) or b"e" in _TYPE.findall(sheet)):
        return sheet
    results = {_stored(cell) for cell in _CELL.finditer(sheet) if _FORMULA.search(cell[3])}
    # Some scripts store 0 for every formula, and ask the spreadsheet to calculate on opening.
    placeholders = (b"", b"0") if is_stale and results <= {b"", b"0"} else (b"",)

    def spell(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, text = cell[1], cell[2] or b"", _stored(cell)
        kind = b"".join(_TYPE.findall(attributes))
        if _FORMULA.search(cell[3]) and text in placeholders and kind != b"str":
            text = UNCALCULATED.encode()
        elif kind != b"e":
            return cell[0]
        start = b'<%sc%s t="str">' % (prefix, _TYPE.sub(b"", attributes))
        return start + b"<%sv>%s</%sv></%sc>" % (prefix, text, prefix, prefix)

    return _CELL.sub(spell, sheet)


def _stored(cell: re.Match[bytes]) -> bytes:
    return b"".join(_VALUE.findall(cell[3])).strip()
