"""The derivatives of transient misfits, against differences and against dolfinx-adjoint."""

from functools import cache

import adjoint_programs
import dolfinx_adjoint
import numpy as np
import pyadjoint
import pytest
import ufl
from dolfinx import fem
from ufl import dot, dx, exp, grad

import learnreg_fem as lr
from learnreg_fem.fem.solvers.linear import LinearSolver
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.misfit.misfit import cost_of

pytestmark = pytest.mark.ranks(2)

POINTS = np.repeat([[0.3, 0.4], [0.8, 0.6]], [5, 4], axis=0)
TIMES = [0, 0.11, 0.12, 0.3, 0.7, 0.2, 0.21, 0.43, 0.65]
LOADS = [
    lr.Load(dirichlet={"left": 0}, point_sources=[((0.6, 0.5), lr.Schedule({0: 2, 0.5: 0}))]),
    lr.Load(dirichlet={"right": lr.Schedule({0: 0, 1: 2}, lambda x: x[1], ramp=True)}, source=1),
]


def drifting(y, y_t, v, k, c):
    """Linear and not symmetric, with a coefficient in both matrices."""
    return (c * k * y_t * v + k * dot(grad(y), grad(v)) + 3 * y.dx(0) * v - v) * dx(degree=3)


def melting(y, y_t, v, k, c):
    """Nonlinear in the state and in its rate's factor."""
    return (c * (1 + y**2) * y_t * v + k * (1 + y**2) * dot(grad(y), grad(v))) * dx(degree=3)


@cache
def fields(kind="P1"):
    return lr.CoefficientSpace(lr.unit_domain(2, 4), kind, names=["k", "c"])


@cache
def problem(name):
    space, loads = fields("constant" if name == "constants" else "P1"), LOADS
    if name == "switched":
        leak = fem.Constant(space.domain.mesh, 1.0)
        model = lr.TransientModel(
            space,
            lambda y, y_t, v, k, c: (
                (y_t * v + leak * k * y * v + dot(grad(y), grad(v)) - c * v) * dx
            ),
            parameters={"leak": leak},
        )
        loads = [lr.Load(parameters={"leak": leak}) for leak in (2, lr.Schedule({0.25: 9}))]
    else:
        residual = melting if name == "nonlinear" else drifting
        model = lr.TransientModel(space, residual, initial_state=lambda x: x[0], resolution=1)
    if name == "frames":
        return lr.FrameObservation(lr.DomainObservation(model), [0.1, 0.33, 0.7]), loads
    return lr.CurveObservation(model, POINTS, TIMES), loads


def case(name, **options):
    """A misfit, a point and a direction."""
    observation, loads = problem(name)
    space, rng = observation.model.space, np.random.default_rng(0)
    readings = observation.predict([2.0, 0.5], loads)
    readings[0, 1] = np.nan
    m, direction = (0.3 * algebra_of(space).normal(rng) for _ in range(2))
    return lr.Misfit(observation, loads, readings, sigma=0.1, **options), m, direction


def derivatives(misfit, m, direction):
    cost, gather = cost_of(misfit, misfit.space), misfit.space.gather
    actions = cost.hessian_action(m, direction), cost.gauss_newton_action(m, direction)
    return np.array([gather(each) for each in (cost.gradient(m), *actions)])


def assert_close(ours, theirs, tolerance):
    assert np.linalg.norm(ours - theirs) < tolerance * np.linalg.norm(theirs)


@pytest.mark.parametrize("name", ["linear", "nonlinear", "switched", "constants", "frames"])
def test_taylor_rates(name):
    misfit, m, direction = case(name)
    space, sizes = misfit.space, np.array([0.02, 0.01])
    gradient, action, _ = derivatives(misfit, m, direction) @ space.gather(direction)
    changes = [float(misfit(m + size * direction)) for size in sizes] - np.float64(misfit(m))
    first = changes - sizes * gradient
    second = first - sizes**2 / 2 * action
    assert np.log2([first[0] / first[1], second[0] / second[1]]) == pytest.approx([2, 3], abs=0.15)


