"""VTK and XDMF files as meshio, DOLFINx and ParaView write them."""

import base64

import meshio
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx import mesh as dmesh
from dolfinx.cpp.io import perm_gmsh, perm_vtk
from mesh_tools import FILES, PLATE, measures

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem.formats.meshes.cells import DEGREES, node_order
from learnreg_fem.mesh import describe_mesh, read_arrays, read_mesh


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_node_orders_are_those_of_dolfinx(shape):
    # The last count of each degree is that of the full cell.
    for count in {degree: count for count, degree in DEGREES[shape].items()}.values():
        kind = dmesh.to_type(shape)
        assert node_order(shape, count, "vtk").tolist() == list(perm_vtk(kind, count))
        if count != 64:
            assert node_order(shape, count, "gmsh").tolist() == list(perm_gmsh(kind, count))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"compression": None}),
        ("a.vtu", {"compression": "zlib", "header_type": "UInt64"}),
        ("a.vtu", {"compression": "lzma"}),
        ("a.vtk", {"binary": False}),
        ("a.vtk", {"binary": True}),
        ("a.vtk", {"file_format": "vtk42"}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "HDF"}),
        ("a.xdmf", {"data_format": "Binary"}),
    ],
)
def test_the_plate_converted_by_meshio(tmp_path, name, options):
    source = meshio.read(PLATE, "gmsh")
    heights = [source.points[block.data, 1].mean(axis=1) for block in source.cells]
    meshio.Mesh(
        source.points,
        source.cells,
        point_data={"position": source.points},
        cell_data=source.cell_data | {"height": heights},
    ).write(tmp_path / name, **options)
    groups = describe_mesh(read_mesh(PLATE))["groups"]
    expected = {(group["dimension"], group["tag"]): group["measure"] for group in groups}
    assert measures(read_mesh(tmp_path / name)) == pytest.approx(expected)
    arrays = read_arrays(tmp_path / name)
    np.testing.assert_array_equal(*arrays["position"])
    centres, values = arrays["height"]
    assert len(values) == len(source.cells_dict["triangle"])
    np.testing.assert_allclose(centres[:, 1], values)


@pytest.mark.parametrize("encoding", [io.XDMFFile.Encoding.HDF5, io.XDMFFile.Encoding.ASCII])
@pytest.mark.parametrize("source", [PLATE, FILES / "hexahedron-2.msh"])
def test_tags_and_functions_written_by_dolfinx(tmp_path, source, encoding):
    domain, path = read_mesh(source), tmp_path / "a.xdmf"
    mesh, d = domain.mesh, domain.dimension
    function = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="u")
    cells, facets = domain.groups[-1], domain.groups[0]
    with io.XDMFFile(mesh.comm, path, "w", encoding) as file:
        file.write_mesh(mesh)
        for name, group, tag in ("a", cells, 0), ("b", facets, 7), ("c", facets, 7):
            tags = dmesh.meshtags(mesh, group.dimension, group.entities, tag)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
        for time in 1, 2:
            function.interpolate(lambda x, time=time: time * x[0])
            file.write_function(function, time)
    side, *_, region = measures(domain).values()
    expected = {(d, 0): region, (d - 1, 7): side, (d - 1, "c.7"): side}
    assert measures(read_mesh(path)) == pytest.approx(expected, rel=1e-5)
    centres, values = read_arrays(path)["u"]
    np.testing.assert_allclose(values, 2 * centres[:, 0], rtol=1e-4)


def test_xdmf_without_its_data_file(tmp_path):
    meshio.write_points_cells(tmp_path / "a.xdmf", np.eye(3), [("triangle", [[0, 1, 2]])])
    data = tmp_path / "a.h5"
    data.write_bytes(data.read_bytes()[:500])
    with pytest.raises(InputError, match="truncated"):
        read_mesh(tmp_path / "a.xdmf")
    data.unlink()
    with pytest.raises(InputError, match=r"a\.h5 is missing"):
        read_mesh(tmp_path / "a.xdmf")


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_appended_big_endian_data_in_two_pieces(tmp_path, encoding):
    appended = b""

    def array(name, kind, values, components=1):
        nonlocal appended
        body = np.array(values, np.dtype(kind.lower()).newbyteorder(">")).tobytes()
        stored, offset = len(body).to_bytes(4, "big") + body, len(appended)
        appended += stored if encoding == "raw" else base64.b64encode(stored)
        return (
            f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" '
            f'format="appended" offset="{offset}"/>'
        )

    pieces = "".join(
        f"""<Piece NumberOfPoints="3" NumberOfCells="1">
        <Points>{array("Points", "Float32", [0, 0, 0, x, 0, 0, 0, 1, 0], 3)}</Points>
        <Cells>{array("connectivity", "Int32", [0, 1, 2])}{array("offsets", "Int32", [3])}
        {array("types", "UInt8", [5])}</Cells>
        <CellData>{array("MaterialID", "Int16", [tag])}</CellData></Piece>"""
        for tag, x in [(1, 2), (2, -1)]
    )
    (path := tmp_path / "a.vtu").write_bytes(
        f'<VTKFile byte_order="BigEndian"><UnstructuredGrid>{pieces}</UnstructuredGrid>'
        f'<AppendedData encoding="{encoding}">\n_'.encode()
        + appended
        + b"\n</AppendedData></VTKFile>"
    )
    domain = read_mesh(path)
    assert len(domain.mesh.geometry.x) == 4
    assert measures(domain) == pytest.approx({(2, 1): 1, (2, 2): 0.5})


def legacy(folder, text):
    (folder / "a.vtk").write_text(f"# vtk DataFile Version 3.0\n\nASCII\nDATASET {text}\n")
    return folder / "a.vtk"


def test_an_image(tmp_path):
    path = legacy(
        tmp_path,
        "STRUCTURED_POINTS\nDIMENSIONS 3 2 1\nORIGIN 1 0 0\nSPACING 1 3 1\n"
        "POINT_DATA 6\nSCALARS x%20plus%20y float\nLOOKUP_TABLE default\n1 2 3 4 5\nnan",
    )
    assert describe_mesh(read_mesh(path))["measure"] == pytest.approx(6)
    points, values = read_arrays(path)["x plus y"]
    np.testing.assert_array_equal(values, [*points[:5].sum(axis=1), np.nan])


def test_polygons(tmp_path):
    points = "POINTS 5 float\n0 0 0 1 0 0 1 1 0 0 1 0 2 0 0"
    path = legacy(tmp_path, f"POLYDATA\n{points}\nPOLYGONS 2 9\n4 0 1 2 3\n3 1 4 2")
    with pytest.warns(LearnregWarning, match="split"):
        assert describe_mesh(read_mesh(path))["measure"] == pytest.approx(1.5)


def test_sensors_have_arrays_but_no_mesh(tmp_path):
    text = "POLYDATA\nPOINTS 2 float\n0 0 0 1 2 3\nPOINT_DATA 2\nFIELD f 1\neast 1 2 double\n7 8"
    points, values = read_arrays(legacy(tmp_path, text))["east"]
    assert (points.tolist(), values.tolist()) == ([[0, 0, 0], [1, 2, 3]], [7, 8])
    with pytest.raises(InputError, match="no cells"):
        read_mesh(tmp_path / "a.vtk")
