"""Numbers as people spell them. Where a spelling has two meanings, we ask."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array

type Cell = str | float

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"}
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


def parse_columns(
    path: Path, columns: Mapping[str, Sequence[Cell]], lines: Sequence[int], *, european: bool
) -> dict[str, Array]:
    """Columns of floats. In a `european` file, one with semicolons, 1.234 may mean 1234."""
    commas = any(isinstance(c, str) and "," in c for cells in columns.values() for c in cells)
    marks = dict.fromkeys(columns, ".")
    if commas or european:
        marks = _decimal_marks(path, {name: _Clues(name, columns[name], lines) for name in columns})
    parsed = {}
    for name, cells in columns.items():
        mark = marks[name]
        if mark == ".":
            with suppress(ValueError):
                parsed[name] = np.array(cells, dtype=float)
                continue
        parsed[name] = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                parsed[name][row] = _number(cell, mark)
            except ValueError:
                raise InputError(
                    f"{path}, line {lines[row]}, column {name!r}: {str(cell)[:60]!r} is not a "
                    "number. Correct it, or leave the cell empty for a missing reading."
                ) from None
    return parsed


def _tidy(cell: str) -> str:
    if not cell.isascii():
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
    """For each mark, a column's first cell in which it must be decimal, and in which it may be."""

    def __init__(self, name: str, cells: Sequence[Cell], lines: Sequence[int]) -> None:
        self.proof: dict[str, str] = {}
        self.doubt: dict[str, str] = {}
        self.has_thousands = False
        for line, cell in zip(lines, cells, strict=True):
            text = _tidy(cell) if isinstance(cell, str) else ""
            if _EITHER.fullmatch(text):
                self.doubt.setdefault(text[-4], f"line {line}, column {name!r}: {text!r}")
            for mark, spelling in _SPELLING.items():
                if mark in text and spelling.fullmatch(text) and not _EITHER.fullmatch(text):
                    self.proof.setdefault(mark, f"line {line}, column {name!r}: {text!r}")
                    self.has_thousands |= _OTHER[mark] in text


def _decimal_marks(path: Path, columns: Mapping[str, _Clues]) -> dict[str, str]:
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
            if len(candidates) != 1 or (mark != marks[name] and not has_thousands):
                raise InputError(
                    f"{path}, {cell} is ambiguous: its mark may be decimal or separate thousands. "
                    f"{remedy}, and this one with a fourth decimal if it has decimals."
                )
            if mark == marks[name] == "." and not clues.proof:
                warn(f"{path}, {cell} is read with a decimal point, like the other columns.")
    return marks
