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
from learnreg_fem.formats.meshes.cells import Block, unsupported
from learnreg_fem.formats.meshes.grid import Grid
from learnreg_fem.formats.meshes.numbers import Numbers, check_size, decode, integers
from learnreg_fem.formats.meshes.vtk_cells import vtk_cells

_OLD_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "idtype": "i4"}
_OLD_TYPES |= {"signed_char": "i1", "float": "f4", "double": "f8"}
_POLYGONAL = {"VERTICES": 2, "LINES": 3, "POLYGONS": 7}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_METADATA = re.compile(rb"\s*METADATA.*?\n\r?\n", re.DOTALL)
_WORDS = re.compile(rb"\n\s*(?!-?(?:nan|inf)\b)[^-+.\d\s]", re.IGNORECASE)


def read_vtk(path: Path) -> Grid:
    file = _File(path.read_bytes())
    layout: dict[str, Array] = {}
    shape: list[int] = []
    points, lists, types = np.empty((0, 3)), [], []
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
            case "POINTS", [length, kind]:
                points = file.numbers(kind, int(length), 3).astype(float)
            case "CELLS" | "VERTICES" | "LINES" | "POLYGONS" as section, [length, size]:
                lists.append(file.cells(int(length), int(size)))
                if section in _POLYGONAL:
                    types.append(np.full(len(lists[-1][0]), _POLYGONAL[section]))
            case "CELL_TYPES", [length]:
                types.append(file.numbers("int", int(length)).ravel())
            case "POINT_DATA" | "CELL_DATA" as section, [length]:
                on, count = section, int(length)
            case section, rest:
                arrays[on].update(file.arrays(section, rest, count))
    if len(lists) != len(types):
        raise EOFError("it has no cell types")
    cells = []
    if shape:
        block = _lattice(shape)
        cells = [(block, np.arange(len(block.nodes)))]
        points = points if len(points) else _lattice_points(shape, layout)
    elif lists:
        widths, nodes = map(np.concatenate, zip(*lists, strict=True))
        cells = vtk_cells(np.concatenate(types), np.cumsum(widths), nodes)
    return Grid(points, cells, arrays["POINT_DATA"], arrays["CELL_DATA"])


class _File:
    def __init__(self, content: bytes) -> None:
        if not content.startswith(b"# vtk"):
            raise InputError("It is not a legacy VTK file, or is truncated. Export it again.")
        _, _title, self._content = content.split(b"\n", 2)
        self._position = 0
        self._binary = self.words()[0].upper() == "BINARY"

    def words(self) -> list[str]:
        """The next line that is not blank."""
        if skipped := _METADATA.match(self._content, self._position):
            self._position = skipped.end()
        line = next(_LINE.finditer(self._content, self._position))
        self._position = line.end()
        return decode(line[1]).split()

    def numbers(self, kind: str, rows: int, width: int = 1) -> Array:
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
        if self._content.startswith(b"OFFSETS", self._position):
            offsets = integers(self.numbers(self.words()[1], length)).ravel()
            return np.diff(offsets), integers(self.numbers(self.words()[1], size)).ravel()
        # Before version 5, each cell's nodes follow their count.
        values = self.numbers("int", size).ravel()
        listed, heads = values.tolist(), [0]
        for _ in range(min(length, size)):
            heads.append(heads[-1] + 1 + listed[heads[-1]])
        return values[heads[:-1]], np.delete(values, heads[:-1])

    def arrays(self, section: str, words: list[str], count: int) -> Iterator[tuple[str, Array]]:
        if section == "FIELD":
            for _ in range(int(words[1])):
                name, width, rows, kind = self.words()
                yield unquote(name), self.numbers(kind, int(rows), int(width))
        elif section == "SCALARS":
            name, kind, width = [*words, "1"][:3]
            if self._content.startswith(b"LOOKUP_TABLE", self._position):
                self.words()
            yield unquote(name), self.numbers(kind, count, int(width))
        elif section in _COMPONENTS:
            yield unquote(words[0]), self.numbers(words[1], count, _COMPONENTS[section])
        elif section == "TEXTURE_COORDINATES":
            self.numbers(words[2], count, int(words[1]))
        elif section in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            size = int(words[1]) * (count if section == "COLOR_SCALARS" else 4)
            self.numbers("unsigned_char" if self._binary else "float", size)
        elif section == "TRIANGLE_STRIPS":
            raise unsupported("triangle strips")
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
