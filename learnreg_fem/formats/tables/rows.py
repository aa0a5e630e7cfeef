"""Find the table in rows of cells: below a title, among blank rows and comments."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.limits import ROWS_ABOVE_HEADER
from learnreg_fem.formats.tables.numbers import Cell, are_text, is_number, parse_columns
from learnreg_fem.formats.tables.table import Table, Wanted, is_naming
from learnreg_fem.formats.text import unguarded

type Rows = Iterable[tuple[int, Sequence[Cell]]]

# A spreadsheet's #DIV/0!, #NAME? or #N/A is a value, not a comment.
_COMMENT = re.compile(r"\s*(```|%|#(?![A-Z/0]+[!?]|N/A))")


def best_header(rows: Rows, wanted: Wanted) -> tuple[int, int]:
    """How many wanted columns the likeliest header names, and its line."""
    scores = [
        (len({wanted.match(str(cell)) for cell in cells[:10_000]} - {None}), line)
        for line, cells in islice(rows, ROWS_ABOVE_HEADER)
    ]
    return max(scores, key=lambda score: score[0], default=(0, 0))


def no_header(path: Path, wanted: Wanted) -> InputError:
    """The error for a file in which no row names a wanted column."""
    names = [wanted.renamed.get(n, n) for n in wanted.names if not n.endswith(".sigma")]
    return InputError(
        f"{path} has no header in its first {ROWS_ABOVE_HEADER} lines. Add a row that names its "
        f"columns, from: {', '.join(names[:12])}."
    )


def table_from_rows(
    path: Path,
    rows: Rows,
    header_line: int,
    wanted: Wanted,
    *,
    separator: str | None = None,
    code_page: str | None = None,
) -> Table:
    """The table below `header_line`. Rows of text, which has a `separator`, must be whole."""
    rows = iter(rows)
    headings = next([str(cell) for cell in cells] for line, cells in rows if line == header_line)
    positions = wanted.locate(path, headings)
    width = max(i + 1 for i, heading in enumerate(headings) if heading.strip())
    others = {
        i: h.strip() for i, h in enumerate(headings) if h.strip() and i not in positions.values()
    }
    raw: dict[int, list[Cell]] = {
        i: [] for i in (*positions.values(), *(others if wanted.texts else ()))
    }
    lines: list[int] = []
    may_be_units = True
    for line, cells in rows:
        if not _filled(cells) or _COMMENT.match(str(cells[0])):
            continue
        if may_be_units:
            may_be_units = False
            if not any(map(is_number, cells)) and not set(map(_text, cells)) & set(wanted.known):
                if len(positions) > 1 or wanted.match(str(cells[0])) is None:
                    continue
                raise InputError(
                    f"{path}, line {line}: the names of the columns stand below each other. "
                    "Put them in one row, above their values."
                )
        if separator and (len(cells) < width or _filled(cells[len(headings) :])):
            cause = "Is the file cut short? Keep the separators around an empty cell."
            if len(cells) > width:
                cause = "Name every column. With decimal commas, separate columns by semicolons."
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, but the header has {width}. {cause}"
            )
        lines.append(line)
        for position, column in raw.items():
            column.append(cells[position] if position < len(cells) else "")
    if not lines:
        raise InputError(f"{path} has a header but no rows of data. Export it again.")
    own = wanted.own_headings(positions, headings)
    numeric = {own.get(n, n): raw[i] for n, i in positions.items() if n not in wanted.labels}
    parsed = parse_columns(path, numeric, lines, european=separator == ";")
    columns = {
        name: _texts(raw[i]) if name in wanted.labels else parsed[own.get(name, name)]
        for name, i in positions.items()
    }
    texts = {
        unguarded(heading): _texts([_plain(cell) for cell in raw[i]])
        for i, heading in others.items()
        if wanted.texts and (is_naming(heading) or are_text(raw[i]))
    }
    for heading, names in texts.items() if code_page else ():
        if name := next((cell for cell in names if not cell.isascii()), None):
            warn(
                f"{path} is not UTF-8 and was read as {code_page}, which gives {name!r} in the "
                f"column {heading!r}. If that is wrong, save it as UTF-8."
            )
    return Table(path, columns, list(others.values()), np.array(lines), code_page, own, texts)


def _plain(cell: Cell) -> Cell:
    return unicodedata.normalize("NFC", cell.strip()) if isinstance(cell, str) else cell


def _texts(cells: Sequence[Cell]) -> Array:
    return np.array([_text(cell) for cell in cells], object)


def _text(cell: Cell) -> str:
    # A workbook holds the name 7 as the number 7.0.
    if not isinstance(cell, str):
        return str(cell).removesuffix(".0")
    return unguarded(cell)


def _filled(cells: Sequence[Cell]) -> bool:
    return any(not isinstance(cell, str) or cell.strip(" \t\xa0\0\x1a") for cell in cells)
