"""What a file says about its geometry or its groups is honoured, or refused by name."""

import base64
import struct
import warnings

import h5py
import numpy as np
import pytest
from mesh_tools import FILES, QUADRILATERAL, SQUARE, TRIANGLE, boundary_facets, measures, write_gmsh

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem.formats.meshes import numbers
from learnreg_fem.formats.meshes.cells import lagrange, node_order
from learnreg_fem.mesh import describe_mesh, read_arrays, read_mesh

pytestmark = pytest.mark.filterwarnings("error::learnreg_fem._errors.LearnregWarning")

# Two unit squares side by side.
STRIP = [(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)]
QUADS = "0 1 4 3  1 2 5 4"


def flat(rows):
    return " ".join(map(str, np.ravel(rows)))


@pytest.fixture
def read(tmp_path):
    def read(suffix, content):
        path = tmp_path / f"mesh.{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_mesh(path)

    return read


def size(domain):
    found = describe_mesh(domain)
    return found["cells"], pytest.approx(found["measure"])


def legacy(body, points=STRIP, kind="UNSTRUCTURED_GRID", number="double"):
    head = f"# vtk DataFile Version 4.2\n\nASCII\nDATASET {kind}\nPOINTS {len(points)} {number}\n"
    return f"{head}{flat(points)}\n{body}\n"


TWO_CELLS = "CELLS 2 10\n4 0 1 4 3\n4 1 2 5 4\nCELL_TYPES 2\n9 9\nCELL_DATA 2\n"


def test_chains_of_cells_share_their_tag_in_the_order_of_vtk(read):
    body = "TRIANGLE_STRIPS 1 7\n6 0 3 1 4 2 5\nLINES 2 8\n4 0 1 2 5\n2 3 4\nVERTICES 1 3\n2 0 5"
    domain = read("vtk", legacy(f"{body}\nCELL_DATA 4\nSCALARS tag int\n1 2 3 4", kind="POLYDATA"))
    assert measures(domain) == pytest.approx({(0, 1): 2, (1, 2): 3, (1, 3): 1, (2, 4): 2})
    assert size(read("vtk", legacy("CELLS 1 5\n4 0 1 4 5\nCELL_TYPES 1\n4"))) == (3, 3)


def test_arrays_that_the_mesh_does_not_need_in_a_binary_file(read):
    def packed(kind, values):
        return np.array(values, f">{kind}").tobytes() + b"\n"

    content = b"".join(
        [
            b"# vtk DataFile Version 4.2\n\nBINARY\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 1\n",
            b"CELL_DATA 2\nFIELD f 5\nrock 1 2 string\n\xc2a\n\x80\x50" + b"\n" * 80 + b"\n",
            b"NULL_ARRAY\nwet 5 2 bit\n\xff\xc0\nflux 2 2 float\n" + packed("f4", [1, 2, 3, 4]),
            b"METADATA\nCOMPONENT_NAMES\n\n\nINFORMATION 1\nNAME A LOCATION B\nDATA 1\n\n",
            b"material 1 2 int\n" + packed("i4", [-3, 8]),
        ]
    )
    assert measures(read("vtk", content)) == pytest.approx({(2, -3): 1, (2, 8): 1})


def test_blanked_cells_are_no_part_of_the_mesh(read):
    assert size(read("vtk", legacy(TWO_CELLS + "SCALARS vtkGhostType unsigned_char\n1 32"))) == (
        1,
        1,
    )


def test_negative_tags_leave_the_others_as_they_are(read):
    arrays = "SCALARS region int\n-1 5\nSCALARS marker int\n-1 6\nSCALARS CellEntityIds int\n-1 7"
    found = measures(read("vtk", legacy(TWO_CELLS + arrays)))
    assert set(found) == {(2, -1), (2, 5), (2, "marker.-1"), (2, 6), (2, 7)}


