"""`verify` finds derivatives that are slightly wrong, and accepts those of inexact solvers."""

import numpy as np
import pytest
from pde_cases import HELD, Case, case, square

import learnreg_fem as lr


def spoilt(*, gradient=lambda g: g, action=lambda a: a):
    class Spoilt(lr.Misfit):
        def derivative(self, *arguments, **options):
            result = super().derivative(*arguments, **options)._ad_copy()
            result.array = gradient(result.array)
            return result

        def hessian(self, direction, *arguments, **options):
            result = super().hessian(direction, *arguments, **options)._ad_copy()
            result.array = action(result.array)
            return result

    problem = case("convection")
    misfit = Spoilt(problem.observation, problem.loads, problem.readings)
    return lr.verify(lr.Task(misfit, problem.truth), problem.space)


def failed(result):
    return [name for name, (_, good) in result.checks.items() if not good]


def test_a_gradient_that_is_off_by_one_percent():
    result = spoilt(gradient=lambda g: 1.01 * g)
    assert not result.passed
    assert failed(result)[0] == "Taylor rate of the gradient"
    assert "FAILED" in str(result)


def test_a_hessian_that_is_off_by_one_percent():
    result = spoilt(action=lambda a: 1.01 * a)
    assert failed(result)[0] == "Taylor rate of the Hessian"
    assert np.isnan(result.hypergradient_error)


def test_a_hessian_that_is_not_symmetric():
    tilt = 1 + 0.01 * case("convection").random(0)
    assert "asymmetry of the Hessian" in failed(spoilt(action=lambda a: tilt * a))


def test_a_regularizer_whose_weight_gradient_is_off_by_one_percent(monkeypatch):
    problem = case("convection")
    regularizer = lr.TV(problem.space, {"l2": 1e-3, "h1": 1e-4, "tv": 1e-4})
    assert lr.verify(problem.task, problem.space, regularizer).passed
    expansion = type(regularizer.at(problem.space.start))
    right = expansion.weight_gradient
    monkeypatch.setattr(expansion, "weight_gradient", lambda *given: 1.01 * right(*given))
    result = lr.verify(problem.task, problem.space, regularizer)
    assert failed(result) == ["error of the hypergradient"]


def test_an_iterative_solver_passes():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10}
    model = lr.models.conductivity(square(cells=10), petsc_options=options)
    problem = Case(lr.DomainObservation(model), HELD)
    result = lr.verify(problem.task, problem.space)
    assert result.passed, str(result)


@pytest.mark.parametrize("bounds", [(0.999, 1.001), (1.0, 1.2)])
def test_tight_bounds_pass(bounds):
    problem = Case(lr.DomainObservation(lr.models.conductivity(square(bounds=bounds))), HELD)
    result = lr.verify(problem.task, problem.space)
    assert result.passed, str(result)


def test_a_regularizer_on_another_space_is_refused():
    problem = case("convection")
    with pytest.raises(lr.InputError, match="another CoefficientSpace"):
        lr.verify(problem.task, problem.space, lr.L2(square()))
