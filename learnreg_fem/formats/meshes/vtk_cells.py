"""VTK's cell types."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, chain, from_file_order, lagrange, unsupported
from learnreg_fem.formats.meshes.data import distinct_rows

# For each shape, its types with their numbers of nodes: first the linear one, and last the full
# quadratic one and Lagrange's.
TYPES: dict[str, dict[int, tuple[int, ...]]] = {
    "point": {1: (1,)},
    "interval": {3: (2,), 35: (4,), 21: (3,), 68: (2, 3, 4)},
    "triangle": {5: (3,), 22: (6,), 69: (3, 6, 10)},
    "quadrilateral": {9: (4,), 23: (8,), 28: (9,), 70: (4, 9, 16)},
    "tetrahedron": {10: (4,), 24: (10,), 71: (4, 10, 20)},
    "hexahedron": {12: (8,), 25: (20,), 29: (27,), 72: (8, 27, 64)},
    "prism": {13: (6,), 26: (15,), 32: (18,), 73: (6, 18)},
    "pyramid": {14: (5,), 27: (13,), 74: (5, 13, 14)},
}
_SHAPES = {
    (number, count): shape
    for shape, numbers in TYPES.items()
    for number, counts in numbers.items()
    for count in counts
}
_SHAPES |= {(7, 3): "triangle", (7, 4): "quadrilateral"}
# Poly-vertices, polylines and triangle strips are chains of cells.
_CHAINS = {2: "point", 4: "interval", 6: "triangle"}
# Pixels and voxels list their corners in Basix's order.
_AXIS_ALIGNED = {(8, 4): "quadrilateral", (11, 8): "hexahedron"}
_NAMES = {0: "empty cell", 7: "polygon", 42: "polyhedron"}
_NAMES |= dict.fromkeys(range(68, 75), "Lagrange cell") | dict.fromkeys(
    range(75, 82), "Bezier cell"
)
_LAGRANGE_HEXAHEDRON = 72


def vtk_cells(
    types: Array, ends: Array, connectivity: Array, points: Array
) -> list[tuple[Block, Array]]:
    """Blocks and their rows, from each cell's type and the end of its nodes in `connectivity`."""
    if len(ends) and ends[-1] != len(connectivity):
        raise ValueError("its offsets do not match its connectivity")
    kinds = np.column_stack([types, np.diff(ends, prepend=0)])
    first, which = distinct_rows(kinds)
    cells = []
    for number, (kind, width) in enumerate(kinds[first].tolist()):
        rows = np.flatnonzero(which == number)
        if not 0 <= width * len(rows) <= len(connectivity):
            raise ValueError("its offsets do not match its connectivity")
        nodes = connectivity[ends[rows, None] + np.arange(-width, 0)]
        if kind in _CHAINS:
            cells.append(chain(_CHAINS[kind], nodes, rows))
        elif (kind, width) in _AXIS_ALIGNED:
            cells.append((Block(_AXIS_ALIGNED[kind, width], nodes), rows))
        elif kind == _LAGRANGE_HEXAHEDRON and width in (27, 64):
            cells.append((_untwisted(nodes, points), rows))
        elif (kind, width) in _SHAPES:
            cells.append((from_file_order(_SHAPES[kind, width], nodes), rows))
        else:
            raise unsupported(
                f"VTK cell type {kind}, a {_NAMES.get(kind, 'cell')} of {width} nodes"
            )
    return cells


def _untwisted(nodes: Array, points: Array) -> Block:
    """Lagrange hexahedra, whose last two upright edges changed places in file version 2.1.

    Writers other than VTK's keep to no version, so the order that bends the cells less is taken.
    """
    inner = 1 if nodes.shape[1] == 27 else 2
    last = np.arange(8 + 10 * inner, 8 + 12 * inner)
    swapped = nodes.copy()
    swapped[:, last] = nodes[:, np.roll(last, inner)]

    def bend(block: Block) -> float:
        straight = block.straightened().positions(points, lagrange(block.shape, inner + 1).points)
        return float(np.square(points[block.nodes] - straight).sum())

    return min((from_file_order("hexahedron", order) for order in (nodes, swapped)), key=bend)