def test_single_precision_is_named_where_it_is_too_coarse(read):
    def site(edge, offset, number="float"):
        points = np.array(edge * np.array(STRIP) + np.array([offset, 0, 0]), dtype=np.float32)
        return legacy(TWO_CELLS, points.astype(float), number=number)

    assert size(read("vtk", site(500, 5e6))) == (2, 5e5)
    assert size(read("vtk", site(2, 5e6, "double"))) == (2, 8)
    assert size(read("vtk", legacy(TWO_CELLS, np.array(STRIP) + 5e6 + 0.1, number="float"))) == (
        2,
        2,
    )
    with pytest.warns(LearnregWarning, match="single precision"):
        read("vtk", site(3.3, 5e6))
    with pytest.raises(InputError, match="single precision"):
        read("vtk", site(0.2, 5e6))


def vtu(*pieces):
    def piece(points, cells, kind, data=""):
        width = np.shape(cells)[1]
        return f"""<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"><Points>
        <DataArray type="Float64" NumberOfComponents="3">{flat(points)}</DataArray></Points><Cells>
        <DataArray type="Int32" Name="connectivity">{flat(cells)}</DataArray>
        <DataArray type="Int32" Name="offsets">{flat(width * np.arange(1, len(cells) + 1))}
        </DataArray><DataArray type="UInt8" Name="types">{flat([kind] * len(cells))}</DataArray>
        </Cells><CellData>{data}</CellData></Piece>"""

    body = "".join(piece(*parts) for parts in pieces)
    empty = '<Piece NumberOfPoints="0" NumberOfCells="0"/>'
    return f"<VTKFile><UnstructuredGrid>{body}{empty}</UnstructuredGrid></VTKFile>"


def test_pieces_are_joined_but_a_crack_within_one_stays_open(read, tmp_path):
    bits = base64.b64encode(struct.pack("<IB", 1, 0b01000000)).decode()
    wet = f'<DataArray type="Bit" Name="region" format="binary">{bits}</DataArray>'
    cracked = [*STRIP, STRIP[1]], [[0, 1, 4, 3], [6, 2, 5, 4]], 9, wet
    with pytest.warns(LearnregWarning, match="on top of others"):
        domain = read("vtu", vtu(cracked, (np.add(SQUARE, [2, 0, 0]), [[0, 1, 2, 3]], 9)))
    assert boundary_facets(domain) == 10
    assert measures(domain) == pytest.approx({(2, 0): 1, (2, 1): 1})
    np.testing.assert_array_equal(read_arrays(tmp_path / "mesh.vtu")["region"][1], [0, 1, np.nan])


@pytest.mark.parametrize("swapped", [False, True])
def test_cubic_hexahedra_in_either_of_the_orders_of_vtk(read, swapped):
    nodes = np.argsort(node_order("hexahedron", 64, "vtk"))
    nodes[28:32] = np.roll(nodes[28:32], 2 * swapped)
    assert size(read("vtu", vtu((2 * lagrange("hexahedron", 3).points, [nodes], 72)))) == (1, 8)


def item(values, dimensions, more=""):
    return f'<DataItem Dimensions="{dimensions}" {more}>{values}</DataItem>'


def grid(more="", points=STRIP, topology=None, name="body"):
    topology = topology or f'<Topology TopologyType="Quadrilateral">{item(QUADS, "2 4")}</Topology>'
    geometry = f"<Geometry>{item(flat(points), f'{len(points)} 3')}</Geometry>"
    return f'<Grid Name="{name}">{topology}{geometry}{more}</Grid>'


def xdmf(body):
    return f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{body}</Domain></Xdmf>'


