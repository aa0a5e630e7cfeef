"""VTK's cell types, and its legacy file format through meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path

import meshio
import numpy as np
from meshio._vtk_common import meshio_to_vtk_type

from learnreg_fem._types import Array
from learnreg_fem.fem.meshes.cells import DEGREES, Block, from_file_order, unsupported
from learnreg_fem.fem.meshes.formats.grid import Grid

# For each shape: the linear type first, and Lagrange's, of any degree, last.
TYPES = {
    "point": (1,),
    "interval": (3, 21, 35, 68),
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


def vtk_block(kind: int, nodes: Array) -> Block:
    """The block of cells of a VTK type."""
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


def read_vtk(path: Path) -> Grid:
    # meshio.read would exit on an error. This prints when it skips cells.
    with redirect_stderr(io.StringIO()) as printed:
        mesh = meshio.vtk.read(path)
    if skipped := re.search(r"cannot handle \(type (\d+)", " ".join(printed.getvalue().split())):
        raise unsupported(f"VTK cell type {skipped[1]}")
    cells, start = [], 0
    for block in mesh.cells:
        nodes = block.data.astype(np.int64)
        cells.append(
            (vtk_block(meshio_to_vtk_type[block.type], nodes), start + np.arange(len(nodes)))
        )
        start += len(nodes)
    cell_arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    return Grid(mesh.points.astype(float), cells, mesh.point_data, cell_arrays)
