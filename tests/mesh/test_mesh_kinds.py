"""Every kind of cell and of group, as Gmsh writes them."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints
from mesh_tools import (
    BLOCK,
    COMM,
    FILES,
    LINE,
    PLATE,
    QUADRILATERAL,
    SQUARE,
    TRIANGLE,
    integral_of_one,
    measures,
    write_gmsh,
)

from learnreg_fem._errors import LearnregWarning
from learnreg_fem.mesh import describe_mesh, read_mesh, refine

pytestmark = [
    pytest.mark.ranks(2),
    pytest.mark.filterwarnings("error::learnreg_fem._errors.LearnregWarning"),
]
NAMES = sorted(path.name for path in FILES.glob("*-*"))


@pytest.mark.parametrize("name", NAMES)
def test_quarter_disks_and_cylinders(name):
    split = name.startswith(("mixed", "prism", "pyramid"))
    with pytest.warns(LearnregWarning, match="split into") if split else nullcontext():
        domain = read_mesh(FILES / name, COMM)
    d, found = domain.dimension, measures(domain)
    body, arc = (1, 1) if name.endswith(".vtk") else ("body", "arc")
    tolerance = 0.05 if "-1" in name else 1e-3
    assert describe_mesh(domain)["measure"] == pytest.approx(np.pi / 4, rel=tolerance)
    assert found[d, body] == pytest.approx(describe_mesh(domain)["measure"])
    assert found[d - 1, arc] == pytest.approx(np.pi / 2, rel=tolerance)
    if name.endswith(".msh"):
        assert found[d, 2] == found[d, body]
    # Cells that did not fit together would add to the boundary.
    sides = 2 + found[d - 1, arc] + (d - 2) * 2 * found[d, body]
    whole = domain.with_group("all", lambda x: x[0] > -1)
    assert measures(whole)[d - 1, "all"] == pytest.approx(sides, abs=tolerance)


@pytest.mark.parametrize("path", [PLATE, FILES / "hexahedron-2-serendipity.msh"])
def test_dolfinx_integrates_the_groups_as_described(path):
    domain = read_mesh(path, COMM)
    for (dimension, key), measure in measures(domain).items():
        over = domain.dx(key) if dimension == domain.dimension else domain.ds(key)
        assert integral_of_one(domain, over) == pytest.approx(measure, rel=1e-6)


def test_the_shipped_block():
    found = json.loads(json.dumps(describe_mesh(read_mesh(BLOCK, COMM))))
    assert (found["dimension"], found["measure"]) == (3, pytest.approx(2))
    assert found["groups"][-1] == {
        "name": "core",
        "tag": 2,
        "dimension": 3,
        "measure": pytest.approx(0.8 * 0.5 * 0.5),
    }


@pytest.mark.parametrize("prepare", [lambda domain: domain, refine])
@pytest.mark.ranks(3)
def test_numbering_is_that_of_one_rank(prepare):
    whole, part = (prepare(d).mesh for d in (read_mesh(PLATE), read_mesh(PLATE, COMM)))
    points = whole.geometry.x[np.argsort(whole.geometry.input_global_indices)]
    np.testing.assert_array_equal(points[part.geometry.input_global_indices], part.geometry.x)
    order = np.argsort(whole.topology.original_cell_index)
    corners = whole.geometry.x[whole.geometry.dofmaps[0][order]]
    np.testing.assert_array_equal(
        corners[part.topology.original_cell_index], part.geometry.x[part.geometry.dofmaps[0]]
    )


@pytest.mark.ranks(3)
def test_groups_list_ghosts():
    domain = read_mesh(PLATE, COMM)
    for name, dimension, inside in ("west", 2, lambda x: x < 1), ("left", 1, lambda x: x < 1e-9):
        index = domain.mesh.topology.index_map(dimension)
        assert (index.num_ghosts > 0) == (COMM.size > 1)
        entities = np.arange(index.size_local + index.num_ghosts, dtype=np.int32)
        x = compute_midpoints(domain.mesh, dimension, entities)[:, 0]
        np.testing.assert_array_equal(domain.group(name).entities, entities[inside(x)])


@pytest.mark.parametrize(
    ("points", "coordinates", "area"),
    [
        ([(0, 0, 5), (1, 0, 5), (0, 1, 5)], 2, 0.5),
        ([(0, 0, 0), (1e-6, 0, 1e-22), (0, 1e-6, 0)], 2, 0.5e-12),
        ([(0, 0, 0), (1, 0, 0), (0, 3, 4)], 3, 2.5),
        ([(0, 0, 0), (1, 0, 0), (0, 0, 1)], 3, 0.5),
    ],
)
@pytest.mark.ranks(3)
def test_a_single_cell_keeps_z_only_if_it_varies(tmp_path, points, coordinates, area):
    domain = read_mesh(write_gmsh(tmp_path, points, [(TRIANGLE, 0, 1, 2, 3)]), COMM)
    assert domain.mesh.geometry.dim == coordinates
    assert domain.groups == ()
    assert describe_mesh(refine(domain))["measure"] == pytest.approx(area, rel=1e-12, abs=0)


@pytest.mark.ranks(3)
def test_lines_with_a_tagged_end(tmp_path):
    points = [(0, 0, 0), (3, 0, 0), (1, 0, 0)]
    path = write_gmsh(tmp_path, points, [(15, 4, 2), (LINE, 1, 1, 3), (LINE, 2, 3, 2)])
    domain = read_mesh(path, COMM)
    assert domain.mesh.geometry.dim == 1
    assert measures(refine(domain)) == pytest.approx({(0, 4): 1, (1, 1): 1, (1, 2): 2})


def test_groups_off_the_cells_are_trimmed_or_dropped(tmp_path):
    elements = [(15, 7, 5), (LINE, 3, 1, 2), (LINE, 3, 2, 5), (QUADRILATERAL, 1, 1, 2, 3, 4)]
    with pytest.warns(LearnregWarning) as caught:
        domain = read_mesh(write_gmsh(tmp_path, [*SQUARE, (9, 9, "nan")], elements), COMM)
    assert "group 7 of dimension 0 was dropped" in str(caught[0].message)
    assert "group 3 of dimension 1 lost 1" in str(caught[1].message)
    assert measures(domain) == pytest.approx({(1, 3): 1, (2, 1): 1})
    np.testing.assert_array_equal(domain.bounding_box, [[0, 0], [1, 1]])


def test_curved_neighbours_with_their_own_edge_nodes_are_joined(tmp_path):
    middles = [(0.5, 0, 0), (1, 0.5, 0), (0.5, 0.5, 0), (0.5, 0.5, 0), (0.5, 1, 0), (0, 0.5, 0)]
    elements = [(9, 1, 1, 2, 3, 5, 6, 7), (9, 1, 1, 3, 4, 8, 9, 10)]
    domain = read_mesh(write_gmsh(tmp_path, SQUARE + middles, elements), COMM)
    assert domain.mesh.geometry.index_map().size_global == 9
    assert measures(domain) == pytest.approx({(2, 1): 1})


def test_a_triangle_stored_as_a_quadrilateral(tmp_path):
    elements = [(QUADRILATERAL, 1, 1, 2, 3, 4), (QUADRILATERAL, 2, 2, 5, 3, 3)]
    with pytest.warns(LearnregWarning, match="collapsed"):
        domain = read_mesh(write_gmsh(tmp_path, [*SQUARE, (2, 0, 0)], elements), COMM)
    assert describe_mesh(domain)["cells"] == 3
    assert measures(domain) == pytest.approx({(2, 1): 1, (2, 2): 0.5})


@pytest.mark.parametrize(
    ("points", "elements", "message"),
    [
        ([*SQUARE, (1, 1, 0)], [(TRIANGLE, 0, 1, 2, 3), (TRIANGLE, 0, 1, 5, 4)], "not joined"),
        (SQUARE, [(QUADRILATERAL, 0, 1, 2, 4, 3)], "fold over"),
    ],
)
def test_suspect_cells_give_a_warning(tmp_path, points, elements, message):
    with pytest.warns(LearnregWarning, match=message):
        read_mesh(write_gmsh(tmp_path, points, elements), COMM)