def test_the_last_step_of_a_series_of_collections_with_a_tag_for_each_piece(read, tmp_path):
    def step(height):
        pieces = [
            grid(
                f'<Attribute Name="region" Center="Grid">{item(k + 1, 1)}</Attribute>',
                np.add(STRIP, [2 * k, 0, 0]) * [1, height, 1],
            )
            for k in (0, 1)
        ]
        (tmp_path / f"{height}.xml").write_text(pieces[1])
        return f'<Grid GridType="Tree">{pieces[0]}<xi:include href="{height}.xml"/></Grid>'

    series = f'<Grid GridType="Collection" CollectionType="Temporal">{step(1)}{step(3)}</Grid>'
    domain = read("xdmf", xdmf(series))
    assert measures(domain) == pytest.approx({(2, 1): 6, (2, 2): 6})
    assert boundary_facets(domain) == 10


def test_sets_references_and_slabs(read, tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["nodes"] = np.repeat(STRIP, 2, axis=0)
    slab = item("0 0 2 1 6 3", "3 2") + item("data.h5:/nodes", "12 3", 'Format="HDF"')
    body = f"""<Geometry Name="unused">{item(flat(np.zeros(18)), "6 3")}</Geometry>
    <Geometry Name="nodes" Origin="5 0 0">{item(slab, "6 3", 'ItemType="HyperSlab"')}</Geometry>
    <Grid><Geometry Reference="/Xdmf/Domain/Geometry[2]"/>
    <Topology Type="Mixed" BaseOffset="1">{item("3 4 1 2 5 4  5 2 3 6 5  2 3 1 2 3", 16)}</Topology>
    <Attribute Name="speed">{item("", "6 2", 'ItemType="Function"')}</Attribute>
    <Set Name="east" SetType="Cell">{item(1, 1)}</Set>
    <Set Name="floor" SetType="Cell">{item(2, 1)}</Set>
    <Set Name="wells" SetType="Node">{item("0 5", 2)}</Set></Grid>"""
    domain = read("xdmf", xdmf(body))
    np.testing.assert_array_equal(domain.bounding_box, [[5, 0], [7, 1]])
    assert measures(domain) == pytest.approx({(2, "east"): 1, (1, "floor"): 2, (0, "wells"): 2})
    assert not read_arrays(tmp_path / "mesh.xdmf")


def test_another_grid_within_the_first_is_named(read):
    with pytest.warns(LearnregWarning, match="'half' has other nodes"):
        domain = read("xdmf", xdmf(grid() + grid(points=np.array(STRIP) / 2, name="half")))
    assert size(domain) == (2, 2)


def test_gmsh_sections_that_come_twice_and_binary_parametric_nodes(read):
    nodes = [(1, 0, ()), (2, 1, (0.5,)), (3, 2, (0.5, 0.5)), (4, 3, ())]
    content = b"$MeshFormat\n2.2 1 8\n\1\0\0\0\n$EndMeshFormat\n$ParametricNodes\n4\n"
    for (label, dimension, where), point in zip(nodes, SQUARE, strict=True):
        content += struct.pack(f"<i3dii{len(where)}d", label, *point, dimension, 1, *where)
    content += b"\n$EndParametricNodes\n"
    for tag, corners in (1, (1, 2, 3)), (2, (1, 3, 4)):
        content += b"$Elements\n1\n" + struct.pack("<9i", 2, 1, 2, tag, tag, 1, *corners)
        content += b"\n$EndElements\n"
    assert measures(read("msh", content)) == pytest.approx({(2, 1): 0.5, (2, 2): 0.5})


NODES = "".join(f"{n}, {x}, {y}\n" for n, (x, y, _) in enumerate(STRIP, 1))
ELEMENTS = "*Element, type=CPS4\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"
DECK = f"*Node\n{NODES}{ELEMENTS}"


@pytest.mark.parametrize(
    ("system", "box"),
    [
        ("*System\n1., 2., 0.\n", [[1, 2], [3, 3]]),
        ("*System\n1., 2., 0., 1., 3., 9.\n", [[0, 2], [1, 4]]),
        ("*System\n0, 0, 0, 1, 0, 0\n0, 0, 1\n", [[0, 0, 0], [2, 0, 1]]),
        ("*System\n1., 2., 0.\n*System\n", [[0, 0], [2, 1]]),
    ],
)
def test_local_systems(read, system, box):
    np.testing.assert_allclose(read("inp", system + DECK).bounding_box, box, atol=1e-12)


def test_a_system_ends_with_its_part_and_nodes_may_be_cylindrical(read):
    ring = "*Node, system=C\n1, 1, 0\n2, 2, 0\n3, 2, 90\n4, 9, 9\n*Node\n4, 0, 1\n"
    domain = read(
        "inp",
        f"*Part, name=a\n*System\n0, -5, 0\n{DECK}*End Part\n"
        f"*Part, name=b\n{ring}*Element, type=CPS4\n1, 1, 2, 3, 4\n*End Part\n",
    )
    assert size(domain) == (3, 3.5)
    np.testing.assert_allclose(domain.bounding_box, [[0, -5], [2, 2]], atol=1e-12)


def test_sets_and_surfaces_made_of_others(read, tmp_path):
    (tmp_path / "east.txt").write_text("2\n")
    sets = """*Parameter\nload = 3.\n*Surface, name=All\nBoth\n*Surface, name=Floor\nBoth, S1
*Elset, elset=Both, internal, gen\n1, 2\n*Elset, elset=East, internal, input=east.txt
*Nset, nset=Beside, elset=East\n*Surf, name=Rest, combine=DIFFERENCE\nAll, Floor
*Surface, name=Common, combine=intersection\nAll, Floor\n"""
    expected = {(1, "All"): 6, (1, "Floor"): 2, (1, "Rest"): 4, (1, "Common"): 2, (1, "Beside"): 3}
    assert measures(read("inp", DECK + sets)) == pytest.approx(expected)


def test_the_third_node_of_a_beam_only_orients_it(read):
    beams = "*Element, type=B31\n1, 1, 2, 4\n2, 2, 3, 4\n3, 3, 6, 4\n"
    assert size(read("inp", f"*Node\n{NODES}{beams}")) == (3, 3)


@pytest.mark.parametrize(
    ("suffix", "content", "name"),
    [
        ("inp", DECK + "*NCOPY, CHANGE NUMBER=10, OLD SET=a, SHIFT\n", "NCOPY"),
        ("inp", DECK + "*Symmetric model generation, revolve\n", "SYMMETRIC MODEL GENERATION"),
        ("inp", DECK + "*Imperfection\n1, 0.1\n", "IMPERFECTION"),
        ("inp", DECK + "*Node, system=S\n7, 1, 0, 0\n", "SYSTEM=S"),
        ("inp", DECK + "*Node\n7, <width>, 0\n", "PARAMETER"),
        ("inp", DECK + "*Element, type=COH2D4, offset=10\n3, 1, 2\n", "OFFSET"),
        ("inp", DECK + "*Element, type=CPS3\n3, 1, 2, 5, 4\n4, 2, 3\n", "does not have 3 nodes"),
        ("inp", DECK + "*Instance, library=old, instance=a\n*End Instance\n", "LIBRARY"),
        ("inp", DECK + "*Elset, elset=a\nwets\n", "ELSET wets"),
        ("inp", DECK + "*Surface, name=a, crop\n", "CROP"),
        ("inp", DECK + "*Surface, name=a, type=CUTTING SURFACE\n", "CUTTING SURFACE"),
        ("inp", DECK + "*Surface, name=a\n1, INTERIOR\n", "INTERIOR"),
        ("vtk", legacy("CELLS 1 4\n3 0 1 4\nCELL_TYPES 1\n3"), "type 3, a cell of 3 nodes"),
        ("vtk", legacy("POLYGONS 1 6\n5 0 1 2 5 3", kind="POLYDATA"), "polygon of 5"),
        ("vtk", legacy("DIRECTION 0 1 0"), "DIRECTION"),
        ("vtu", vtu((STRIP + SQUARE[:2], [range(8)], 70)), "Lagrange cell of 8"),
        (
            "xdmf",
            xdmf(grid() + grid(points=np.array(STRIP) + 2, name="more")),
            "'more' is a second",
        ),
        ("xdmf", xdmf(grid() + '<Grid Name="some" GridType="Subset"/>'), "Subset"),
        ("xdmf", xdmf(grid('<Set Name="top" SetType="Face"/>')), "Set 'top'"),
        ("xdmf", xdmf(grid('<Attribute Reference="/Xdmf/Attribute"/>')), "refers to /Xdmf/Att"),
        ("xdmf", xdmf(grid(topology='<Topology Type="2DSMesh"/>')), "2DSMesh"),
        ("xdmf", xdmf(grid(topology='<Topology Type="Triangle" Order="0 2 1"/>')), "Order"),
        ("xdmf", xdmf(grid()).replace('"6 3"', '"6 3" ItemType="Function"'), "type Function"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refused_by_name(read, suffix, content, name):
    with pytest.raises(InputError, match=name):
        read(suffix, content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("suffix", ["inp", "msh", "vtk"])
def test_text_as_windows_saves_it(read, suffix, encoding):
    source = FILES / f"hexahedron-2.{suffix}"
    content = source.read_text().replace("\n", "\r\n").encode(encoding)
    assert describe_mesh(read(suffix, content)) == describe_mesh(read_mesh(source))


def test_stray_text_is_refused_where_numpy_only_warns(monkeypatch):
    def older(text, sep):
        warnings.warn("string could not be read to its end", DeprecationWarning, stacklevel=2)
        return np.ones(1)

    monkeypatch.setattr(np, "fromstring", older)
    with pytest.raises(ValueError, match="other text"):
        numbers.parse("1 x 2")


MISFITS = {
    "a node hangs at a third": (
        [*SQUARE, (2, 0, 0), (1, 0.333333, 0), (2, 0.4, 0), (2, 1, 0)],
        [(QUADRILATERAL, 0, *nodes) for nodes in [(1, 2, 3, 4), (2, 5, 7, 6), (6, 7, 8, 3)]],
    ),
    "an inclusion lies on top": (
        [*SQUARE, (0.6, 0.1, 0), (0.9, 0.1, 0), (0.9, 0.4, 0)],
        [(TRIANGLE, 0, 1, 2, 3), (TRIANGLE, 0, 1, 3, 4), (TRIANGLE, 0, 5, 6, 7)],
    ),
    "a face has two diagonals": (
        [*SQUARE, (0.5, 0.5, 1), (0.5, 0.5, -1)],
        [(4, 0, 1, 2, 3, 5), (4, 0, 1, 3, 4, 5), (4, 0, 1, 2, 4, 6), (4, 0, 2, 3, 4, 6)],
    ),
}


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e7, 3), (0, 1e-9)])
@pytest.mark.parametrize("case", MISFITS)
def test_cells_that_do_not_fit_together(tmp_path, case, offset, scale):
    points, elements = MISFITS[case]
    with pytest.raises(InputError, match=r"non-conforming.*first near"):
        read_mesh(write_gmsh(tmp_path, offset + scale * np.array(points), elements))


def test_a_thin_layer_is_no_gap_and_nodes_that_almost_meet_are_a_crack(tmp_path):
    cells = [(QUADRILATERAL, 0, 1, 2, 3, 4), (QUADRILATERAL, 0, 4, 3, 5, 6)]
    layer = read_mesh(write_gmsh(tmp_path, [*SQUARE, (1, 1.00001, 0), (0, 1.00001, 0)], cells))
    assert boundary_facets(layer) == 6
    beside = [(x + 1 + 1e-12, y, z) for x, y, z in SQUARE]
    with pytest.warns(LearnregWarning, match=r"on top of others, first near \(1, 0.5\)"):
        read_mesh(write_gmsh(tmp_path, SQUARE + beside, [cells[0], (QUADRILATERAL, 0, 5, 6, 7, 8)]))
