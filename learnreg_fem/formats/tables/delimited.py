"""CSV files and their relatives."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import StringIO, TextIOWrapper
from pathlib import Path
from typing import Any

from learnreg_fem._archive import replacing
from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import ROWS_ABOVE_HEADER, TABLE_BYTES
from learnreg_fem.formats.tables.rows import best_header, no_header, table_from_rows
from learnreg_fem.formats.tables.table import Table, Wanted
from learnreg_fem.formats.text import read_text

_SEPARATORS = (",", ";", "\t", "|", " ")


def read_delimited(path: Path, wanted: Wanted) -> Table:
    """The separator is the one under which some line names most of the wanted columns."""
    text, code_page = read_text(path, TABLE_BYTES, [*wanted.names, *wanted.known])
    head = text[: 2**20].split("\n")[:ROWS_ABOVE_HEADER]
    headers = {s: best_header(_each_alone(head, s), wanted) for s in _SEPARATORS}
    separator = max(headers, key=lambda s: headers[s][0])
    found, line = headers[separator]
    if not found:
        raise no_header(path, wanted)
    try:
        # Cut the title off first: a stray quote in it would swallow the table.
        rows = _rows(StringIO(text.split("\n", line - 1)[-1]), separator, line)
        return table_from_rows(path, rows, line, wanted, separator=separator, code_page=code_page)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for an unclosed quote.") from None


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns atomically, with every digit, and NaN as an empty cell."""
    with replacing(path) as file:
        text = TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns)
        for row in zip(*columns.values(), strict=True):
            writer.writerow(cell if cell == cell else "" for cell in row)
        text.detach()


def _rows(lines: Iterable[str], separator: str, first: int) -> Iterator[tuple[int, Sequence[str]]]:
    if separator == " ":
        # NumPy and COMSOL start the header with a comment sign.
        lines = ((line.lstrip("#% ") if i == 0 else line).strip() for i, line in enumerate(lines))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    for cells in reader:
        yield line, cells
        line = first + reader.line_num


def _each_alone(lines: list[str], separator: str) -> Iterator[tuple[int, Sequence[str]]]:
    for number, line in enumerate(lines, 1):
        yield from _rows([line[: csv.field_size_limit()]], separator, number)
