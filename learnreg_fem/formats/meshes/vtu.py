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
from learnreg_fem.formats.meshes.grid import Grid
from learnreg_fem.formats.meshes.numbers import ByteOrder, bits, check_bytes, integers, parse
from learnreg_fem.formats.meshes.pieces import merged
from learnreg_fem.formats.meshes.vtk_cells import vtk_cells

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtu(path: Path) -> Grid:
    file = _File(path.read_bytes())
    pieces = file.root.findall("UnstructuredGrid/Piece")
    if not pieces:
        raise InputError("It holds no unstructured grid. Save it from ParaView as one.")
    # A rank that had no cells writes an empty piece.
    filled = [piece for piece in pieces if int(piece.attrib["NumberOfPoints"])]
    return merged([file.grid(piece) for piece in filled]) if filled else Grid(np.empty((0, 3)), [])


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
        def section(name: str, rows: int = 0) -> dict[str, Array]:
            arrays = [a for a in piece.iterfind(f"{name}/DataArray") if a.get("type") != "String"]
            return {array.get("Name", ""): self._array(array, rows) for array in arrays}

        (points,) = section("Points").values()
        points = points.astype(float).reshape(int(piece.attrib["NumberOfPoints"]), -1)
        if points.shape[1] not in (2, 3):
            raise ValueError("it has other points than it declares")
        cells = []
        if count := int(piece.get("NumberOfCells", 0)):
            table = {name: integers(values).ravel() for name, values in section("Cells").items()}
            ends, types = table["offsets"].reshape(count), table["types"].reshape(count)
            cells = vtk_cells(types, ends, table["connectivity"], points)
        single = piece.find("Points/DataArray[@type='Float32']") is not None
        on_points, on_cells = section("PointData", len(points)), section("CellData", count)
        return Grid(points, cells, on_points, on_cells, single)

    def _type(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(self._order)

    def _array(self, array: Element, rows: int) -> Array:
        name, width = array.attrib["type"], int(array.get("NumberOfComponents") or 1)
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        if array.get("format", "ascii") == "ascii":
            return (parse(text) if "float" in name.lower() else integers(parse(text))).reshape(
                -1, width
            )
        if array.get("format") == "appended":
            offset = int(array.attrib["offset"])
            stored = self._appended[offset : self._ends[offset]]
            content = self._unpack(stored if self._raw else _decode(stored))
        else:
            content = self._unpack(_decode(text))
        if name == "Bit":
            return bits(content)[: rows * width].reshape(-1, width)
        return np.frombuffer(content, self._type(name)).reshape(-1, width)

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
