"""XDMF with its data inline, in HDF5 or in binary files.

meshio reads one grid only, while DOLFINx writes tags and functions as further grids.
"""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, from_file_order, reference_corners, unsupported
from learnreg_fem.formats.meshes.data import MeshData, Tagged
from learnreg_fem.formats.meshes.grid import Arrays, Grid, Names
from learnreg_fem.formats.meshes.numbers import check_bytes, integers, parse

# By the first letters of a topology type, since writers abbreviate them.
_SHAPES = {
    "polyv": "point",
    "polyl": "interval",
    "edge": "interval",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# In a mixed topology. The first two have their node count in the data.
_CODES = {
    1: ("point", 0),
    2: ("interval", 0),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    39: ("pyramid", 13),
    40: ("prism", 15),
    41: ("prism", 18),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read_xdmf_mesh(path: Path) -> MeshData:
    """The first grid, with the tags of every grid on the same points."""
    file = _File(path)
    main, *others = (file.grid(element) for element in file.grids)
    groups: list[Tagged] = []
    blocks = [block for block, _ in main.cells]
    main.add_groups(groups, file.names())
    for element, grid in zip(file.grids[1:], others, strict=True):
        if np.array_equal(grid.points, main.points, equal_nan=True):
            of_tags = element.find("Topology") is not None and element.find("Time") is None
            grid.add_groups(groups, file.names(), of_tags=of_tags)
            blocks += [block for block, _ in grid.cells if of_tags]
    return MeshData(main.points, blocks, groups)


def read_xdmf_arrays(path: Path) -> Arrays:
    """The arrays of all grids; of a time series, the last step."""
    file = _File(path)
    return {name: found for grid in file.grids for name, found in file.grid(grid).arrays().items()}


class _File:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._root = ElementTree.fromstring(path.read_bytes())
        self._every = [grid for grid in self._root.iter("Grid") if grid.find("Grid") is None]
        superseded = {
            step
            for series in self._root.iterfind(".//Grid[@CollectionType='Temporal']")
            for step in series.findall("Grid")[:-1]
        }
        self.grids = [grid for grid in self._every if grid not in superseded]
        if not self.grids:
            raise InputError("It holds no grid. Write the mesh to it.")

    def names(self) -> Names:
        """The names of Gmsh's physical groups, which meshio keeps as XML within the XML."""
        texts = [(note.text or "").strip() for note in self._root.iter("Information")]
        return {
            (int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"]
            for text in texts
            if text.startswith("<main>")
            for entry in ElementTree.fromstring(text).iterfind("map[@dim]")
        }

    def grid(self, grid: Element) -> Grid:
        geometry = self._part(grid, "Geometry")
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"Its geometry has type {kind}. Export an unstructured grid.")
        columns = [self._data(item).ravel() for item in geometry.iterfind("DataItem")]
        points = np.column_stack(columns).astype(float).reshape(-1, len(kind.replace("_", "")))
        arrays: dict[str, dict[str, Array]] = {"Node": {}, "Cell": {}}
        for attribute in grid.iterfind("Attribute"):
            centre = attribute.get("Center", "Node")
            if centre in arrays:
                arrays[centre][attribute.get("Name", "")] = self._data(attribute[0])
        cells = self._cells(self._part(grid, "Topology"))
        return Grid(points, cells, arrays["Node"], arrays["Cell"])

    def _part(self, grid: Element, tag: str) -> Element:
        """A grid's own geometry or topology, or that of the grid it refers to, or the first."""
        pointers = " ".join(value for child in grid for value in child.attrib.values())
        names = re.findall(r"@Name=['\"]([^'\"]*)", pointers)
        for source in (grid, *(g for g in self._every if g.get("Name") in names), *self._every):
            part = source.find(f"{tag}[DataItem]")
            if part is not None:
                return part
        raise InputError(f"It has no {tag.lower()}. Write the mesh to the same file.")

    def _cells(self, topology: Element) -> list[tuple[Block, Array]]:
        kind = topology.get("TopologyType") or topology.attrib["Type"]
        nodes = integers(self._data(topology.findall("DataItem")[0]))
        if kind.lower() == "mixed":
            return _mixed(nodes.ravel().tolist())
        shape = next((s for start, s in _SHAPES.items() if kind.lower().startswith(start)), None)
        if shape is None:
            raise unsupported(f"XDMF topology {kind}")
        if nodes.ndim != 2:
            stated = topology.get("NodesPerElement") or kind.partition("_")[2]
            nodes = nodes.reshape(-1, int(stated or len(reference_corners(shape))))
        nodes = nodes - int(topology.get("BaseOffset", 0))
        return [(from_file_order(shape, nodes), np.arange(len(nodes)))]

    def _data(self, item: Element) -> Array:
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if storage == "HDF":
            name, _, dataset = text.rpartition(":")
            with h5py.File(self._beside(name), "r", locking=False) as file:
                check_bytes(file[dataset].nbytes, f"Its array {dataset}")
                return file[dataset][()]
        number = item.get("NumberType") or item.get("DataType") or "Float"
        if storage == "Binary":
            order = ">" if item.get("Endian") == "Big" else "<"
            kind = f"{order}{number[0].lower()}{item.get('Precision', 4)}"
            check_bytes(self._beside(text).stat().st_size, f"Its data file {text}")
            values = np.fromfile(self._beside(text), kind)
        else:
            values = parse(text) if number == "Float" else integers(parse(text))
        return values.reshape([int(length) for length in item.attrib["Dimensions"].split()])

    def _beside(self, name: str) -> Path:
        # Some writers record a folder that the files have since left.
        for path in self._folder / name, self._folder / Path(name).name:
            if path.is_file():
                return path
        raise InputError(f"Its data file {name} is missing. Put it in the same folder.")


def _mixed(values: list[int]) -> list[tuple[Block, Array]]:
    """Cells from a list in which each starts with its type."""
    kinds: dict[tuple[str, int], list[list[int]]] = {}
    position = row = 0
    while position < len(values):
        if values[position] not in _CODES:
            raise unsupported(f"XDMF cell type {values[position]}")
        shape, count = _CODES[values[position]]
        if not count:
            position += 1
            count = max(values[position], 0)
        nodes = values[position + 1 : position + 1 + count]
        kinds.setdefault((shape, count), []).append([row, *nodes])
        position, row = position + 1 + count, row + 1
    tables = [(shape, np.array(rows)) for (shape, _), rows in kinds.items()]
    return [(from_file_order(shape, table[:, 1:]), table[:, 0]) for shape, table in tables]
