"""VTK's XML format for unstructured grids, in all its encodings.

meshio refuses the version that DOLFINx and ParaView write.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import distinct_rows
from learnreg_fem.formats.meshes.grid import Grid
from learnreg_fem.formats.meshes.numbers import ByteOrder, check_bytes, integers, parse
from learnreg_fem.formats.meshes.vtk_cells import vtk_cells

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtu(path: Path) -> Grid:
    file = _File(path.read_bytes())
    pieces = [file.grid(piece) for piece in file.root.iterfind("UnstructuredGrid/Piece")]
    if not pieces:
        raise InputError("It holds no unstructured grid. Save it from ParaView as one.")
    return pieces[0] if len(pieces) == 1 else _merged(pieces)


class _File:
    def __init__(self, content: bytes) -> None:
        self._appended, self._raw = b"", False
        # Raw appended data are not valid XML.
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", content):
            end = content.rfind(b"</AppendedData>")
            if end < 0:
                raise EOFError("its appended data have no end")
            self._appended, self._raw = content[start.end() : end], b"raw" in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(content)
        self._order: ByteOrder = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = self._type(self.root.get("header_type", "UInt32"))
        offsets = sorted({int(array.get("offset", 0)) for array in self.root.iter("DataArray")})
        self._ends = dict(zip(offsets, [*offsets[1:], len(self._appended)], strict=False))

    def grid(self, piece: Element) -> Grid:
        def section(name: str) -> dict[str, Array]:
            arrays = [a for a in piece.iterfind(f"{name}/DataArray") if a.get("type") != "String"]
            return {array.get("Name", ""): self._array(array) for array in arrays}

        (points,) = section("Points").values()
        points = points.astype(float).reshape(int(piece.attrib["NumberOfPoints"]), 3)
        cells = []
        if count := int(piece.get("NumberOfCells", 0)):
            table = {name: integers(values).ravel() for name, values in section("Cells").items()}
            ends, types = table["offsets"].reshape(count), table["types"].reshape(count)
            cells = vtk_cells(types, ends, table["connectivity"])
        return Grid(points, cells, section("PointData"), section("CellData"))

    def _type(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(self._order)

    def _array(self, array: Element) -> Array:
        kind = self._type(array.attrib["type"])
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if array.get("format", "ascii") == "ascii":
            values = parse(text) if kind.kind == "f" else integers(parse(text))
        elif array.get("format") == "appended":
            offset = int(array.attrib["offset"])
            stored = self._appended[offset : self._ends[offset]]
            values = np.frombuffer(self._unpack(stored if self._raw else _decode(stored)), kind)
        else:
            values = np.frombuffer(self._unpack(_decode(text)), kind)
        return values.reshape(-1, int(array.get("NumberOfComponents") or 1))

    def _unpack(self, stored: bytes) -> bytes:
        """The bytes after a header, which gives their length or lists their compressed blocks."""
        first, step = int(np.frombuffer(stored, self._count, 1)[0]), self._count.itemsize
        compressor = self.root.get("compressor")
        if not compressor:
            return stored[step : step + first]
        if compressor not in _DECOMPRESSORS:
            raise InputError(f"It is packed with {compressor}. Save it with ZLib compression.")
        _, block_size, _, *lengths = np.frombuffer(stored, self._count, 3 + first).tolist()
        check_bytes(first * block_size, "One of its arrays")
        blocks, start = [], step * (3 + first)
        for length in lengths:
            packed, start = stored[start : start + length], start + length
            blocks.append(_DECOMPRESSORS[compressor]().decompress(packed, block_size + 1))
        return b"".join(blocks)


def _decode(text: bytes) -> bytes:
    """Writers may encode the header and the data apart, each with its own padding."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _merged(pieces: list[Grid]) -> Grid:
    """One grid, joined where the pieces have nodes at the same place."""
    points = np.concatenate([piece.points for piece in pieces])
    first, numbers = distinct_rows(points)
    cells, node, row = [], 0, 0
    for piece in pieces:
        cells += [(Block(b.shape, numbers[node + b.nodes]), row + rows) for b, rows in piece.cells]
        node += len(piece.points)
        row += sum(len(rows) for _, rows in piece.cells)
    point_arrays = {
        name: np.concatenate([piece.point_arrays[name] for piece in pieces])[first]
        for name in pieces[0].point_arrays
    }
    cell_arrays = {
        name: np.concatenate([piece.cell_arrays[name] for piece in pieces])
        for name in pieces[0].cell_arrays
    }
    return Grid(points[first], cells, point_arrays, cell_arrays)
