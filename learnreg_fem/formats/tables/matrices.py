"""Bare matrices of numbers, as instruments save them: without named columns."""

import csv
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.limits import TABLE_BYTES, require_size, require_unpacked_size
from learnreg_fem.formats.tables.numbers import Cell, is_number, is_text, parse_columns
from learnreg_fem.formats.tables.table import Wanted
from learnreg_fem.formats.tables.workbook import Sheet, sheets
from learnreg_fem.formats.text import read_text

_TEXT, _ARRAYS = (".csv", ".tsv", ".txt"), (".mat", ".npy", ".npz")
_WORKBOOKS = (".xlsx", ".xls", ".ods")


def read_matrices(path: Path, heading: str = "") -> dict[str, Array] | None:
    """The file's matrices, by variable or sheet. Missing numbers are NaN.

    The answer is None if the file is a table instead: one with a column called `heading`.
    """
    require_size(path, TABLE_BYTES)
    suffix, wanted = path.suffix.lower(), Wanted([heading] if heading else [])
    if suffix in _ARRAYS:
        found = _arrays(path)
        if suffix == ".npz" and any(map(wanted.match, found)):
            return None
    elif suffix in _TEXT + _WORKBOOKS:
        parts = {"": _split(path)} if suffix in _TEXT else sheets(path)
        words = (cell for rows in parts.values() for _, cells in rows for cell in cells)
        if any(isinstance(word, str) and wanted.match(word) for word in words):
            return None
        found = {name: _numbers(path, rows) for name, rows in parts.items()}
    elif heading:
        return None
    else:
        kinds = ", ".join(_TEXT + _WORKBOOKS + _ARRAYS)
        raise InputError(f"Cannot read a matrix from {path}. Save it as {kinds}.")
    found = {name: matrix for name, matrix in found.items() if np.sum(~np.isnan(matrix)) > 1}
    if not found:
        raise InputError(f"{path} holds no matrix of real numbers. Export it again.")
    for matrix in found.values():
        if (abs(matrix) > 1e100).any():
            raise InputError(f"{path} holds infinite values. Make them empty, or NaN.")
    return found


def _arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file:
            if path.suffix.lower() == ".mat":
                loaded = loadmat(file)
            elif path.suffix.lower() == ".npy":
                loaded = {"": np.load(file, allow_pickle=False)}
            else:
                require_unpacked_size(path, TABLE_BYTES)
                loaded = dict(np.load(file, allow_pickle=False))
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it with -v7.") from None
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise InputError(f"{path} is truncated or damaged ({error}). Save it again.") from None
    return {
        name: np.atleast_2d(array.squeeze()).astype(float)
        for name, array in loaded.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.squeeze().ndim <= 2
    }


def _split(path: Path) -> Sheet:
    """The cells under the separator that gives the most numbers."""
    lines = read_text(path, TABLE_BYTES)[0].split("\n")

    def cells(line: str, separator: str) -> list[Cell]:
        if separator == " ":
            return [*line.split()]
        return [*next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]

    def numbers(separator: str) -> int:
        return sum(is_number(cell) for line in lines[:200] for cell in cells(line, separator))

    try:
        separator = max((";", "\t", ",", "|", " "), key=numbers)
        return [(number, cells(line, separator)) for number, line in enumerate(lines, 1)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Export it again.") from None


def _numbers(path: Path, rows: Sheet) -> Array:
    """The block of numbers, without titles, comments, and labels of rows or columns."""
    rows = [
        (n, cells) for n, cells in rows if cells not in ([], [""]) and not _is_comment(cells[0])
    ]
    # Titles and headings have at least as many words as numbers.
    while rows and 0 < sum(map(is_text, rows[0][1])) >= sum(map(is_number, rows[0][1])):
        del rows[0]
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        return np.empty((0, 0))
    lines, width = [line for line, _ in rows], len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells, but line {lines[0]} has {width}. "
                "Is the file cut short? Keep the separators around an empty cell."
            )
    columns = {
        str(number): column
        for number, column in enumerate(zip(*(cells for _, cells in rows), strict=True), 1)
        if any(map(is_number, column)) or not any(map(is_text, column))
    }
    matrix = np.column_stack(list(parse_columns(path, columns, lines, european=False).values()))
    return _without_numbering(_without_numbering(matrix).T).T


def trimmed(matrix: Array) -> Array:
    """`matrix` without the empty rows and columns around it."""
    rows, columns = np.nonzero(~np.isnan(matrix))
    return matrix[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _is_comment(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lstrip().startswith(("# ", "%"))


def _without_numbering(matrix: Array) -> Array:
    """Spreadsheets and pandas put 0, 1, 2, … or 1, 2, 3, … above the numbers."""
    top = matrix[0, int(np.isnan(matrix[0, 0])) :]
    counts = len(top) > 3 and top[0] in (0, 1) and (np.diff(top) == 1).all()
    return matrix[1:] if counts and len(matrix) > 1 else matrix
