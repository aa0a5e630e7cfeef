"""With one coefficient the state is (a/u) y₁, so every derivative has a closed form."""

import numpy as np
import pytest
from numpy import cos, pi, sin
from problems import WORLD
from scipy.optimize import brentq

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2)


@pytest.fixture(scope="module")
def observation():
    domain = lr.unit_domain(1, 100, WORLD)
    space = lr.CoefficientSpace(
        domain, "constant", transform="none", bounds=(0.01, 10), initial=0.3
    )
    return lr.DomainObservation(lr.models.conductivity(space))


def problem(observation, a, bump):
    """The misfit, and s = ‖y₁‖² and t = ⟨y₁, ŷ⟩ by a mass matrix written out."""

    def source(x):
        return -a * ((2 - (pi * x[0]) ** 2) * sin(pi * x[0]) + 4 * pi * x[0] * cos(pi * x[0]))

    loads = [lr.Load(source=source, dirichlet={"boundary": 0})]
    x, y = observation.points[:, 0], observation.predict(a, loads)
    readings = y + bump * 0.05 * np.exp(-((x - 0.5) ** 2) / 0.08) / np.sqrt(0.08 * pi)
    order = np.argsort(observation.gather(x))
    state, data = (observation.gather(values)[0, order] for values in (y, readings))
    weighted = np.convolve(state, [1, 4, 1], "same") / 600
    return lr.Misfit(observation, loads, readings), weighted @ state, weighted @ data


@pytest.mark.parametrize("u", [0.3, 0.7, 2.0])
def test_gradient_and_hessian(observation, u):
    a = 0.6
    misfit, s, t = problem(observation, a, bump=True)
    assert s == pytest.approx(0.05702, abs=2e-5)
    misfit(np.array([u]))
    assert misfit.derivative().array == pytest.approx(-(s * a / u - t) * a / u**2, rel=1e-9)
    bend = 3 * s * a**2 / u**4 - 2 * t * a / u**3
    assert misfit.hessian(np.ones(1)).array == pytest.approx(bend, rel=1e-9)


def test_the_bump_biases_the_coefficient(observation):
    misfit, *_ = problem(observation, 0.5, bump=True)
    found = lr.reconstruct(lr.L2(observation.model.space, {}), misfit)
    assert found.coefficient / 0.5 == pytest.approx(0.8342, abs=1e-4)


@pytest.mark.parametrize(
    ("a", "published"),
    [(0.05, 0.045494), (0.1, 0.0792445), (0.475, 0.219189), (0.5, 0.225922), (0.925, 0.321019)],
)
def test_minimisers_under_the_quadratic_regularizer(observation, a, published):
    misfit, s, t = problem(observation, a, bump=False)
    quadratic = lr.L2(observation.model.space, {"l2": 3}, centre=0)
    (u,) = lr.reconstruct(quadratic, misfit).coefficient
    assert u == pytest.approx(brentq(lambda u: 3 * u - (s * a / u - t) * a / u**2, 0.01, a), 1e-8)
    assert u == pytest.approx(published, abs=5e-5)
