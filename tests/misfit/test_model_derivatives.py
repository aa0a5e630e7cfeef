"""Each kind of model's gradient and Hessian action, against differences and on one rank."""

from mpi4py import MPI

import numpy as np
import pytest
from pde_cases import CASES, WORLD, case

import learnreg_fem as lr
from learnreg_fem.misfit.misfit import cost_of


def derivatives(problem, m, direction):
    value = float(problem.misfit(m))
    arrays = problem.misfit.derivative().array, problem.misfit.hessian(direction).array
    return value, *map(problem.space.gather, arrays)


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.ranks(2)
def test_derivatives_match_central_differences(name):
    problem, step = case(name), 1e-5
    m, direction = problem.space.start + 0.3 * problem.random(0), 1 + problem.random(1)
    _, gradient, action = derivatives(problem, m, direction)
    ahead, behind = (derivatives(problem, m + h * direction, direction) for h in (step, -step))
    slope = gradient @ problem.space.gather(direction)
    assert (ahead[0] - behind[0]) / (2 * step) == pytest.approx(slope, rel=1e-6, abs=0)
    assert distance((ahead[1] - behind[1]) / (2 * step), action) < 1e-6


@pytest.mark.parametrize("name", CASES)
@pytest.mark.ranks(2, only="nonlinear")
def test_verify_passes(name):
    result = lr.verify(case(name).task, case(name).space)
    assert result.passed, str(result)


@pytest.mark.parametrize("name", ["darcy", "discontinuous"])
def test_the_rows_of_point_readings_give_the_gauss_newton_hessian(name):
    problem = case(name)
    cost, m = cost_of(problem.misfit, problem.space), 0.3 * problem.random(0)
    rows = np.array([problem.space.gather(row) for row in cost.linearized(m).rows])
    action = problem.space.gather(cost.gauss_newton_action(m, problem.random(1)))
    assert distance(rows.T @ rows @ problem.space.gather(problem.random(1)), action) < 1e-8


@pytest.mark.skipif(WORLD.size == 1, reason="it compares several ranks with one")
@pytest.mark.parametrize("name", CASES)
@pytest.mark.ranks(2)
@pytest.mark.ranks(3, only="neumann|incompressible")
def test_partitioning_changes_nothing(name):
    shared, own = (
        derivatives(problem, problem.space.start + 0.3 * problem.random(0), problem.random(1))
        for problem in (case(name), CASES[name](MPI.COMM_SELF))
    )
    assert max(map(distance, shared, own)) < 1e-8
