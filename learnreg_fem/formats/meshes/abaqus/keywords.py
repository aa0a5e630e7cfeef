"""The syntax of Abaqus input files: keyword lines, each followed by lines of data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.numbers import check_bytes, decode, parse, read_content

# The keywords that are read, each with the options that are honoured or do not matter. Abaqus lets
# both be cut short.
_READ = {
    "node": ("nset", "system", "input"),
    "element": ("type", "elset", "input"),
    "nset": ("nset", "elset", "generate", "instance", "internal", "unsorted", "input"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted", "input"),
    "surface": (
        *("name", "type", "combine", "input", "internal", "trim", "property", "filletradius"),
        *("nooffset", "nothick", "maxratio", "scalethick", "regiontype"),
    ),
    "system": (),
    "part": ("name",),
    "instance": ("name", "part"),
    "include": ("input", "password"),
}
# These make or move nodes or elements.
_REFUSED = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYMMETRIC MODEL GENERATION", "PARAMETER SHAPE VARIATION"),
)
_SHORTEST_NAME = 3
_REMEDY = "Import the file into Abaqus/CAE and write it again, which lists the mesh in full."
# A keyword line that ends in a comma may go on in the next.
_CONTINUED = re.compile(
    r"(?im)^([ \t]*\*[ \t]*\w.*,)\s*\n(?=.*=|\s*(?:generate|internal)\b)(?!\s*\*)"
)


@dataclass
class Keyword:
    """`name` and the keys of `options` are in lower case, without spaces."""

    name: str
    options: dict[str, str]
    lines: list[str] = field(default_factory=list)

    def rows(self) -> list[list[str]]:
        return [[word for word in _words(line) if word] for line in self.lines]

    def table(self, width: int) -> Array:
        """The first `width` numbers of each line. Those left out are zero."""
        rows = [[*line.split(","), *[""] * width][:width] for line in self.lines]
        filled = [",".join(word.strip() or "0" for word in row) for row in rows]
        return Keyword(self.name, {}, filled).numbers().reshape(len(rows), width)

    def numbers(self) -> Array:
        # Fortran writes exponents with a D.
        return parse(" ".join(self.lines).replace(",", " ").lower().replace("d", "e"))


def read_keywords(path: Path) -> list[Keyword]:
    """The keywords of a file and of those it includes."""
    keywords: list[Keyword] = []
    for line in _lines((path,), []):
        if line.startswith("*"):
            keywords.append(_keyword(line))
        elif keywords:
            keywords[-1].lines.append(line)
    for keyword in keywords:
        if keyword.name in _READ and any("<" in line for line in keyword.lines):
            raise not_read(f"a *PARAMETER in the data of *{keyword.name.upper()}")
    return keywords


def not_read(what: str) -> InputError:
    return InputError(f"It has {what}, which is not read. {_REMEDY}")


def ends_within_data(path: Path) -> bool:
    """The format has no closing mark, so this is the only sign of a file cut short."""
    last = read_content(path).rpartition(b"\n")[2].strip()
    return bool(last) and not last.startswith(b"*")


def _lines(paths: tuple[Path, ...], sizes: list[int]) -> Iterator[str]:
    """The lines of the last of `paths`, each of which includes the next."""
    path = paths[-1]
    if any(path.samefile(outer) for outer in paths[:-1]):
        raise InputError(f"It includes {path.name} more than once, within itself. Remove that.")
    sizes.append(path.stat().st_size)
    check_bytes(sum(sizes), f"With {path.name}, it")
    text, joins = decode(read_content(path)), 1
    while joins:
        text, joins = _CONTINUED.subn(r"\1", text)
    for line in map(str.strip, text.splitlines()):
        if not line or line.startswith("**"):
            continue
        keyword = _keyword(line) if line.startswith("*") else None
        if keyword is None or keyword.name != "include":
            yield line
        if keyword and keyword.name in _READ and "input" in keyword.options:
            yield from _lines((*paths, _included(keyword.options["input"], paths)), sizes)


def _included(name: str, paths: tuple[Path, ...]) -> Path:
    """Abaqus looks in the job's folder, and other programs in that of the including file."""
    places = [path.parent / name.replace("\\", "/") for path in (paths[0], paths[-1])]
    for place in places:
        if place.is_file():
            return place
    raise InputError(f"It includes {places[0]}, which is missing. Put that file there.")


def _keyword(line: str) -> Keyword:
    name, *options = _words(line[1:]) or [""]
    name = _completed(_folded(name), [*_READ, "parameter", *map(_folded, _REFUSED)])
    for refused in _REFUSED:
        if name == _folded(refused):
            raise not_read(f"*{refused}, a keyword that makes or moves nodes or elements")
    found = {}
    for key, _, value in (option.partition("=") for option in options if option):
        known = _completed(_folded(key), _READ.get(name, ()))
        if name in _READ and known not in _READ[name]:
            raise not_read(f"*{name.upper()} with the option {key.strip().upper()}")
        found[known] = value.strip()
    return Keyword(name, found)


def _completed(word: str, known: Sequence[str]) -> str:
    longer = [name for name in known if name.startswith(word) and len(word) >= _SHORTEST_NAME]
    return longer[0] if len(longer) == 1 and word not in known else word


def _words(line: str) -> list[str]:
    return [word.replace('"', "").strip() for word in re.findall(r'(?:"[^"]*"|[^,])+', line)]


def _folded(word: str) -> str:
    return word.replace(" ", "").lower()
