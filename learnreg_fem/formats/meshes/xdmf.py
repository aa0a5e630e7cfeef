"""XDMF with its data inline, in HDF5 or in binary files.

meshio reads one grid only, while DOLFINx writes tags and functions as further grids.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import (
    Block,
)
from learnreg_fem.formats.meshes.data import MeshData, Tagged, highest, joined
from learnreg_fem.formats.meshes.grid import Arrays, Grid, Names, names_tags
from learnreg_fem.formats.meshes.numbers import integers, parse
from learnreg_fem.formats.meshes.pieces import merged
from learnreg_fem.formats.meshes.xdmf_cells import xdmf_cells
from learnreg_fem.formats.meshes.xdmf_items import Document, not_read, setting

# A Set travels as an array of zeros and ones, which this before its name marks as no field.
_SET = "vtkSet:"


def read_xdmf_mesh(path: Path) -> MeshData:
    """The first grid, with the tags of every grid on the same points."""
    file = _File(path)
    main, *others = map(file.whole, file.grids)
    data = main.mesh(file.names())
    for pieces, grid in zip(file.grids[1:], others, strict=True):
        first = pieces[0]
        if np.array_equal(grid.points, main.points, equal_nan=True):
            of_tags = file.has_own_cells(first) and first.find("Time") is None
            grid.add_groups(data, file.names(), of_tags=of_tags)
            data.blocks.extend(block for block, _ in grid.cells if of_tags)
        elif _extends(grid, main):
            raise InputError(
                f"Its grid {first.get('Name', '')!r} is a second mesh. Keep one, or put both in a "
                'Grid with GridType="Collection" and CollectionType="Spatial".'
            )
        else:
            data.notes.append(
                f"Its grid {first.get('Name', '')!r} has other nodes, and was left out."
            )
    for grid in main, *others:
        if np.array_equal(grid.points, main.points, equal_nan=True):
            _add_sets(data, grid)
    return data


def read_xdmf_arrays(path: Path) -> Arrays:
    """The arrays of all grids; of a time series, the last step."""
    file = _File(path)
    return {name: found for grid in file.grids for name, found in file.whole(grid).arrays().items()}


def _extends(grid: Grid, main: Grid) -> bool:
    """Whether `grid` is a further part, and not a submesh, sensors or another mesh of the body."""
    ours, theirs = (highest([block for block, _ in g.cells])[0].dimension for g in (main, grid))
    if theirs < ours or grid.points.shape[1] != main.points.shape[1]:
        return theirs >= ours
    low, high = main.points.min(axis=0), main.points.max(axis=0)
    return bool((abs(grid.points - (low + high) / 2) > 0.501 * (high - low)).any())


def _add_sets(data: MeshData, grid: Grid) -> None:
    nodes = np.arange(len(grid.points))
    kinds = (
        (grid.cell_arrays, grid.cells),
        (grid.point_arrays, [(Block("point", nodes[:, None]), nodes)]),
    )
    for arrays, cells in kinds:
        for name in (name for name in arrays if _SET in name):
            blocks = joined(b[arrays[name].ravel()[rows] > 0].straightened() for b, rows in cells)
            for dimension in sorted({block.dimension for block in blocks}):
                tag = max([0, *(group.tag for group in data.groups)]) + 1
                members = [block for block in blocks if block.dimension == dimension]
                data.groups.append(Tagged(name.removeprefix(_SET) or None, tag, members))


def _leaves(element: Element) -> Iterator[Element]:
    """The grids that a collection has now: all its pieces, or its last step."""
    kind, members = setting(element, "GridType", "Type"), element.findall("Grid")
    if kind == "subset":
        raise not_read(f"the Subset grid {element.get('Name', '')!r}")
    if not members and kind not in ("collection", "tree"):
        yield element
    times = {time.get("Value") for time in element.iterfind("Grid/Time")}
    in_time = setting(element, "CollectionType", default="temporal" if len(times) > 1 else "")
    for member in members[-1:] if in_time == "temporal" else members:
        yield from _leaves(member)


class _File:
    """`grids` has the pieces of each of the file's grids."""

    def __init__(self, path: Path) -> None:
        self._document = Document(path)
        self._root = root = self._document.root
        self._every = list(root.iter("Grid"))
        tops = [
            grid
            for parent in root.iter()
            if parent.tag != "Grid"
            for grid in parent.findall("Grid")
        ]
        self.grids = [pieces for grid in tops if (pieces := list(_leaves(grid)))]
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

    def whole(self, pieces: list[Element]) -> Grid:
        return merged([self._grid(piece) for piece in pieces])

    def has_own_cells(self, grid: Element) -> bool:
        """Whether no earlier grid has this one's topology."""
        topology = grid.find("Topology")
        return topology is not None and grid is next(g for g in self._every if topology in list(g))

    def _grid(self, grid: Element) -> Grid:
        points, single = self._points(self._part(grid, "Geometry"))
        cells = xdmf_cells(self._document, self._part(grid, "Topology"), len(points))
        counts = {"node": len(points), "cell": Grid(points, cells).cell_count}
        arrays: dict[str, dict[str, Array]] = {"node": {}, "cell": {}}
        for attribute in grid.iterfind("Attribute[DataItem]"):
            name, centre = attribute.get("Name", ""), setting(attribute, "Center", default="node")
            item = attribute.findall("DataItem")[0]
            # A derived field is of no use to the mesh, and must not keep it from loading.
            if centre in arrays and (names_tags(name) or setting(item, "ItemType") != "function"):
                arrays[centre][name] = self._document.array(item)
            elif centre == "grid" and names_tags(name):
                arrays["cell"][name] = self._document.array(item).repeat(counts["cell"])
            elif centre in ("face", "edge") and names_tags(name):
                raise not_read(f"the tags {name!r} with the Center {attribute.get('Center')}")
        for members in grid.iterfind("Set"):
            name, centre = members.get("Name", ""), setting(members, "SetType", "Type")
            if centre not in arrays:
                raise not_read(f"the Set {name!r} of the type {centre!r}")
            chosen = arrays[centre].setdefault(_SET + name, np.zeros(counts[centre]))
            chosen[integers(self._document.array(members.findall("DataItem")[0]))] = 1
        return Grid(points, cells, arrays["node"], arrays["cell"], single)

    def _part(self, grid: Element, tag: str) -> Element:
        """A grid's own geometry or topology, or else the file's first."""
        for source in (grid, *self._every):
            if (part := source.find(tag)) is not None:
                return part
        raise InputError(f"It has no {tag.lower()}. Write the mesh to the same file.")

    def _points(self, geometry: Element) -> tuple[Array, bool]:
        """The nodes, and whether they are declared to have single precision."""
        kind = setting(geometry, "GeometryType", "Type", default="xyz").upper()
        if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"Its geometry has type {kind}. Export an unstructured grid.")
        items = geometry.findall("DataItem")
        columns = [self._document.array(item) for item in items]
        width = len(kind.replace("_", ""))
        if len(items) == 1 and columns[0].ndim == 2 and columns[0].shape[1] not in (1, width):
            raise ValueError(f"its geometry has type {kind}, but {columns[0].shape[1]} columns")
        points = np.column_stack([c.ravel() for c in columns]).astype(float).reshape(-1, width)
        origin = np.pad(parse(geometry.get("Origin", "")), (0, 3))[:width]
        in_text = setting(items[0], "Format", default="xml") == "xml" and not len(items[0])
        declared = in_text and items[0].get("Precision") == "4"
        return points + origin, declared or columns[0].dtype.str.endswith("f4")