@pytest.mark.parametrize("name", ["linear", "nonlinear", "constants"])
def test_rows_and_gauss_newton_actions_are_those_of_the_readings(name):
    misfit, m, direction = case(name)
    cost, algebra = cost_of(misfit, misfit.space), algebra_of(misfit.space)
    ahead, behind, here = (cost.linearized(m + h * direction) for h in (1e-5, -1e-5, 0))
    change = algebra.dots(direction, *here.rows)
    assert_close(change, (ahead.residual - behind.residual) / 2e-5, 1e-7)
    gradient, _, action = derivatives(misfit, m, direction)
    assert_close(algebra.gather(here.residual @ here.rows), gradient, 1e-10)
    assert_close(algebra.gather(change @ here.rows), action, 1e-10)


@pytest.mark.parametrize("name", ["linear", "nonlinear", "frames"])
def test_a_run_that_does_not_fit_into_memory_gives_the_same(name, monkeypatch):
    whole = derivatives(*case(name))
    monkeypatch.setattr("learnreg_fem.fem.transient.equation.ROOM", 1)
    monkeypatch.setattr("learnreg_fem.fem.transient.equation._LENGTHS_KEPT", 2)
    assert_close(derivatives(*case(name)), whole, 1e-10)


def test_a_linear_problem_factorises_once_for_each_step_length(monkeypatch):
    model = lr.TransientModel(fields(), drifting, resolution=2)
    observation = lr.CurveObservation(model, POINTS[:4], [1, 2, 3, 8])
    loads = [lr.Load(source=value, dirichlet={"left": 0}) for value in (1, 2, 3)]
    misfit, calls, update = lr.Misfit(observation, loads, np.ones((3, 4))), [], LinearSolver.update
    monkeypatch.setattr(LinearSolver, "update", lambda *given: calls.append(update(*given)))
    m = misfit.space.start
    derivatives(misfit, m, 1 + m)
    assert len(calls) == len([0.5, 1, 2])


def peer(space, residual, frames, step):
    """The scheme in dolfinx-adjoint, with a frame after each step."""
    state, gamma, left = space.function_space, 1 - 0.5**0.5, space.domain.group("left")
    held = fem.dirichletbc(0.0, fem.locate_dofs_topological(state, 1, left.entities), state)
    options = adjoint_programs.DIRECT | adjoint_programs.NEWTON
    settings = {"bcs": [held], "petsc_options": options, **adjoint_programs.ADJOINT}
    m = [adjoint_programs.function(space, row) for row in space.start.reshape(2, -1)]
    v, total, problems = ufl.TestFunction(state), 0, []
    with adjoint_programs.recording() as tape:
        before = dolfinx_adjoint.Function(state)
        for frame in frames:
            middle, after = dolfinx_adjoint.Function(state), dolfinx_adjoint.Function(state)
            for y, past in (
                (middle, before),
                (after, before + (1 / gamma - 1) * (middle - before)),
            ):
                form = residual(y, (y - past) / (gamma * step), v, exp(m[0]), exp(m[1]))
                problems.append(dolfinx_adjoint.NonlinearProblem(form - 4 * v * dx, y, **settings))
                problems[-1].solve()
            miss, before = after - adjoint_programs.function(space, frame), after
            total += dolfinx_adjoint.assemble_scalar(miss**2 / 2 * dx)
    functional = pyadjoint.ReducedFunctional(total, list(map(pyadjoint.Control, m)), tape=tape)
    functional.problems = problems
    return functional


@pytest.mark.parametrize("residual", [drifting, melting])
def test_derivatives_agree_with_dolfinx_adjoint(residual):
    space, loads, rng = (
        fields(),
        [lr.Load(source=4, dirichlet={"left": 0})],
        np.random.default_rng(1),
    )
    model = lr.TransientModel(space, residual, step=0.1)
    observation = lr.FrameObservation(lr.DomainObservation(model), [0.1, 0.2, 0.3])
    frames = observation.predict([2.0, 0.5], loads)
    m, direction = (0.3 * algebra_of(space).normal(rng) for _ in range(2))
    ours = cost_of(lr.Misfit(observation, loads, frames), space)
    theirs = cost_of(peer(space, residual, frames[0], 0.1), space)
    assert ours.value(m) == pytest.approx(theirs.value(m), rel=1e-10)
    assert_close(space.gather(ours.gradient(m)), space.gather(theirs.gradient(m)), 1e-8)
    actions = [space.gather(cost.hessian_action(m, direction)) for cost in (ours, theirs)]
    assert_close(*actions, 1e-8)
