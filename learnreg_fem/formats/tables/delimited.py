"""CSV files and their relatives."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from io import StringIO, TextIOWrapper
from itertools import chain
from pathlib import Path
from typing import Any

from learnreg_fem._archive import replacing
from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import ROWS_ABOVE_HEADER, TABLE_BYTES
from learnreg_fem.formats.tables.numbers import is_number
from learnreg_fem.formats.tables.rows import Rows, best_header, no_header, table_from_rows
from learnreg_fem.formats.tables.table import Table, Wanted
from learnreg_fem.formats.text import guarded, read_text

_SEPARATORS = (",", ";", "\t", "|", " ")
# A heading among spaces, with its unit and COMSOL's "@ t=0".
_HEADING = re.compile(
    r"""("[^"]*"|\S+)((?:\s+(?:\((?:[^()]|\([^()]*\))*\)|\[[^][]*\]))?(?:\s+@\s*\S+)?)"""
)


def read_delimited(path: Path, wanted: Wanted) -> Table:
    """The separator is the one under which some line names most of the wanted columns."""
    text, code_page = read_text(
        path, TABLE_BYTES, [*wanted.names, *wanted.renamed.values(), *wanted.known]
    )
    head = text[: 2**20].split("\n")[:ROWS_ABOVE_HEADER]
    if names := _gslib_names(head):
        separator, line = " ", len(names) + 2
        rows: Rows = chain([(line, names)], _rows(_from(text, line + 1), separator, line + 1))
    else:
        headers = {s: best_header(_each_alone(head, s), wanted) for s in _SEPARATORS}
        separator = max(headers, key=lambda s: headers[s][0])
        found, line = headers[separator]
        if not found:
            raise no_header(path, wanted)
        # Cut the title off first: a stray quote in it would swallow the table.
        rows = _with_header(_from(text, line), separator, line)
    try:
        return table_from_rows(path, rows, line, wanted, separator=separator, code_page=code_page)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for an unclosed quote.") from None


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns atomically, with every digit, NaN as an empty cell and text as text."""
    with replacing(path) as file:
        text = TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(guarded, columns))
        for row in zip(*columns.values(), strict=True):
            writer.writerow(guarded(c) if isinstance(c, str) else c if c == c else "" for c in row)
        text.detach()


def _gslib_names(lines: list[str]) -> list[str]:
    """The headings of a GSLIB or Geo-EAS file: a title, their number, and one on each line."""
    count = re.match(r"\s*([0-9]{1,3})(\s|$)", lines[1]) if lines[1:] else None
    if not count or len(lines) <= (end := 2 + int(count[1])):
        return []
    # A unit may follow the name, after a gap.
    names = [re.split(r"\s\s|\t", line.strip())[0] for line in lines[2:end]]
    first = lines[end].split()
    are_names = all(name and not is_number(name.split()[0]) for name in names)
    return names if are_names and len(first) == len(names) and all(map(is_number, first)) else []


def _from(text: str, line: int) -> Iterator[str]:
    return StringIO(text.split("\n", line - 1)[-1])


def _with_header(lines: Iterator[str], separator: str, first: int) -> Rows:
    if separator == " ":
        # NumPy and COMSOL start the header with a comment sign.
        headings = _HEADING.findall(next(lines, "").lstrip("#% "))
        yield first, [name.strip('"') + unit for name, unit in headings]
        first += 1
    yield from _rows(lines, separator, first)


def _rows(lines: Iterable[str], separator: str, first: int) -> Rows:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    for cells in reader:
        yield line, cells
        line = first + reader.line_num


def _each_alone(lines: list[str], separator: str) -> Rows:
    for number, line in enumerate(lines, 1):
        yield from _with_header(iter([line[: csv.field_size_limit()]]), separator, number)
