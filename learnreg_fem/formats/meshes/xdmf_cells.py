"""XDMF's cell types."""

from xml.etree.ElementTree import Element

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import (
    Block,
    chain,
    from_file_order,
    reference_corners,
    unsupported,
)
from learnreg_fem.formats.meshes.numbers import integers
from learnreg_fem.formats.meshes.xdmf_items import Document, not_read, setting

# By the first letters of a topology type, since writers abbreviate them.
_SHAPES = {
    "polyv": "point",
    "polyl": "polyline",
    "polyg": "polygon",
    "edge": "interval",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
    "wedge": "prism",
    "pyramid": "pyramid",
}
# In a mixed topology. The first three have their node count in the data.
_CODES = {
    1: ("point", 0),
    2: ("polyline", 0),
    3: ("polygon", 0),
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


def xdmf_cells(document: Document, topology: Element, count: int) -> list[tuple[Block, Array]]:
    """Blocks and their rows, from a Topology on `count` nodes."""
    name = topology.get("TopologyType") or topology.attrib["Type"]
    kind, item = name.lower(), topology.find("DataItem")
    shape = next((s for start, s in _SHAPES.items() if kind.startswith(start)), None)
    if (shape is None and kind != "mixed") or "spectral" in kind or kind.endswith("_64"):
        raise unsupported(f"XDMF topology {name}")
    if topology.get("Order"):
        raise not_read("a Topology with its own Order of nodes")
    base = int(setting(topology, "BaseOffset", "Offset", default="0"))
    # Without a list, the cells take the nodes in turn.
    nodes = base + np.arange(count) if item is None else integers(document.array(item))
    if shape is None:
        return _mixed(nodes.ravel().tolist(), base)
    stated = setting(topology, "NumberOfElements", "Dimensions").split()[:1]
    if nodes.ndim != 2 or nodes.shape[1] == 1:
        width = topology.get("NodesPerElement") or kind.partition("_")[2]
        corners = {"polyline": 2, "polygon": 3}.get(shape) or len(reference_corners(shape))
        nodes = nodes.reshape(-1, int(width or corners))
    if stated and int(stated[0]) != len(nodes):
        raise ValueError(f"it declares {stated[0]} cells, and lists {len(nodes)}")
    return [_block(shape, nodes - base, np.arange(len(nodes)))]


def _block(shape: str, nodes: Array, rows: Array) -> tuple[Block, Array]:
    if shape in ("point", "polyline"):
        return chain("point" if shape == "point" else "interval", nodes, rows)
    if shape == "polygon":
        if nodes.shape[1] not in (3, 4):
            raise unsupported(f"Polygon of {nodes.shape[1]} nodes")
        shape = "triangle" if nodes.shape[1] == 3 else "quadrilateral"
    return from_file_order(shape, nodes), rows


def _mixed(values: list[int], base: int) -> list[tuple[Block, Array]]:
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
    return [_block(shape, table[:, 1:] - base, table[:, 0]) for shape, table in tables]
