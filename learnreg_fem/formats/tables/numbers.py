"""Numbers as people spell them. Where a spelling has two meanings, we ask."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.text import RAISED, odd_digit

type Cell = str | float

UNCALCULATED = "=?"
"""What stands for a workbook's formula whose value is not stored."""

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—", "--"}
_POWER = re.compile(rf"(?:(.*\d)\s*[×x*·⋅]\s*|([-+−]?))10([{RAISED}]+|\^[-+−]?\d+)")
_CELLS_TO_JUDGE = 1000
_OTHER = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)"
        rf"([{mark}]\d*)?([ed][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number in any spelling."""
    return not isinstance(cell, str) or any(s.fullmatch(_tidy(cell)) for s in _SPELLING.values())


def is_text(cell: Cell) -> bool:
    """Whether the cell is neither a number nor missing."""
    return not is_number(cell) and _tidy(str(cell)) not in _MISSING


def are_text(cells: Sequence[Cell]) -> bool:
    """Whether a column's first filled cells are mostly text. A few slips leave it numbers."""
    filled = (cell for cell in cells if not isinstance(cell, str) or _tidy(cell) not in _MISSING)
    numeric = [is_number(cell) for cell in islice(filled, _CELLS_TO_JUDGE)]
    return 2 * sum(numeric) < len(numeric)


def parse_columns(
    path: Path, columns: Mapping[str, Sequence[Cell]], lines: Sequence[int], *, european: bool
) -> dict[str, Array]:
    """Columns of floats. In a `european` file, one with semicolons, 1.234 may mean 1234."""
    commas = any(isinstance(c, str) and "," in c for cells in columns.values() for c in cells)
    marks = dict.fromkeys(columns, ".")
    if commas or european:
        clues = {name: _Clues(name, cells, lines) for name, cells in columns.items()}
        marks = _decimal_marks(path, clues, european=european)
    parsed = {}
    for name, cells in columns.items():
        mark = marks[name]
        if mark == "." and not any(isinstance(c, str) and "_" in c for c in cells):
            with suppress(ValueError):
                parsed[name] = np.array(cells, dtype=float)
                continue
        parsed[name] = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                parsed[name][row] = _number(cell, mark)
            except ValueError:
                place = f"{path}, line {lines[row]}, column {name!r}"
                raise InputError(f"{place}: {_complaint(str(cell))}") from None
    return parsed


def _complaint(cell: str) -> str:
    if cell == UNCALCULATED:
        return (
            "the value of its formula is not stored. Open the workbook in a spreadsheet program "
            "and save it, or write numbers."
        )
    return (
        f"{cell[:60]!r} is not a number. Correct it, or leave the cell empty for a missing reading."
    )


def _tidy(cell: str) -> str:
    if (not cell.isascii() or "^" in cell) and (power := _POWER.fullmatch(cell.strip())):
        exponent = unicodedata.normalize("NFKC", power[3].lstrip("^"))
        cell = f"{power[1] or power[2] + '1'}e{exponent}"
    if not cell.isascii() and not odd_digit(cell):
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return cell.strip(" \t\n\0").lower()


def _number(cell: Cell, mark: str) -> float:
    if not isinstance(cell, str):
        return cell
    text = _tidy(cell)
    if text in _MISSING:
        return np.nan
    if not _SPELLING[mark].fullmatch(text):
        raise ValueError(text)
    return float(re.sub(f"[{_OTHER[mark]} '’]", "", text).replace(",", ".").replace("d", "e"))


class _Clues:
    """For each mark, a column's first cell in which it must be decimal, and in which it may be.

    `digits` is the length of its longest whole number without a separator.
    """

    def __init__(self, name: str, cells: Sequence[Cell], lines: Sequence[int]) -> None:
        self.proof: dict[str, str] = {}
        self.doubt: dict[str, str] = {}
        self.has_thousands, self.digits, self.rows = False, 0, len(cells)
        for line, cell in zip(lines, cells, strict=True):
            text = _tidy(cell) if isinstance(cell, str) else ""
            if _EITHER.fullmatch(text):
                self.doubt.setdefault(text[-4], f"line {line}, column {name!r}: {text!r}")
            elif text.lstrip("+-").isdecimal():
                self.digits = max(self.digits, len(text.lstrip("+-")))
            elif len(marks := [m for m in _SPELLING if _SPELLING[m].fullmatch(text)]) == 1:
                self.proof.setdefault(marks[0], f"line {line}, column {name!r}: {text!r}")
                self.has_thousands |= _OTHER[marks[0]] in text

    def may_group(self, mark: str, *, european: bool) -> bool:
        """Whether `mark` may well separate thousands here, given that the other one is decimal.

        Points pasted into a European sheet are common, so these need hundreds beside them.
        """
        return self.digits == 3 or (
            mark == "," and not european and self.digits < 4 and self.rows > 1
        )


def _decimal_marks(path: Path, columns: Mapping[str, _Clues], *, european: bool) -> dict[str, str]:
    """Each column's own mark or, if it does not show, the one that the others agree on."""
    remedy = "Write all numbers with one decimal mark and no thousands separator"
    shown = {mark for clues in columns.values() for mark in clues.proof}
    has_thousands = any(clues.has_thousands for clues in columns.values())
    marks = {}
    for name, clues in columns.items():
        if len(clues.proof) == 2:
            raise InputError(
                f"{path}, {clues.proof[',']} has a decimal comma, but {clues.proof['.']} a point. "
                f"{remedy}."
            )
        candidates = set(clues.proof) or shown
        marks[name] = max(candidates, default=".")
        for mark, cell in clues.doubt.items():
            is_guess = mark != marks[name] and not has_thousands
            if len(candidates) != 1 or (is_guess and not clues.may_group(mark, european=european)):
                raise InputError(
                    f"{path}, {cell} is ambiguous: its mark may be decimal or separate thousands. "
                    f"{remedy}, and this one with a fourth decimal if it has decimals."
                )
            if is_guess:
                warn(
                    f"{path}, {cell} is read as thousands: other numbers have another decimal mark."
                )
            if mark == marks[name] == "." and not clues.proof:
                warn(f"{path}, {cell} is read with a decimal point, like the other columns.")
    return marks
