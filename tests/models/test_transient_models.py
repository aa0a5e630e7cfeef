"""Transient models against closed forms, the errors of curves, and mistakes in using them."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.special import exp1
from ufl import dot, dx, grad

import learnreg_fem as lr
from learnreg_fem.mesh import disc
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.misfit.transient.correlation import whitening


@pytest.fixture(scope="module")
def bar():
    return lr.CoefficientSpace(lr.unit_domain(1, 8), "constant")


@pytest.fixture(scope="module")
def heat(bar):
    return lr.models.transient_heat(bar, capacity=1.0)


def theis(distances, times, transmissivity, storage):
    return exp1(distances**2 * storage / (4 * transmissivity * times)) / (
        4 * np.pi * transmissivity
    )


def test_drawdown_and_recovery_agree_with_theis_on_the_default_mesh():
    wells = np.array([[5.0, 0], [-6, 8], [0, -18], [18, 24]])
    domain = disc(600.0, sources=[[0, 0]], sensors=wells)
    space = lr.CoefficientSpace(domain, names=["conductivity", "storage"])
    times = np.geomspace(10, 7200, 30)
    model = lr.models.transient_darcy(space, thickness=5.0)
    curves = lr.CurveObservation(model, wells.repeat(len(times), axis=0), np.tile(times, 4))
    loads = [
        lr.Load(dirichlet={"boundary": 0}, point_sources=[((0, 0), rate)])
        for rate in (1.0, lr.Schedule({0: 1, 1000: 0}))
    ]
    found = curves.predict({"conductivity": 0.005, "storage": 0.04}, loads).reshape(2, 4, -1)
    r = np.linalg.norm(wells, axis=1)[:, None]
    pumping, since = (theis(r, t, 0.025, 0.04) for t in (times, (times - 1000).clip(1e-9)))
    assert (abs(found - [pumping, pumping - since]) < 0.01 * pumping[:, -1:]).all()


@pytest.mark.ranks(2)
@pytest.mark.parametrize("steps", ["step", "resolution"])
def test_the_scheme_is_of_second_order_on_a_nonlinear_equation(bar, steps):
    """y = x + sin t + 1 solves y ẏ − y″ = (x + sin t + 1) cos t, and lies in the state space."""
    level, errors = lr.Schedule(lambda t: 1 + np.sin(t)), []
    time = fem.Constant(bar.domain.mesh, 0.0)

    def residual(y, y_t, v, k):
        source = (ufl.SpatialCoordinate(bar.domain.mesh)[0] + ufl.sin(time) + 1) * ufl.cos(time)
        return ((y * y_t - source) * v + k * dot(grad(y), grad(v))) * dx

    load = lr.Load(
        dirichlet={"left": level}, neumann={"right": 0.01}, parameters={"t": lr.Schedule(float)}
    )
    for count in (8, 16):
        model = lr.TransientModel(
            bar,
            residual,
            initial_state=lambda x: 1 + x[0],
            parameters={"t": time},
            **{steps: {"step": 1 / count, "resolution": count}[steps]},
        )
        times = np.array([0.5, 0.77, 2])
        (found,) = lr.CurveObservation(model, [[0.9]] * 3, times).predict(0.01, [load])
        errors.append(abs(found - (1.9 + np.sin(times))).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("sought", ["conductivity", "capacity"])
def test_a_cosine_decays_at_its_rate_with_either_coefficient_sought(bar, sought):
    values = {"conductivity": 2.0, "capacity": 5.0}
    model = lr.models.transient_heat(
        bar,
        **values | {sought: None},
        loss=1.0,
        degree=2,
        initial_state=lambda x: np.cos(np.pi * x[0]),
    )
    times, x = [0, 0.05, 0.4], model.function_space.tabulate_dof_coordinates()[:, 0]
    for time, state in zip(times, model.solve(values[sought], lr.Load(), times), strict=True):
        exact = np.cos(np.pi * x) * np.exp(-time * (2 * np.pi**2 + 1) / 5)
        np.testing.assert_allclose(state.x.array, exact, atol=2e-3)


@pytest.mark.ranks(2)
def test_schedules_add_up_and_a_wall_cools(bar):
    model = lr.models.transient_heat(bar, capacity=1.0, robin={"right": 2.0})
    load = lr.Load(source=lr.Schedule({0: 8, 1: 0}), neumann={"left": lr.Schedule({2: 3.0})})
    frames = lr.FrameObservation(lr.PointObservation(model, [[0.0], [1.0]]), [0.001, 50])
    np.testing.assert_allclose(frames.predict(1.0, [load])[0, :, 0], [0.008, 4.5], rtol=1e-3)


def test_whitened_errors_of_the_model_are_independent():
    rng = np.random.default_rng(0)
    curves, clock = rng.integers(3, size=60), rng.integers(1, 9, size=60).astype(float)
    drift = np.equal.outer(curves, curves) * np.exp(-abs(np.subtract.outer(clock, clock)) / 6.6)
    matrix = whitening(curves, clock, 0.7).toarray()
    covariance = matrix @ (0.7 * drift + 0.3 * np.eye(60)) @ matrix.T
    np.testing.assert_allclose(covariance, np.eye(len(matrix)), atol=1e-12)


def test_a_denser_logger_does_not_shrink_the_interval_to_nothing(bar, heat):
    def width(count, **options):
        times, loads = np.geomspace(0.01, 2, count), [lr.Load(source=1, dirichlet={"left": 0})]
        curve = lr.CurveObservation(heat, np.ones((count, 1)), times, **options)
        misfit = lr.Misfit(curve, loads, curve.predict(1.0, loads), sigma=0.01)
        return cost_of(misfit, bar).gauss_newton_action(bar.start, np.ones(1))[0] ** -0.5

    assert width(5000) > 0.7 * width(50)
    assert width(5000, correlation=0) == pytest.approx(0.1 * width(50, correlation=0), rel=0.05)


def test_curves_are_predicted_whole_with_their_reference_and_gain(bar, heat):
    times, loads = np.linspace(0.01, 1, 100), [lr.Load(source=1, dirichlet={"left": 0})] * 2
    curve = lr.CurveObservation(heat, np.ones((100, 1)), times)
    reference = curve.predict(1.0, loads) + 0.3 * times
    whole = curve.predict(2.0, loads) + 0.3 * times + 0.1 * reference
    readings = whole * [[1], [np.nan]]
    misfit = lr.Misfit(curve, loads, readings, reference=reference, nuisance=[reference])
    assert float(misfit(bar.unknowns(2.0))) < 1e-20 < 1e-5 < float(misfit(bar.start))
    np.testing.assert_allclose(misfit.predicted(bar.unknowns(2.0)), whole)


def test_mistakes_are_named(bar, heat):
    steady, clock = lr.models.conductivity(bar), fem.Constant(bar.domain.mesh, 0.0)
    timed = lr.TransientModel(
        bar, lambda y, y_t, v, k: (y_t + k * y) * v * dx, parameters={"t": clock}
    )
    frozen = lr.Load(source=2 * clock, parameters={"t": lr.Schedule(float)})
    mistakes = {
        "is steady": lambda: lr.CurveObservation(steady, [[0.5]], [1]),
        "need times": lambda: lr.PointObservation(heat, [[0.5]]).predict(1.0, [lr.Load()]),
        "a point for each time": lambda: lr.CurveObservation(heat, [[0.5]], [1, 2]),
        "finite numbers": lambda: lr.CurveObservation(heat, [[0.5]], [np.nan]),
        "No time is positive": lambda: heat.solve(1.0, lr.Load(), [0]),
        "correlation is 1": lambda: lr.CurveObservation(heat, [[0.5]], [1], correlation=1),
        r"function of \(y, y_t, v": lambda: lr.TransientModel(bar, lambda y, v, k: y * v * dx),
        "time derivative y_t": lambda: lr.TransientModel(bar, lambda y, _, v, k: k * y * v * dx),
        "step is 0": lambda: lr.models.transient_heat(bar, capacity=1.0, step=0),
        "into the residual": lambda: timed.solve(1.0, frozen, [1]),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(lr.InputError, match=message):
            mistake()
