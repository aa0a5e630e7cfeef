"""VTK's cell types."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import DEGREES, Block, from_file_order, unsupported
from learnreg_fem.formats.meshes.data import distinct_rows

# For each shape: first the linear type, and last the full quadratic one and Lagrange's.
TYPES = {
    "point": (1,),
    "interval": (3, 35, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27, 74),
}
_SHAPES = {number: shape for shape, numbers in TYPES.items() for number in numbers}
_POLY_VERTEX, _POLYGON = 2, 7
# Pixels and voxels list their corners in Basix's order.
_AXIS_ALIGNED = {8: "quadrilateral", 11: "hexahedron"}


def vtk_cells(types: Array, ends: Array, connectivity: Array) -> list[tuple[Block, Array]]:
    """Blocks and their rows, from each cell's type and the end of its nodes in `connectivity`."""
    kinds = np.column_stack([types, np.diff(ends, prepend=0)])
    first, which = distinct_rows(kinds)
    cells = []
    for number, (kind, width) in enumerate(kinds[first].tolist()):
        rows = np.flatnonzero(which == number)
        if not 0 < width * len(rows) <= len(connectivity):
            raise ValueError("its offsets do not match its connectivity")
        cells.append((_block(kind, connectivity[ends[rows, None] + np.arange(-width, 0)]), rows))
    return cells


def _block(kind: int, nodes: Array) -> Block:
    count = nodes.shape[1]
    if kind == _POLY_VERTEX:
        return Block("point", nodes[:, :1])
    if kind == _POLYGON and count in (3, 4):
        return from_file_order("triangle" if count == 3 else "quadrilateral", nodes)
    if kind in _AXIS_ALIGNED and DEGREES[_AXIS_ALIGNED[kind]].get(count) == 1:
        return Block(_AXIS_ALIGNED[kind], nodes)
    if kind not in _SHAPES:
        raise unsupported(f"VTK cell type {kind}")
    return from_file_order(_SHAPES[kind], nodes)
