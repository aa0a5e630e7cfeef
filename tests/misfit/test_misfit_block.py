"""The misfit as a pyadjoint reduced functional."""

import numpy as np
import pyadjoint
import pytest
from problems import LOADS, WORLD, field_problem, halves, random_unknowns, regions_problem

import learnreg_fem as lr
from learnreg_fem.fem.model import equation_of
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.misfit.vector import Vector

pytestmark = pytest.mark.ranks(2)


@pytest.mark.parametrize("make", [field_problem, regions_problem])
def test_pyadjoints_taylor_rates(make):
    space, (task, *_) = make(1)
    rng = np.random.default_rng(0)
    # Along pure noise the cubic term nearly cancels, and the remainder sinks into rounding.
    point, direction = (Vector(space, mean + 0.3 * random_unknowns(space, rng)) for mean in (0, 1))
    rates = pyadjoint.taylor_to_dict(task.misfit, point, direction)
    assert rates["R1"]["Rate"][-1] == pytest.approx(2, abs=0.05)
    assert rates["R2"]["Rate"][-1] == pytest.approx(3, abs=0.1)


def test_tasks_that_share_a_model_keep_their_own_points():
    space, (first, second) = field_problem(2)
    m, other, direction = (0.3 * random_unknowns(space, np.random.default_rng(k)) for k in range(3))
    first.misfit(m)
    expected = first.misfit.hessian(direction).array
    second.misfit(other)
    second.misfit.hessian(direction)
    np.testing.assert_allclose(first.misfit.hessian(direction).array, expected, atol=1e-15)


def test_a_rejected_trial_does_not_move_the_hessian():
    space, (task,) = field_problem(1)
    m, trial, direction = (0.3 * random_unknowns(space, np.random.default_rng(k)) for k in range(3))
    cost = cost_of(task.misfit, space)
    expected = cost.hessian_action(m, direction)
    cost.value(trial)
    np.testing.assert_allclose(cost.hessian_action(m, direction), expected, atol=1e-15)


def test_the_users_tape_is_left_alone():
    with pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        try:
            space, (task,) = regions_problem(1)
            lr.reconstruct(lr.L2(space, {}), task.misfit)
            assert pyadjoint.annotate_tape()
        finally:
            pyadjoint.pause_annotation()
        assert pyadjoint.get_working_tape() is tape
        assert len(tape.get_blocks()) == 0


def test_missing_readings_and_noise_levels_at_points():
    space = lr.CoefficientSpace(halves(), "regions")
    points = np.array([[0.1, 0.2], [0.5, 0.5], [1.0, 0.3]])
    observation = lr.PointObservation(lr.models.conductivity(space), points)
    readings = observation.predict(1.0, LOADS) + np.array([[1, 2, np.nan], [np.nan, 0, 3]])
    misfit = lr.Misfit(observation, LOADS, readings, sigma=np.array([1, 4, 2]))
    assert float(misfit(space.start)) == pytest.approx((1 + 0.25 + 2.25) / 2)


@pytest.mark.parametrize(
    ("kind", "measure"), [(lr.DomainObservation, 1), (lr.BoundaryObservation, 4)]
)
@pytest.mark.parametrize("lumped", [False, True])
def test_readings_are_compared_in_l2(kind, measure, lumped):
    space = lr.CoefficientSpace(halves(), "regions")
    observation = kind(lr.models.conductivity(space), lumped=lumped)
    misfit = lr.Misfit(observation, LOADS, observation.predict(1.0, LOADS) + 3)
    assert float(misfit(space.start)) == pytest.approx(2 * 9 / 2 * measure)


@pytest.mark.parametrize("kind", ["P1", "DG0"])
@pytest.mark.ranks(3)
def test_ranks_without_cells(kind):
    results = []
    for comm in (WORLD, lr.rank_group()):
        space = lr.CoefficientSpace(lr.unit_domain(2, 1, comm), kind)
        observation = lr.DomainObservation(lr.models.conductivity(space))
        loads = [lr.Load(source=1, dirichlet={"left": 0})]
        misfit = lr.Misfit(observation, loads, observation.predict(lambda x: 1 + x[0], loads))
        found = lr.reconstruct(lr.TV(space, {"tv": 1e-4, "l2": 1e-4}), misfit)
        assert found.misfit < 0.01 * float(misfit(space.start))
        results.append(space.gather(found.unknowns))
    np.testing.assert_allclose(*results, atol=1e-6)


def test_multigrid_and_direct_solvers_agree():
    space, gradients = lr.CoefficientSpace(lr.unit_domain(2, 12, WORLD)), []
    for options in (None, {"ksp_type": "cg", "pc_type": "gamg"}):
        observation = lr.DomainObservation(lr.models.conductivity(space, petsc_options=options))
        misfit = lr.Misfit(observation, LOADS, observation.predict(lambda x: 1 + x[0], LOADS))
        misfit(space.start)
        gradients.append(space.gather(misfit.hessian(misfit.derivative()).array))
    np.testing.assert_allclose(*gradients, atol=1e-7 * abs(gradients[0]).max())


def test_a_linear_solver_that_gives_up_says_so():
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 1}
    model = lr.models.conductivity(lr.CoefficientSpace(halves(8)), petsc_options=options)
    with pytest.raises(lr.ConvergenceError, match=r"DIVERGED_(ITS|MAX_IT)"):
        model.solve(1.0, LOADS[0])


def test_pyadjoints_newton_needs_no_tape_of_the_users(monkeypatch):
    monkeypatch.setattr("pyadjoint.tape._working_tape", None)
    space = lr.CoefficientSpace(lr.unit_domain(1, 8), "constant")
    observation = lr.DomainObservation(lr.models.conductivity(space))
    loads = [lr.Load(source=1.0, dirichlet={"boundary": 0.0})]
    misfit = lr.Misfit(observation, loads, observation.predict(2.0, loads), sigma=1e-3)
    found = pyadjoint.minimize(misfit, method="Newton-CG", options={"disp": False})
    assert space.physical(found.array) == pytest.approx(2, rel=1e-3)


def test_iterating_for_a_few_solves_gives_what_factors_give(monkeypatch):
    monkeypatch.setattr("learnreg_fem.fem.solvers.options._WORTH_ITERATING", 0)
    # Room for the state and the adjoint, but not for Hessian actions too.
    monkeypatch.setattr("learnreg_fem.fem.solvers.linear._UNKNOWNS_PER_STEP", 5)
    space, results = lr.CoefficientSpace(lr.unit_domain(3, 6, WORLD)), []
    m = 0.3 * random_unknowns(space, np.random.default_rng(0))
    for options in (None, {"pc_type": "cholesky"}):
        observation = lr.DomainObservation(lr.models.conductivity(space, petsc_options=options))
        misfit = lr.Misfit(observation, LOADS[:1], np.zeros((1, *observation.shape)))
        misfit(m)
        gradient = misfit.derivative().array
        (system,) = equation_of(observation.model).drive._systems.values()
        assert (system._solver._steps_left > 0) == (options is None)
        results.append([gradient, misfit.hessian(m).array, misfit.hessian(m).array])
        assert system._solver._steps_left == 0
    assert np.array(results[0]) == pytest.approx(np.array(results[1]), rel=1e-6, abs=1e-12)
