"""The syntax of Abaqus input files: keyword lines, each followed by lines of data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.numbers import check_bytes, decode, parse


@dataclass
class Keyword:
    """`name` and the keys of `options` are in lower case, without spaces."""

    name: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        return [[word for word in _words(line) if word] for line in self.lines]

    def numbers(self) -> Array:
        # Fortran writes exponents with a D.
        return parse(" ".join(self.lines).replace(",", " ").lower().replace("d", "e"))


def read_keywords(path: Path) -> list[Keyword]:
    """The keywords of a file and of those it includes."""
    keywords: list[Keyword] = []
    for line in _lines(path, set()):
        if line.startswith("*"):
            keywords.append(_keyword(line))
        elif keywords:
            keywords[-1].lines.append(line)
    return keywords


def ends_within_data(path: Path) -> bool:
    """The format has no closing mark, so this is the only sign of a file cut short."""
    last = path.read_bytes().rpartition(b"\n")[2].strip()
    return bool(last) and not last.startswith(b"*")


def _lines(path: Path, seen: set[Path]) -> Iterator[str]:
    if path.resolve() in seen:
        raise InputError(f"It includes {path.name} more than once. Remove the repeated *INCLUDE.")
    seen.add(path.resolve())
    check_bytes(path.stat().st_size, path.name)
    # A keyword line that ends in a comma may go on in the next.
    text = re.sub(r"(?m)^(\*\w.*,)\s*\n(?=.*=)(?!\*)", r"\1", decode(path.read_bytes()))
    for line in map(str.strip, text.splitlines()):
        if line[:8].lower() == "*include":
            included = path.parent / _keyword(line).options["input"]
            if not included.is_file():
                raise InputError(f"It includes {included}, which is missing. Put that file there.")
            yield from _lines(included, seen)
        elif line and not line.startswith("**"):
            yield line


def _keyword(line: str) -> Keyword:
    name, *options = _words(line[1:]) or [""]
    pairs = [option.partition("=") for option in options]
    return Keyword(_folded(name), {_folded(key): value.strip() for key, _, value in pairs})


def _words(line: str) -> list[str]:
    return [word.replace('"', "").strip() for word in re.findall(r'(?:"[^"]*"|[^,])+', line)]


def _folded(word: str) -> str:
    return word.replace(" ", "").lower()
