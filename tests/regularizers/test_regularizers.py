"""One suite for every regularizer. test_ranks.py runs it on partitioned meshes too."""

from functools import partial

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from problems import WORLD, field_problem, random_unknowns, regions_problem, shaken

import learnreg_fem as lr
from learnreg_fem.fem.space import algebra_of

pytestmark = pytest.mark.ranks(2)

RICH = partial(lr.Density, hidden=(5, 4), lengths=(0.5,), directional=True, position=True)
P1, DG0 = partial(field_problem, 1, cells=6), partial(field_problem, 1, cells=6, kind="DG0")


def two_fields():
    space = lr.CoefficientSpace(lr.unit_domain(2, 4, WORLD), names=["a", "b"])
    observation = lr.DomainObservation(lr.models.diffusion_reaction(space))
    loads = [lr.Load(source=1, dirichlet={"left": 1})]
    truth = [lambda x: 1 + x[0], lambda x: 2 - x[1]]
    readings = 1.01 * observation.predict(truth, loads)
    return space, [lr.Task(lr.Misfit(observation, loads, readings), truth)]


CASES = {
    "network": (regions_problem, lr.Network),
    "squared network": (regions_problem, partial(lr.Network, outputs=2, gamma="squared_norm")),
    "l2 of regions": (regions_problem, lr.L2),
    "l2": (P1, lr.L2),
    "h1": (P1, lr.H1),
    "tv": (P1, lr.TV),
    "tv with a fixed centre": (P1, partial(lr.TV, centre=0.2)),
    "tv of cells": (DG0, lr.TV),
    "density": (P1, lr.Density),
    "density of cells": (DG0, RICH),
    "rich density": (P1, RICH),
    "convex density": (P1, partial(RICH, convex=True)),
    "density of two fields": (two_fields, partial(lr.Density, hidden=(6,))),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    problem, make = CASES[request.param]
    space, tasks = problem()
    rng = np.random.default_rng(1)
    return shaken(make(space), tasks), *(0.3 * random_unknowns(space, rng) for _ in range(3))


def central(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


def test_gradient(case):
    regularizer, m, d, _ = case
    slope = algebra_of(regularizer.space).dot(regularizer.at(m).gradient, d)
    assert slope == pytest.approx(
        central(lambda h: regularizer.at(m + h * d).value), rel=1e-5, abs=0
    )


def test_hessian_action(case):
    regularizer, m, d, _ = case
    gather = regularizer.space.gather
    expected = gather(central(lambda h: regularizer.at(m + h * d).gradient))
    actual = gather(regularizer.at(m).hessian_action(d))
    np.testing.assert_allclose(actual, expected, atol=1e-6 * abs(expected).max())


def test_weight_gradient(case):
    regularizer, m, multiplier, _ = case
    actual = regularizer.at(m).weight_gradient(multiplier)

    def pairing(h):
        moved = regularizer.with_weights(regularizer.weights + h * direction)
        return algebra_of(regularizer.space).dot(moved.at(m).gradient, multiplier)

    for direction in np.random.default_rng(2).normal(size=(3, actual.size)):
        assert actual @ direction == pytest.approx(central(pairing), rel=1e-5, abs=0)


def test_preconditioner_is_symmetric_and_positive(case):
    regularizer, m, a, b = case
    dot, solve = (
        algebra_of(regularizer.space).dot,
        regularizer.at(m).preconditioner(np.full(m.size, 1e-8)),
    )
    assert dot(a, solve(b)) == pytest.approx(dot(b, solve(a)), rel=1e-7)
    assert dot(a, solve(a)) > 0


def test_file_round_trip(case, tmp_path):
    regularizer, m, *_ = case
    regularizer.save(tmp_path / "r.npz")
    loaded = lr.load_regularizer(tmp_path / "r.npz", regularizer.space)
    assert loaded.at(m).value == regularizer.at(m).value
    assert loaded.trained_for == regularizer.trained_for


def test_a_networks_walls_rise_outside_the_examples_with_the_right_derivatives():
    space, tasks = regions_problem()
    network, m, d = shaken(lr.Network(space), tasks), np.array([9.0, -9.0]), np.array([1.0, -0.5])
    assert network.at(m).gradient @ m > 0
    assert network.at(m).gradient @ d == pytest.approx(
        central(lambda h: network.at(m + h * d).value)
    )
    expected = central(lambda h: network.at(m + h * d).gradient)
    np.testing.assert_allclose(network.at(m).hessian_action(d), expected, rtol=1e-6)


def test_the_convex_density_curves_up_for_any_weights():
    space, tasks = P1()
    rng, lowest = np.random.default_rng(0), {}
    for convex in (True, False):
        density, bends = shaken(RICH(space, convex=convex), tasks, size=1.0), []
        for level in np.linspace(-1.5, 1.5, 13):
            m, d = level + 0.1 * random_unknowns(space, rng), 1 + 0.01 * random_unknowns(space, rng)
            bends.append(algebra_of(space).dot(d, density.at(m).hessian_action(d)))
        lowest[convex] = min(bends)
    assert lowest[False] < 0 < lowest[True]


def graded(cell_type, cells):
    if cell_type in (mesh.CellType.triangle, mesh.CellType.quadrilateral):
        grid = mesh.create_unit_square(WORLD, cells, cells, cell_type)
    else:
        grid = mesh.create_unit_cube(WORLD, cells, cells, cells, cell_type)
    grid.geometry.x[:] **= 2
    return lr.Domain(grid)


@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_classical_values_are_the_integrals(name):
    space = lr.CoefficientSpace(graded(getattr(mesh.CellType, name), 3), transform="none")
    m = space.unknowns(lambda x: 30 * x[0] ** 2 + 40 * x[1])
    function: fem.Function = space.functions(m)["coefficient"]
    square = ufl.dot(ufl.grad(function), ufl.grad(function))
    for term, density in (("h1", square / 2), ("tv", ufl.sqrt(square))):
        expected = space.domain.integrate(density * ufl.dx(degree=3))
        assert lr.TV(space, {term: 1}).at(m).value == pytest.approx(expected, rel=1e-4)


def test_total_variation_of_cells_is_the_length_of_the_jump():
    space = lr.CoefficientSpace(graded(mesh.CellType.quadrilateral, 4), "DG0", transform="none")
    m = space.unknowns(lambda x: 1e5 * (x[0] > 0.25))
    assert lr.TV(space, {"tv": 1}).at(m).value == pytest.approx(1e5, rel=1e-4)


def test_a_density_has_the_same_value_on_another_mesh(tmp_path):
    space, tasks = P1()
    density = shaken(lr.Density(space), tasks)
    density.save(tmp_path / "r.npz")
    values = []
    for domain in (lr.unit_domain(2, 24, WORLD), graded(mesh.CellType.quadrilateral, 40)):
        other = lr.CoefficientSpace(domain)
        loaded = lr.load_regularizer(tmp_path / "r.npz", other)
        ramp = loaded.at(other.unknowns(lambda x: np.exp(x[0]))).value
        values.append(ramp - loaded.at(other.start).value)
    expected = density.profile(np.linspace(0.005, 0.995, 100), 1.0).mean() - density.profile(0, 0)
    assert values == pytest.approx([expected] * 2, rel=0.01, abs=0)


def test_files_refuse_spaces_where_they_mean_something_else(tmp_path):
    space, path = lr.CoefficientSpace(lr.unit_domain(2, 3, WORLD)), tmp_path / "r.npz"
    lr.TV(space, {"tv": 1}).save(path)
    in_millimetres = lr.unit_domain(2, 3, WORLD)
    in_millimetres.mesh.geometry.x[:] *= 1000
    for other, message in (
        (lr.CoefficientSpace(space.domain, transform="none"), "transforms"),
        (lr.CoefficientSpace(space.domain, "constant"), "kind"),
        (lr.CoefficientSpace(in_millimetres), "unit of length"),
    ):
        with pytest.raises(lr.InputError, match=message):
            lr.load_regularizer(path, other)
    with pytest.warns(lr.LearnregWarning, match="DG0"):
        lr.load_regularizer(path, lr.CoefficientSpace(space.domain, "DG0"))
    if WORLD.rank == 0:
        path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(lr.InputError, match="truncated"):
        lr.load_regularizer(path, space)
