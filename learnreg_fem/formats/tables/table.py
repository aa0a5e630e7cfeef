"""Named columns, whatever file they came from."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.formats.text import fold, unguarded

# What ParaView and maps call the coordinates. These serve where a file has no x, y or z.
_ALIASES = {"points:0": "x", "points:1": "y", "points:2": "z", "easting": "x", "northing": "y"}
# A unit in brackets, which may nest once, and COMSOL's "@ t=0".
_UNIT = re.compile(r"\s*(\((?:[^()]|\([^()]*\))*\)|\[[^][]*\])?\s*(@[^@]*=[^@]*)?$")
_NAMING = re.compile(
    r"(well|borehole|piezometer|sensor|station|point|site|location|load|test|name|label|id)"
    r"([ _-]?(name|label|id|no\.?|number))?"
)


def spellings(heading: str) -> list[str]:
    """What a heading may stand for: itself, then without a comment sign and a unit."""
    folded = fold(unguarded(heading[:200]))
    bare = _UNIT.sub("", folded.lstrip("#% "), count=1)
    return [folded, bare, re.sub(r" ?\. ?", ".", bare), bare.replace(" ", "_")]


def is_naming(heading: str) -> bool:
    """Whether a column with this heading holds names, even if they look like numbers."""
    return bool(_NAMING.fullmatch(spellings(heading)[1]))


class Wanted:
    """The columns to look for. `labels` hold text, such as one of `known`; the rest, numbers.

    `renamed` has the heading under which a file may have a column. With `texts`, the other columns
    that hold names are kept too.
    """

    def __init__(
        self,
        numbers: Iterable[str],
        labels: Iterable[str] = (),
        known: Iterable[str] = (),
        *,
        renamed: Mapping[str, str] | None = None,
        texts: bool = False,
    ) -> None:
        self.labels, self.known, self.texts = list(labels), list(known), texts
        self.names = [*self.labels, *numbers]
        given = {fold(name): heading for name, heading in (renamed or {}).items()}
        self.renamed = {name: given[fold(name)] for name in self.names if fold(name) in given}
        # A user's own heading comes before the column's name, and that before an alias.
        self._ranks: tuple[dict[str, list[str]], ...] = (
            {},
            {fold(name): [name] for name in self.names},
            {alias: [name] for alias, name in _ALIASES.items() if name in self.names},
        )
        for name, heading in self.renamed.items():
            self._ranks[0].setdefault(fold(heading), []).append(name)

    def match(self, heading: str) -> str | None:
        """The column that `heading` means."""
        return next(iter(self._meanings(heading)[1]), None)

    def locate(self, path: Path, headings: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column that is among `headings`, in their order."""
        found: dict[str, list[tuple[int, int]]] = {}
        for position, heading in enumerate(headings):
            rank, names = self._meanings(heading)
            for name in names:
                found.setdefault(name, []).append((rank, position))
        for name, places in found.items():
            places.sort()
            if places[1:] and places[0][0] == places[1][0]:
                raise InputError(f"{path} has two columns called {name!r}. Remove or rename one.")
        return {name: found[name][0][1] for name in sorted(found, key=lambda n: found[n][0][1])}

    def own_headings(self, positions: Mapping[str, int], headings: Sequence[str]) -> dict[str, str]:
        """The headings of those located columns that go by another name in the file."""
        own = {name: unguarded(headings[position].strip()) for name, position in positions.items()}
        return {
            name: heading
            for name, heading in own.items()
            if fold(name) not in spellings(heading) and not fold(heading).startswith("points:")
        }

    def _meanings(self, heading: str) -> tuple[int, list[str]]:
        forms = spellings(heading)
        for rank, names in enumerate(self._ranks):
            for form in forms:
                if form in names:
                    return rank, names[form]
        return len(self._ranks), []


@dataclass(frozen=True)
class Table:
    """The wanted columns that a file has, in the file's order. Missing numbers are NaN.

    `others` are the remaining headings, and `texts` those of their columns that hold names.
    `headings` has what the file calls a column, where that is not its name.
    """

    path: Path
    columns: dict[str, Array]
    others: list[str] = field(default_factory=list)
    lines: Array | None = None
    code_page: str | None = None
    headings: dict[str, str] = field(default_factory=dict)
    texts: dict[str, Array] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            has = ", ".join([*dict.fromkeys(map(self.heading, self.columns)), *self.others][:30])
            near = suggest(name, self.others).partition("Choose from")[0]
            raise InputError(
                f"{self.path} has no column {name!r}. {near}Its columns are: {has}. "
                f"Add or rename one, or say which it is under [data] columns.{self.encoding_hint}"
            )
        return self.columns[name]

    def heading(self, name: str) -> str:
        """A column as its user would look for it."""
        return self.headings.get(name, name)

    def select(self, rows: Array) -> Self:
        """The table with only these rows."""
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            texts={name: column[rows] for name, column in self.texts.items()},
            lines=None if self.lines is None else self.lines[rows],
        )

    @property
    def digest(self) -> str:
        """A hash that changes with the wanted columns' contents."""
        digest = hashlib.sha256()
        for name, column in sorted(self.columns.items()):
            digest.update(name.encode())
            digest.update(
                repr(list(column)).encode() if column.dtype == object else column.tobytes()
            )
        return digest.hexdigest()

    def row(self, index: int) -> str:
        """A row as its user would look for it."""
        return f"entry {index}" if self.lines is None else f"line {self.lines[index]}"

    @property
    def encoding_hint(self) -> str:
        """A sentence to add where a name was not found."""
        if self.code_page is None:
            return ""
        return f" The file is not UTF-8 and was read as {self.code_page}: save it as UTF-8."
