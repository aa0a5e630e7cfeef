"""Named columns, whatever file they came from."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.formats.text import fold

_PARAVIEW = {"points:0": "x", "points:1": "y", "points:2": "z"}


class Wanted:
    """The columns to look for. `labels` hold text, such as one of `known`; the rest, numbers."""

    def __init__(
        self, numbers: Iterable[str], labels: Iterable[str] = (), known: Iterable[str] = ()
    ) -> None:
        self.labels, self.known = list(labels), list(known)
        self.names = [*self.labels, *numbers]
        self._by_folded = {fold(name): name for name in self.names}

    def match(self, heading: str) -> str | None:
        """The column that `heading` means, with or without a comment sign and a unit."""
        folded = fold(heading[:500])
        bare = re.sub(r"\s*(\([^()]*\)|\[[^][]*\])$", "", folded.lstrip("#% "))
        tight = re.sub(r" ?\. ?", ".", bare)
        spellings = (folded, bare, tight, _PARAVIEW.get(bare, bare))
        return next((self._by_folded[s] for s in spellings if s in self._by_folded), None)

    def locate(self, path: Path, headings: Sequence[str]) -> dict[str, int]:
        """The position of each wanted column that is among `headings`."""
        found: dict[str, int] = {}
        for position, heading in enumerate(headings):
            if (name := self.match(heading)) is None:
                continue
            if found.setdefault(name, position) != position:
                raise InputError(f"{path} has two columns called {name!r}. Remove or rename one.")
        return found


@dataclass(frozen=True)
class Table:
    """The wanted columns that a file has, in the file's order. Missing numbers are NaN."""

    path: Path
    columns: dict[str, Array]
    others: list[str] = field(default_factory=list)
    lines: Array | None = None
    code_page: str | None = None

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            has = ", ".join([*self.columns, *self.others][:30])
            near = suggest(name, self.others).partition("Choose from")[0]
            raise InputError(
                f"{self.path} has no column {name!r}. {near}Its columns are: {has}. "
                f"Add or rename one.{self.encoding_hint}"
            )
        return self.columns[name]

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
