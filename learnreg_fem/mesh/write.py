"""One ParaView file with a mesh and functions on it."""

import base64
import zlib
from collections.abc import Mapping
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from dolfinx import fem

from learnreg_fem._archive import replacing
from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array, PathLike
from learnreg_fem.formats.meshes.cells import node_order
from learnreg_fem.formats.meshes.data import MeshData
from learnreg_fem.formats.meshes.vtk_cells import TYPES
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.mesh.domain import Domain

_VTK_NUMBERS = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def write_vtu(path: PathLike, domain: Domain, fields: Mapping[str, fem.Function]) -> None:
    """Write Lagrange functions at the mesh's nodes and DG0 functions on its cells. Collective.

    Vectors in 2D get a third component of zero, which ParaView needs to draw them.
    """
    collector = Collector(domain.mesh)
    data = collector.mesh()
    arrays = {name: collector.values(function) for name, function in fields.items()}

    def write() -> None:
        with replacing(path) as file:
            ElementTree(_document(data, arrays)).write(file, "utf-8", xml_declaration=True)

    on_root(domain.comm, write)


def _document(data: MeshData, arrays: Mapping[str, tuple[Array, bool]]) -> Element:
    (cells,) = data.blocks
    count, width = cells.nodes.shape
    root = Element(
        "VTKFile",
        type="UnstructuredGrid",
        # Older versions order the nodes of cubic hexahedra differently; meshio reads no newer.
        version="2.2" if cells.shape == "hexahedron" and cells.degree > 2 else "1.0",
        byte_order="LittleEndian",
        header_type="UInt64",
        compressor="vtkZLibDataCompressor",
    )
    grid = SubElement(root, "UnstructuredGrid")
    piece = SubElement(
        grid, "Piece", NumberOfPoints=f"{len(data.points)}", NumberOfCells=f"{count}"
    )
    _add(SubElement(piece, "Points"), "Points", _in_3d(data.points))
    table = SubElement(piece, "Cells")
    in_vtk_order = cells.nodes[:, np.argsort(node_order(cells.shape, width, "vtk"))]
    _add(table, "connectivity", in_vtk_order.ravel())
    _add(table, "offsets", width * np.arange(1, count + 1))
    kind = list(TYPES[cells.shape])[(0, -2, -1)[cells.degree - 1]]
    _add(table, "types", np.full(count, kind, dtype=np.uint8))
    on_points, on_cells = SubElement(piece, "PointData"), SubElement(piece, "CellData")
    for name, (values, nodal) in arrays.items():
        values = _in_3d(values) if values.shape[1] == 2 else values
        _add(on_points if nodal else on_cells, name, values.astype(float))
    indent(root)
    return root


def _add(parent: Element, name: str, values: Array) -> None:
    kind = _VTK_NUMBERS[values.dtype.name]
    array = SubElement(parent, "DataArray", type=kind, Name=name, format="binary")
    if values.size > len(values):
        array.set("NumberOfComponents", str(values.shape[1]))
    packed = zlib.compress(values.astype(values.dtype.newbyteorder("<")).tobytes())
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], dtype="<u8")
    array.text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed)).decode()


def _in_3d(vectors: Array) -> Array:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])
