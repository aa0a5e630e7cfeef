"""Finding points, wherever the mesh lies and whatever its cells look like."""

import basix
import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh
from mesh_tools import COMM, FILES, PLATE, moved
from scipy.spatial.transform import Rotation

import learnreg_fem as lr
from learnreg_fem.mesh import disc, rectangle
from learnreg_fem.mesh.points import locate, outside

pytestmark = pytest.mark.ranks(2, 3)

TURN = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
MOVES = {
    "as it is": lambda x: x,
    "far away": lambda x: 100 * x + 1e7,
    "tiny": lambda x: 1e-9 * x,
    "flat": lambda x: x * [1, 1e-4, 1][: x.shape[1]],
    "flat and turned": lambda x: np.pad(x, [(0, 0), (0, 3 - x.shape[1])]) * [1, 0.01, 1] @ TURN,
}


def cell_numbers(domain, points):
    places = locate(domain, points)
    numbers = np.zeros(len(points), dtype=int)
    numbers[places.rows] = np.asarray(domain.mesh.topology.original_cell_index)[places.cells] + 1
    return domain.comm.allreduce(numbers) - 1


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize(
    "name", ["triangle-3-all", "quadrilateral-3", "tetrahedron-2", "hexahedron-2", "plate"]
)
def test_points_come_back_to_the_cell_that_made_them(name, move):
    whole = lr.read_mesh(PLATE if name == "plate" else FILES / f"{name}.msh")
    mesh, rng = moved(whole, MOVES[move]).mesh, np.random.default_rng(0)
    corners, cells = basix.geometry(mesh.basix_cell()), mesh.geometry.dofmaps[0]
    # Most of these lie close to a side, where a curved neighbour's hull reaches too.
    reference = (
        0.999 * rng.dirichlet(np.full(len(corners), 0.2), 200) + 0.001 / len(corners)
    ) @ corners
    chosen = rng.integers(len(cells), size=200)
    weights = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, reference)
    points = np.einsum("pn,pnx->px", weights[0, ..., 0], mesh.geometry.x[cells[chosen]])
    domain = moved(whole, MOVES[move], COMM)
    expected = np.asarray(mesh.topology.original_cell_index)[chosen]
    np.testing.assert_array_equal(cell_numbers(domain, points), expected)
    places = locate(domain, points)
    np.testing.assert_allclose(places.reference, reference[places.rows], atol=1e-6)


@pytest.mark.parametrize("move", ["far away", "tiny"])
def test_points_between_cells_go_to_the_same_cell_anywhere(move):
    points = np.mgrid[0:1:13j, 0:1:13j].reshape(2, -1).T
    square = lr.unit_domain(2, 6)
    found = cell_numbers(moved(square, MOVES[move], COMM), MOVES[move](points))
    np.testing.assert_array_equal(found, cell_numbers(square, points))


def test_the_margin_goes_by_the_nearest_cell_in_the_same_direction():
    # Cells of 250 by 1 on top of cells of 250 by 50.
    layers = moved(
        rectangle([[0, 0], [4, 2]], size=1),
        lambda x: np.column_stack([250 * x[:, 0], np.interp(x[:, 1], [0, 1, 2], [0, 50, 51])]),
        COMM,
    )
    near = [[400, 51.2], [400, -10], [1020, 25], [1000.1, 51.1]]
    far = [[400, 53], [400, -40], [1100, 25], [1040, 91], [1e30, 0], [np.nan, 0]]
    assert outside(layers, np.array(near + far)).tolist() == [False] * 4 + [True] * 6


def test_sensors_on_a_round_rim_are_read_and_those_in_a_hole_refused():
    domain = disc(1, size=0.2, comm=COMM)
    space = fem.functionspace(domain.mesh, ("Lagrange", 1))
    angles = np.linspace(0, 6, 50)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    x = locate(domain, rim).evaluation(space) @ space.tabulate_dof_coordinates()[:, 0]
    np.testing.assert_allclose(COMM.allreduce(x), rim[:, 0], atol=1e-12)
    plate = lr.read_mesh(PLATE)
    hole = dmesh.compute_midpoints(plate.mesh, 1, plate.group("hole").entities).mean(axis=0)
    with pytest.raises(lr.InputError, match="1 of 1 points lie outside"):
        locate(lr.read_mesh(PLATE, COMM), hole[None])


def test_points_on_a_section_need_only_its_two_coordinates():
    square = lr.unit_domain(2, 3)
    section = moved(square, lambda x: np.insert(x, 1, 7.0, axis=1), COMM)
    points = np.random.default_rng(0).uniform(size=(20, 2))
    assert section.axes == (0, 2)
    np.testing.assert_array_equal(cell_numbers(section, points), cell_numbers(square, points))
    assert outside(section, np.insert(points, 1, 8.0, axis=1)).all()
