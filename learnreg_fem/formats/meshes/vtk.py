"""VTK's legacy format, text or binary: unstructured, polygonal and structured data.

meshio fails on polygonal data, on Gmsh's binary files and on ParaView's structured ones.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.grid import Grid
from learnreg_fem.formats.meshes.numbers import (
    Numbers,
    bits,
    check_size,
    decode,
    integers,
    read_content,
)
from learnreg_fem.formats.meshes.vtk_cells import vtk_cells

_OLD_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "idtype": "i4"}
_OLD_TYPES |= {"signed_char": "i1", "float": "f4", "double": "f8"}
# The cell type of each section, in the order in which VTK numbers their cells.
_POLYGONAL = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_COMPONENTS |= {"GLOBAL_IDS": 1, "PEDIGREE_IDS": 1, "EDGE_FLAGS": 1}
_TEXTS = ("string", "utf8_string", "variant")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_WORDS = re.compile(rb"\n\s*(?!-?(?:nan|inf)\b)[^-+.\d\s]", re.IGNORECASE)


def read_vtk(path: Path) -> Grid:
    file = _File(read_content(path))
    layout: dict[str, Array] = {}
    shape: list[int] = []
    points, single = np.empty((0, 3)), False
    lists: dict[str, tuple[Array, Array]] = {}
    types: dict[str, Array] = {}
    arrays: dict[str, dict[str, Array]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    on, count = "", 0
    while words := file.words():
        match words[0].upper(), words[1:]:
            case "DATASET", _:
                pass
            case "DIMENSIONS", lengths:
                shape = [int(length) for length in lengths]
                check_size(math.prod(shape))
            case "ORIGIN" | "SPACING" | "ASPECT_RATIO" as section, vector:
                layout[section] = np.array(vector, dtype=float)
            case "X_COORDINATES" | "Y_COORDINATES" | "Z_COORDINATES" as section, [length, kind]:
                layout[section] = file.numbers(kind, int(length)).ravel().astype(float)
                single |= kind.lower() == "float"
            case "POINTS", [length, kind]:
                points = file.numbers(kind, int(length), 3).astype(float)
                single = kind.lower() == "float"
            case section, [length, size] if section == "CELLS" or section in _POLYGONAL:
                lists[section] = file.cells(int(length), int(size))
                if section in _POLYGONAL:
                    types[section] = np.full(len(lists[section][0]), _POLYGONAL[section])
            case "CELL_TYPES", [length]:
                types["CELLS"] = file.numbers("int", int(length)).ravel()
            case "POINT_DATA" | "CELL_DATA" as section, [length]:
                on, count = section, int(length)
            case section, rest:
                found = file.arrays(section, rest, count)
                arrays[on].update(pair for pair in found if pair[1].shape[1])
    if len(lists) != len(types):
        raise EOFError("it has no cell types")
    cells = []
    if shape:
        block = _lattice(shape)
        cells = [(block, np.arange(len(block.nodes)))]
        points = points if len(points) else _lattice_points(shape, layout)
    elif lists:
        parts = [(types[name], *lists[name]) for name in ("CELLS", *_POLYGONAL) if name in lists]
        kinds, widths, nodes = map(np.concatenate, zip(*parts, strict=True))
        cells = vtk_cells(kinds, np.cumsum(widths), nodes, points)
    return Grid(points, cells, arrays["POINT_DATA"], arrays["CELL_DATA"], single)


class _File:
    def __init__(self, content: bytes) -> None:
        if content.lstrip()[:5].lower() != b"# vtk":
            raise InputError("It is not a legacy VTK file, or is truncated. Export it again.")
        _, _title, self._content = content.lstrip().split(b"\n", 2)
        self._position = 0
        self._binary = self.words()[0].upper() == "BINARY"

    def words(self) -> list[str]:
        """The next line that is not blank."""
        line = next(_LINE.finditer(self._content, self._position))
        self._position = line.end()
        return decode(line[1]).split()

    def numbers(self, kind: str, rows: int, width: int = 1) -> Array:
        """The next array. One of texts is passed over, and comes without columns."""
        if kind.lower() in _TEXTS:
            self._skip_texts(rows * width, self._binary and kind.lower() != "variant")
            values = np.empty((rows, 0))
        elif kind.lower() == "bit" and self._binary:
            start, self._position = self._position, self._position + (rows * width + 7) // 8
            values = bits(self._content[start : self._position])[: rows * width].reshape(
                rows, width
            )
        else:
            values = self._numbers("char" if kind.lower() == "bit" else kind, rows, width)
        if self._next_is("METADATA"):
            self.words()
            # A blank line ends it, unless that is the name of a component that has none.
            while line := self._line():
                self._skip_texts(width if line.upper() == b"COMPONENT_NAMES" else 0, False)
        return values

    def _next_is(self, word: str) -> bool:
        return bool(
            re.compile(rb"\s*(?i:%b)\b" % word.encode()).match(self._content, self._position)
        )

    def _line(self) -> bytes:
        start = self._position
        self._position = self._content.find(b"\n", start) + 1 or len(self._content)
        return self._content[start : self._position].strip()

    def _skip_texts(self, count: int, binary: bool) -> None:
        for _ in range(count):
            if self._position >= len(self._content):
                raise EOFError("it has fewer texts than it declares")
            if not binary:
                self._line()
                continue
            # The first two bits of a text's length say how many bytes that length takes.
            size = 8 >> (self._content[self._position] >> 6)
            length = int.from_bytes(self._content[self._position : self._position + size])
            self._position += size + length % 2 ** (8 * size - 2)

    def _numbers(self, kind: str, rows: int, width: int) -> Array:
        name = kind.lower().removeprefix("vtk").removeprefix("type")
        name = _OLD_TYPES.get(name.removeprefix("unsigned_"), name)
        name = name.replace("i", "u") if kind.lower().startswith("unsigned_") else name
        start = self._position
        if self._binary:
            self._position += max(rows * width, 0) * np.dtype(name).itemsize
        else:
            following = _WORDS.search(self._content, start - 1)
            self._position = following.start() + 1 if following else len(self._content)
        stream = Numbers(self._content[start : self._position], ">" if self._binary else None)
        return stream.take(name, rows * width).reshape(rows, width)

    def cells(self, length: int, size: int) -> tuple[Array, Array]:
        """The number of nodes of each cell, and all their nodes."""
        if self._next_is("OFFSETS"):
            offsets = integers(self.numbers(self.words()[1], length)).ravel()
            return np.diff(offsets), integers(self.numbers(self.words()[1], size)).ravel()
        # Before version 5, each cell's nodes follow their count.
        values = self.numbers("int", size).ravel()
        listed, heads = values.tolist(), [0]
        for _ in range(min(length, size)):
            heads.append(heads[-1] + 1 + listed[heads[-1]])
        if heads[-1] != size:
            raise ValueError("its cells do not have the size that it declares")
        return values[heads[:-1]], np.delete(values, heads[:-1])

    def arrays(self, section: str, words: list[str], count: int) -> Iterator[tuple[str, Array]]:
        if section == "FIELD":
            for _ in range(int(words[1])):
                if (heading := self.words()) != ["NULL_ARRAY"]:
                    name, width, rows, kind = heading
                    yield unquote(name), self.numbers(kind, int(rows), int(width))
        elif section == "SCALARS":
            name, kind, width = [*words, "1"][:3]
            if self._next_is("LOOKUP_TABLE"):
                self.words()
            yield unquote(name), self.numbers(kind, count, int(width))
        elif section in _COMPONENTS:
            yield unquote(words[0]), self.numbers(words[1], count, _COMPONENTS[section])
        elif section == "TEXTURE_COORDINATES":
            self.numbers(words[2], count, int(words[1]))
        elif section in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            size = int(words[1]) * (count if section == "COLOR_SCALARS" else 4)
            self.numbers("unsigned_char" if self._binary else "float", size)
        elif section in ("BLANKING", "DIRECTION", "EXTENT"):
            raise InputError(f"Its {section} is not read. Save it as an unstructured grid.")
        else:
            raise ValueError(f"it has an unknown section {section[:30]!r}")


def _lattice(shape: list[int]) -> Block:
    """The cells between nodes numbered along x, then y, then z."""
    nodes = np.arange(math.prod(shape)).reshape(shape[::-1]).squeeze()
    windows = np.lib.stride_tricks.sliding_window_view(nodes, (2,) * nodes.ndim)
    kind = ("point", "interval", "quadrilateral", "hexahedron")[nodes.ndim]
    return Block(kind, windows.reshape(-1, 2**nodes.ndim))


def _lattice_points(shape: list[int], layout: dict[str, Array]) -> Array:
    origin = layout.get("ORIGIN", np.zeros(3))
    spacing = layout.get("SPACING", layout.get("ASPECT_RATIO", np.ones(3)))
    x, y, z = (
        layout.get(f"{name}_COORDINATES", origin[axis] + spacing[axis] * np.arange(shape[axis]))
        for axis, name in enumerate("XYZ")
    )
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3)
