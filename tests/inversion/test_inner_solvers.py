"""The inner solvers, and the hypergradient through them."""

import numpy as np
import pytest
from problems import LOADS, WORLD, disc, field_problem, regions_problem, shaken
from scipy.optimize import minimize

import learnreg_fem as lr
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.curvature import curvature_at
from learnreg_fem.inversion.inner import Point, Start
from learnreg_fem.inversion.nesterov import nesterov
from learnreg_fem.inversion.newton import newton
from learnreg_fem.learning.hypergradient import Sensitivity
from learnreg_fem.misfit.misfit import cost_of

pytestmark = pytest.mark.ranks(2)


def solve(regularizer, task, start=None, solver=newton, tolerance=1e-10):
    space = regularizer.space
    minimum = solver(
        cost_of(task.misfit, space), regularizer, start or Start(space.start), lambda _: tolerance
    )
    assert minimum.failure is None
    return minimum


def on_bounds(space, m):
    return int(space.gather((m == space.lower) | (m == space.upper)).sum())


@pytest.mark.parametrize(
    ("problem", "make", "bounds", "held"),
    [
        (regions_problem, lr.Network, (0.3, 3), False),
        (regions_problem, lr.Network, (0.9, 3), True),
        (field_problem, lr.TV, (0.05, 20), False),
        (field_problem, lr.Density, (0.05, 20), False),
        (field_problem, lr.Density, (0.7, 1.4), True),
    ],
)
def test_hypergradient_matches_finite_differences(problem, make, bounds, held):
    space, tasks = problem(3, bounds=bounds)
    regularizer, task = shaken(make(space), tasks, size=0.003), tasks[0]
    truth, minimum = space.unknowns(task.truth), solve(regularizer, task)
    assert (0 < on_bounds(space, minimum.m) < space.gather(truth).size) == held
    gradient = Sensitivity(minimum).hypergradient(truth, 1e-10)

    def loss(weights):
        moved = solve(regularizer.with_weights(weights), task, minimum.start)
        return space.norm(moved.m - truth) ** 2 / 2

    for step in 1e-6 * np.random.default_rng(0).normal(size=(2, gradient.size)):
        change = (loss(regularizer.weights + step) - loss(regularizer.weights - step)) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("problem", "make", "within"), [(regions_problem, lr.L2, 1e-5), (field_problem, lr.H1, 0.3)]
)
def test_the_sketch_is_the_gauss_newton_matrix(problem, make, within):
    space, tasks = problem(2)
    regularizer = shaken(make(space), tasks)
    minimum = solve(regularizer, tasks[0])
    rows = Sensitivity(minimum).sketch(100, np.random.default_rng(0))
    for column, step in zip(rows.T, 1e-6 * np.eye(rows.shape[1]), strict=True):
        moved = solve(regularizer.with_weights(regularizer.weights + step), tasks[0], minimum.start)
        assert np.linalg.norm(column) == pytest.approx(
            space.norm(moved.m - minimum.m) / 1e-6, within
        )


@pytest.mark.parametrize("solver", [newton, nesterov])
def test_bounded_minimiser_matches_scipy(solver):
    space, (task,) = field_problem(1, cells=5, bounds=(0.8, 1.3), comm=lr.rank_group())
    regularizer = lr.H1(space, {"l2": 1e-3, "h1": 1e-5})

    def objective(m):
        value, expansion = task.misfit(m), regularizer.at(m)
        gradient = task.misfit.derivative().array + expansion.gradient
        return 1e4 * (float(value) + expansion.value), 1e4 * gradient

    limits = list(zip(space.lower, space.upper, strict=True))
    expected = minimize(objective, space.start, jac=True, bounds=limits, tol=1e-15).x
    assert on_bounds(space, expected)
    np.testing.assert_allclose(solve(regularizer, task, None, solver, 1e-7).m, expected, atol=1e-5)


def test_iteration_counts_and_results_do_not_depend_on_the_mesh():
    results = []
    for cells, grading in ((12, 1), (36, 1), (24, 1.7)):
        domain = lr.unit_domain(2, cells, WORLD)
        domain.mesh.geometry.x[:] **= grading
        space = lr.CoefficientSpace(domain)
        observation = lr.DomainObservation(lr.models.conductivity(space))
        readings = observation.predict(lambda x: 1.5 + np.sin(4 * x[0]) * x[1], LOADS)
        regularizer = lr.TV(space, {"tv": 1e-5, "l2": 1e-5})
        found = lr.reconstruct(regularizer, lr.Misfit(observation, LOADS, readings))
        results.append((found.newton_steps, found.hessian_actions, space.norm(found.unknowns)))
    assert (np.max(results, axis=0) / np.min(results, axis=0) < [1.5, 1.5, 1.03]).all()


def test_a_loose_solve_on_boundary_data_ends_near_the_minimiser():
    space = lr.CoefficientSpace(lr.unit_domain(2, 10, WORLD))
    observation = lr.BoundaryObservation(lr.models.conductivity(space, floating=True))
    loads = [lr.Load(neumann={a: 1, b: -1}) for a, b in (("left", "right"), ("top", "bottom"))]
    misfit = lr.Misfit(
        observation, loads, observation.predict(disc(np.random.default_rng(0)), loads)
    )
    weak = lr.TV(space, {"tv": 1e-6, "l2": 1e-7})
    loose, tight = (lr.reconstruct(weak, misfit, tolerance=t).unknowns for t in (3e-3, 1e-6))
    assert space.norm(loose - tight) < 6e-3


@pytest.mark.parametrize("problem", [regions_problem, field_problem])
def test_an_indefinite_hessian_is_shifted_and_reported(problem):
    space, (task,) = problem(1)
    shifts = []
    for m in (space.unknowns(task.truth), space.start + 2.5):
        point = Point(cost_of(task.misfit, space), lr.L2(space, {"l2": 1e-4 * (not shifts)}), m)
        curvature = curvature_at(point, np.ones(space.size, dtype=bool), 0.0)
        rhs = algebra_of(space).lumped
        assert algebra_of(space).dot(rhs, curvature.solve(rhs, 1e-6)) > 0
        shifts.append(curvature.shift)
    assert shifts[0] == 0 < shifts[1]


def test_an_unfinished_solve_says_so():
    space, (task,) = field_problem(1)
    regularizer = lr.TV(space, {"tv": 1e-5})
    with pytest.raises(lr.ConvergenceError, match="after 1 Newton steps"):
        lr.reconstruct(regularizer, task.misfit, max_steps=1)
    with pytest.warns(lr.LearnregWarning, match="did not converge"):
        assert lr.reconstruct(regularizer, task.misfit, max_steps=1, strict=False).failure
