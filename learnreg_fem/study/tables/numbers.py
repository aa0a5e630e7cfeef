"""Numbers as people spell them. Where a spelling has two meanings, we ask."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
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

    def texts() -> Iterator[tuple[str, str]]:
        for name, cells in columns.items():
            for line, cell in zip(lines, cells, strict=True):
                if isinstance(cell, str):
                    yield _tidy(cell), f"{path}, line {line}, column {name!r}"

    commas = any(isinstance(c, str) and "," in c for cells in columns.values() for c in cells)
    mark = _decimal_mark(texts()) if commas or european else "."
    parsed = {}
    for name, cells in columns.items():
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


def _decimal_mark(cells: Iterator[tuple[str, str]]) -> str:
    """The one mark that all cells agree on."""
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    has_thousands = False
    for text, place in cells:
        if _EITHER.fullmatch(text):
            doubt.setdefault(text[-4], f"{place}: {text!r}")
        elif "." in text or "," in text:
            for mark, spelling in _SPELLING.items():
                if spelling.fullmatch(text):
                    proof.setdefault(mark, f"{place}: {text!r}")
                    has_thousands |= _OTHER[mark] in text
    remedy = "Write all numbers with one decimal mark and no thousands separator"
    if len(proof) == 2:
        raise InputError(f"{proof[',']} has a decimal comma, but {proof['.']} a point. {remedy}.")
    mark = next(iter(proof), ".")
    unexplained = [d for m, d in doubt.items() if not proof or (m != mark and not has_thousands)]
    if unexplained:
        raise InputError(
            f"{unexplained[0]} is ambiguous: its mark may be decimal or separate thousands. "
            f"{remedy}, and this one with a fourth decimal if it has decimals."
        )
    return mark
