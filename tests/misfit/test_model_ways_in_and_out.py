"""Our misfit against dolfinx-adjoint's; its programs as tasks; our regularizers on its tapes."""

from functools import cache

import numpy as np
import pyadjoint
import pytest
from adjoint_programs import dolfinx_adjoint, function, misfit, recording
from dolfinx import fem
from pde_cases import WORLD, bump, square
from ufl import dot, dx, exp, grad

import learnreg_fem as lr
from learnreg_fem.misfit.misfit import cost_of

LOAD = lr.Load(source=9.0, dirichlet={"boundary": 0.0})
# The rule is spelled out, so that both libraries integrate alike.
RULE = dx(degree=1)
RESIDUALS = {
    "conductivity": lambda y, v, u: u * dot(grad(y), grad(v)) * RULE,
    "convection": lambda y, v, u: (u * dot(grad(y), grad(v)) + 5 * y.dx(0) * v) * RULE,
    "nonlinear": lambda y, v, u: u * (1 + y**2) * dot(grad(y), grad(v)) * RULE,
    "two fields": lambda y, v, a, b: (a * dot(grad(y), grad(v)) + 9 * b * y * v) * RULE,
}


@cache
def twins(name, kind="P1"):
    """The same task twice: with our misfit, and with dolfinx-adjoint's."""
    residual, names = RESIDUALS[name], ["a", "b"] if name == "two fields" else ["u"]
    space = square(kind=kind, names=names)
    model = lr.models.conductivity(space) if name == "conductivity" else lr.Model(space, residual)
    observation = lr.DomainObservation(model)
    truth = dict.fromkeys(names, bump if space.is_field else 1.4)
    readings = observation.predict(truth, [LOAD]) * (
        1 + 0.05 * np.sin(40 * observation.points[:, 0])
    )
    theirs = misfit(
        space if space.is_field else lr.CoefficientSpace(space.domain),
        lambda y, v, *m: residual(y, v, *map(exp, m)) - 9 * v * dx,
        readings[0],
        linear=name != "nonlinear",
        controls=None if space.is_field else [dolfinx_adjoint.Constant(space.domain.mesh, 0.0)],
    )
    return space, lr.Task(lr.Misfit(observation, [LOAD], readings), truth), lr.Task(theirs, truth)


def functions(space, m):
    return [function(space, row) for row in m.reshape(len(space.names), -1)]


def samples(space):
    x, y = np.tile(space.points.T, len(space.names))
    tilt = np.repeat(1 + np.arange(len(space.names)), len(space.points))
    return 0.4 * np.sin(5 * tilt * x + y), np.cos(7 * x * y * tilt)


def distance(space, a, b):
    return space.norm(a - b) / space.norm(b)


@pytest.mark.parametrize("name", RESIDUALS)
@pytest.mark.ranks(2)
def test_derivatives_agree_with_dolfinx_adjoint(name):
    space, ours, theirs = twins(name)
    ours, theirs, (m, direction) = ours.misfit, cost_of(theirs.misfit, space), samples(space)
    assert float(ours(m)) == pytest.approx(theirs.value(m), rel=1e-10, abs=0)
    assert distance(space, ours.derivative().array, theirs.gradient(m)) < 1e-8
    action = theirs.hessian_action(m, direction)
    assert distance(space, ours.hessian(direction).array, action) < 1e-8


@pytest.mark.parametrize(("name", "kind"), [("two fields", "P1"), ("conductivity", "constant")])
def test_a_program_reconstructs_like_our_misfit(name, kind):
    space, *tasks = twins(name, kind)
    regularizer = lr.L2(space, {"l2": 0.03})
    ours, theirs = (lr.reconstruct(regularizer, task.misfit).unknowns for task in tasks)
    assert distance(space, theirs, ours) < 1e-4


def test_a_program_trains_like_our_misfit():
    space, *tasks = twins("conductivity")
    ours, theirs = (lr.train(lr.L2(space), [task], max_steps=1) for task in tasks)
    assert theirs.history[-1].loss < theirs.history[0].loss
    # The inner solves of training stop at about 1%, and take other routes on the two misfits.
    assert theirs.regularizer.weights == pytest.approx(ours.regularizer.weights, abs=0.01)


