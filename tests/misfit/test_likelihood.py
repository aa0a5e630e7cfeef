"""The misfit as a likelihood: explicit rows, noise levels, simulated and left-out readings."""

import numpy as np
import pytest
from problems import LOADS, WORLD, halves, random_unknowns

import learnreg_fem as lr
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.known import KnownTerm
from learnreg_fem.misfit.misfit import cost_of

pytestmark = pytest.mark.ranks(2)

WELLS = np.random.default_rng(0).uniform(0.1, 0.9, (5, 2))
BOREHOLES = np.array([[0.3, 0.4], [0.8, 0.7]])


def wells(kind="P1", names=("a",), **options):
    space = lr.CoefficientSpace(halves(), kind, names=names)
    model = lr.models.diffusion_reaction(space, reaction=None if names[1:] else 1.0)
    observation = lr.PointObservation(model, WELLS)
    loads = [*LOADS, lr.Load(source=1.0, dirichlet={"left": 0})]
    readings = 1.1 * observation.predict(space.physical(space.start), loads)
    readings[1, 2] = np.nan
    return lr.Misfit(observation, loads, readings, **options)


def everywhere(**options):
    space = lr.CoefficientSpace(lr.unit_domain(2, 8, WORLD))
    observation = lr.DomainObservation(lr.models.conductivity(space))
    return lr.Misfit(observation, LOADS, observation.predict(1.0, LOADS) + 0.1, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kind": "regions", "sigma": 0.1},
        {"kind": "DG0", "nuisance": [np.ones((3, 5))], "nuisance_sigma": 0.1},
        {"names": ("a", "b"), "sigma": 0.1, "known": lr.Known(BOREHOLES, [2, 3], 0.5, "b")},
    ],
)
def test_rows_give_the_value_the_gradient_and_the_gauss_newton_action(options):
    misfit, rng = wells(**options), np.random.default_rng(0)
    cost = cost_of(misfit, misfit.space).likelihood(0.5)
    m, direction = (0.3 * random_unknowns(misfit.space, rng) for _ in range(2))
    model = cost.linearized(m)
    assert model.residual @ model.residual / 2 + model.rest == pytest.approx(cost.value(m))
    assert model.residual @ model.rows == pytest.approx(cost.gradient(m))
    change = misfit.space.comm.allreduce(model.rows @ direction)
    assert change @ model.rows == pytest.approx(cost.gauss_newton_action(m, direction))
    readings, known = cost.apart()
    assert readings.value(m) + (known.value(m) if known else 0) == pytest.approx(cost.value(m))
    assert model.known == 2 * ("known" in options)


def test_an_integral_becomes_a_sum_of_squares():
    misfit = everywhere(sigma=0.05)
    cost, m = cost_of(misfit, misfit.space), misfit.space.start
    assert cost.value(m) == pytest.approx(2 * 4 / 2)
    assert (cost.count, cost.noise, cost.linearized(m)) == (162, pytest.approx(0.05), None)
    assert cost.likelihood(4).value(m) == pytest.approx(162 * 0.25 / 2)


def test_a_users_functional_is_scaled_as_it_is():
    misfit = everywhere()
    cost, m = Cost(misfit, misfit.space), misfit.space.start + 0.1
    action = cost.hessian_action(m, m)
    assert cost.likelihood(0.5).hessian_action(m, m) == pytest.approx(4 * action)


def test_simulated_readings_have_the_stated_noise_on_any_partition():
    misfit = everywhere(sigma=0.05)
    truth, cost = misfit.space.start + 0.2, cost_of(misfit, misfit.space).likelihood()
    noise = np.random.default_rng(0).standard_normal(162)
    simulated = cost.simulated(truth, np.random.default_rng(0))
    assert simulated.value(truth) == pytest.approx(noise @ noise / 2)


def test_left_out_readings_and_the_others_make_the_whole():
    misfit = everywhere(sigma=0.05)
    cost, m = cost_of(misfit, misfit.space).likelihood(), misfit.space.start + 0.1
    folds = cost.folds(3, np.random.default_rng(0))
    assert [(kept.count, left.count) for kept, left in folds] == [(108, 54)] * 3
    assert sum(left.value(m) for _, left in folds) == pytest.approx(cost.value(m))
    assert sum(part.value(m) for part in folds[0]) == pytest.approx(cost.value(m))


def test_known_values_hold_against_the_regularizer():
    misfit = wells(sigma=0.1, known=lr.Known([[0.25, 0.5], [0.75, 0.75]], [0.2, 7]))
    space = misfit.space
    assert lr.verify(lr.Task(misfit, 2.0), space).passed
    found = lr.reconstruct(lr.TV(space, {"tv": 1, "h1": 1, "l2": 1}), misfit).coefficient
    at = [space.gather(space.points[:, axis]) for axis in range(2)]
    for x, y, value in [(0.25, 0.5, 0.2), (0.75, 0.75, 7)]:
        nearest = np.argmin(np.hypot(at[0] - x, at[1] - y))
        assert space.gather(found)[nearest] == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (lr.Known(BOREHOLES, [1, -1]), "-1 of 'a' is outside"),
        (lr.Known(BOREHOLES, [1, np.nan]), "nan of 'a' is outside"),
        (lr.Known(BOREHOLES, [1, 2, 3]), "each of 2"),
        (lr.Known(BOREHOLES, 1, 0), "positive sigma"),
        (lr.Known(BOREHOLES, 1, name="b"), "Unknown coefficient"),
        (lr.Known(BOREHOLES + 5, 1), "outside the mesh"),
    ],
)
def test_bad_known_values(known, message):
    with pytest.raises(lr.InputError, match=message):
        wells(known=known)


def test_a_held_node_does_not_narrow_the_bounds_of_known_values():
    space = lr.CoefficientSpace(lr.unit_domain(2, 4))
    space.lower[0] = space.upper[0] = 0
    term = KnownTerm(space, [lr.Known([[0.5, 0.5]], 3.0)])
    assert term.value(space.unknowns(3.0)) == pytest.approx(0, abs=1e-12)
