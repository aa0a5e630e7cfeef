"""Forward solves that are awkward: floating, nonlinear, or without a solution."""

import numpy as np
import pytest
import ufl
from basix.ufl import blocked_element, element, enriched_element, mixed_element
from dolfinx import fem
from pde_cases import SENSORS, WORLD, bump, nonlinear_residual, square
from ufl import div, dot, dx, grad, inner

import learnreg_fem as lr

CLAMPED = lr.Load(dirichlet={"boundary": 0.0})


def read(model, coefficient, load, **options):
    return lr.PointObservation(model, SENSORS, **options).predict(coefficient, [load])[0]


@pytest.mark.ranks(2)
def test_a_free_solid_stretches_about_its_centre():
    model = lr.models.elasticity(square(), poisson=0.25, plane="stress", floating=True)
    moved = read(model, 2.0, lr.Load(neumann={"left": [-1, 0], "right": [1, 0]}))
    assert moved == pytest.approx(((SENSORS - 0.5) * [0.5, -0.125]).T)


def test_rollers_hold_single_components():
    load = lr.Load(dirichlet={"left": {"x": 0}, "bottom": {"y": 0}, "right": {"x": 0.1}})
    moved = read(lr.models.elasticity(square(), poisson=0.25), 2.0, load)
    assert moved == pytest.approx((SENSORS * [0.1, -0.1 / 3]).T)


@pytest.mark.ranks(2)
def test_an_incompressible_solid_keeps_its_volume_and_shows_its_pressure():
    load = lr.Load(dirichlet={"left": {"x": 0}, "bottom": {"y": 0}, "right": {"x": 0.1}})
    model = lr.models.elasticity(square(), poisson=0.5)
    readings = read(model, 3.0, load, components=["y", "pressure"])
    assert readings[0] == pytest.approx(-0.1 * SENSORS[:, 1])
    assert readings[1] == pytest.approx(-0.2)


@pytest.mark.parametrize(
    "dirichlet", [{}, {"left": {"x": 0}}, {"left": {"y": 0}, "bottom": {"x": 0}}]
)
@pytest.mark.ranks(2)
def test_a_solid_that_can_slide_or_turn_about_a_corner_is_refused(dirichlet):
    with pytest.raises(lr.InputError, match="Nothing holds the state"):
        lr.models.elasticity(square()).solve(1.0, lr.Load(dirichlet=dirichlet))


def test_floating_needs_balanced_loads_and_a_fitting_transpose():
    with pytest.raises(lr.InputError, match="must cancel"):
        lr.models.conductivity(square(), floating=True).solve(1.0, lr.Load(source=1.0))
    with pytest.raises(lr.InputError, match="Nothing holds the state"):
        lr.Model(square(), nonlinear_residual).solve(1.0, lr.Load())
    with pytest.raises(lr.InputError, match="transpose"):
        lr.Model(square(), nonlinear_residual, floating=True).solve(1.0, lr.Load())


def test_stokes_flow_in_mini_elements_takes_boundary_velocities():
    def residual(state, test, viscosity):
        (y, p), (v, q) = ufl.split(state), ufl.split(test)
        return (viscosity * inner(grad(y), grad(v)) - p * div(v) - q * div(y)) * dx

    mini = enriched_element([element("P", "triangle", 1), element("Bubble", "triangle", 3)])
    state = mixed_element([blocked_element(mini, shape=(2,)), element("P", "triangle", 1)])
    model = lr.Model(square(), residual, state=state, floating=True)
    flow = model.solve(2.0, lr.Load(dirichlet={"boundary": lambda x: [x[1], 3 * x[0]]}))
    x = ufl.SpatialCoordinate(model.domain.mesh)
    miss = flow - ufl.as_vector([x[1], 3 * x[0], 0])
    assert model.domain.integrate(inner(miss, miss) * dx) < 1e-20


@pytest.mark.parametrize("mixed", [False, True])
def test_a_tensor_field_has_a_component_for_each_entry(mixed):
    state, fields = element("P", "triangle", 1, shape=(2, 2)), ["s"]
    if mixed:
        state, fields = mixed_element([state, element("P", "triangle", 1)]), ["s", "p"]
    model = lr.Model(square(), lambda y, v, u: u * inner(y, v) * dx, state=state, fields=fields)
    load = lr.Load(source={"s.xy": 6.0, "s.yy": 2.0})
    assert read(model, 2.0, load)[:, 0] == pytest.approx([0, 3, 0, 1])


def test_a_source_in_ufl_sees_its_own_load_s_parameters():
    space = square()
    power = fem.Constant(space.domain.mesh, 1.0)
    model = lr.models.conductivity(space, parameters={"power": power})
    loads = [
        lr.Load(source=power, dirichlet={"left": 0}, parameters=setting)
        for setting in ({"power": 3.0}, {})
    ]
    strong, default = lr.PointObservation(model, SENSORS).predict(1.0, loads)
    assert strong == pytest.approx(3 * default)


def test_a_guess_starts_newton_where_the_residual_makes_sense():
    def residual(y, v, u):
        return u / y * dot(grad(y), grad(v)) * dx

    space = lr.CoefficientSpace(lr.unit_domain(1, 64, WORLD))
    load = lr.Load(dirichlet={"left": 300.0, "right": 600.0})
    with pytest.raises(lr.ConvergenceError, match=r"not finite.*guess"):
        lr.Model(space, residual).solve(1.0, load)
    model = lr.Model(space, residual, guess=300.0)
    middle = lr.PointObservation(model, [[0.5]]).predict(1.0, [load])
    assert middle == pytest.approx(300 * np.sqrt(2), rel=1e-6)


def test_a_nonlinear_state_may_be_zero():
    assert not read(lr.Model(square(), nonlinear_residual), bump, CLAMPED).any()


def ignition():
    """−y″ = u exp(y), which has no solution for u above 3.51."""
    space = lr.CoefficientSpace(lr.unit_domain(1, 16, WORLD))
    return lr.Model(
        space, lambda y, v, u: (dot(grad(y), grad(v)) - u * ufl.exp(y) * v) * dx(degree=1)
    )


def test_a_solve_without_a_solution_says_so_and_leaves_the_model_usable():
    model = ignition()
    with pytest.raises(lr.ConvergenceError, match="Load 'load': Newton's method"):
        model.solve(5.0, CLAMPED)
    middle = lr.PointObservation(model, [[0.5]]).predict(1.0, [CLAMPED])
    assert middle == pytest.approx(0.14054, rel=0.01)


@pytest.mark.ranks(2)
def test_training_goes_on_when_a_trial_step_has_no_solution():
    failures = []

    class Watched(lr.Misfit):
        def __call__(self, values):
            try:
                return super().__call__(values)
            except lr.ConvergenceError as error:
                failures.append(error)
                raise

    observation = lr.DomainObservation(ignition())
    tasks = []
    for truth in (3.3, 3.45):
        noise = 1e-3 * np.sin(40 * truth * observation.points[:, 0])
        readings = observation.predict(truth, [CLAMPED]) + noise
        tasks.append(lr.Task(Watched(observation, [CLAMPED], readings), truth))
    training = lr.train(lr.H1(observation.model.space), tasks, max_steps=3)
    assert failures
    assert not training.warnings
    assert training.training.error < min(0.02, training.history[0].error)