def test_verify_passes_on_a_program():
    space, _, task = twins("conductivity", "constant")
    assert lr.verify(task, space).passed


@pytest.mark.ranks(2)
def test_a_program_whose_solver_fails_at_a_trial_step_goes_on():
    """−y″ = exp(m + y) has no solution for m above 1.26, and the first step aims beyond."""
    space = lr.CoefficientSpace(lr.unit_domain(1, 16, WORLD), initial=1.0)

    def residual(y, v, u):
        return (dot(grad(y), grad(v)) - u * exp(y) * v) * RULE

    load = lr.Load(dirichlet={"boundary": 0.0})
    readings = lr.DomainObservation(lr.Model(space, residual)).predict(3.4, [load])[0]
    program = misfit(space, lambda y, v, m: residual(y, v, exp(m)), readings, linear=False)
    calls = []
    program.eval_cb_pre = lambda *_: calls.append("began")
    program.eval_cb_post = lambda *_: calls.append("ended")
    result = lr.reconstruct(lr.H1(space, {"h1": 1.0}), program)
    assert calls.count("began") > calls.count("ended")
    assert result.coefficient == pytest.approx(3.4, rel=1e-4)


@pytest.mark.parametrize("other", [{"kind": "DG0"}, {"kind": "constant"}, {"cells": 5}])
def test_controls_must_match_the_space(other):
    program, space = twins("conductivity")[2].misfit, square(**other)
    with pytest.raises(lr.InputError, match="do not match the coefficient space"):
        lr.reconstruct(lr.L2(space, {"l2": 1.0}), program)


@cache
def density():
    space, task, _ = twins("two fields")
    start = lr.train(lr.Density(space, (4,)), [task], max_steps=0).regularizer
    return start.with_weights(start.weights + 0.1 * np.sin(np.arange(start.weights.size)))


@pytest.mark.ranks(2)
def test_a_taped_regularizer_has_its_derivatives_through_the_chain_rule():
    regularizer = density()
    space = regularizer.space
    controls, (m, direction) = functions(space, space.start), samples(space)
    with recording() as tape:
        value = lr.regularization(regularizer, controls) ** 2
        value += dolfinx_adjoint.assemble_scalar(0.0001 * controls[0] ** 2 * dx)
    functional = pyadjoint.ReducedFunctional(
        value, list(map(pyadjoint.Control, controls)), tape=tape
    )
    rates = pyadjoint.taylor_to_dict(functional, functions(space, m), functions(space, direction))
    assert min(rates["R1"]["Rate"]) > 1.9
    assert min(rates["R2"]["Rate"]) > 2.8


@pytest.mark.ranks(2)
def test_a_taped_regularizer_takes_floats_and_constants():
    space = square(kind="constant", names=["a", "b"])
    controls = [pyadjoint.AdjFloat(0.5), dolfinx_adjoint.Constant(space.domain.mesh, -2.0)]
    with recording() as tape:
        value = lr.regularization(lr.L2(space, {"l2": 3.0}), controls)
    functional = pyadjoint.ReducedFunctional(
        value, list(map(pyadjoint.Control, controls)), tape=tape
    )
    first, second = functional.derivative()
    assert [float(first), *second.x.array] == pytest.approx([1.5, -6.0])
    first, second = functional.hessian(controls)
    assert [float(first), *second.x.array] == pytest.approx([1.5, -6.0])


@pytest.mark.ranks(2)
def test_a_regularizer_is_not_taped_while_annotation_is_off():
    space = square()
    with pyadjoint.set_working_tape(pyadjoint.Tape()) as tape:
        value = lr.regularization(lr.L2(space, {"l2": 2.0}), function(space, space.start + 3))
    assert float(value) == pytest.approx(9)
    assert not tape.get_blocks()


def test_regularization_refuses_what_it_cannot_tape():
    space = square()
    with pytest.raises(lr.InputError, match=r"dolfinx_adjoint\.Function"):
        lr.regularization(lr.L2(space, {"l2": 1.0}), fem.Function(space.function_space))
    with pytest.raises(lr.InputError, match="not trained"):
        lr.regularization(lr.TV(space), function(space, space.start))
    with pytest.raises(lr.InputError, match="load_regularizer"):
        lr.regularization("regularizer.npz", function(space, space.start))
