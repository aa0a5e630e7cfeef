"""Difference data and nuisance terms, on a model without electrodes."""

from mpi4py import MPI

import numpy as np
import pytest

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2)

LOADS = [lr.Load(dirichlet={"boundary": lambda x, i=i: x[i]}) for i in range(2)]


def truth(x):
    return 1 + x[0] * x[1]


@pytest.fixture(scope="module")
def model():
    return lr.models.conductivity(lr.CoefficientSpace(lr.unit_domain(2, 6, MPI.COMM_WORLD)))


def test_an_offset_common_to_both_recordings_and_a_drift_cancel(model):
    observation, space = lr.DomainObservation(model), model.space
    reference = observation.predict(1.0, LOADS) + np.sin(5 * observation.points[:, 0])
    change = observation.predict(truth, LOADS) - observation.predict(1.0, LOADS)
    readings = 1.08 * reference + change
    reference[0, :1] = np.nan
    present = ~np.isnan(reference)

    # A repeated term and an empty one must do no harm.
    terms = [reference, 2 * reference, np.zeros_like(readings)]
    misfit = lr.Misfit(observation, LOADS, readings, reference=reference, nuisance=terms)
    m = space.unknowns(truth)
    assert misfit(m) < 1e-18 * misfit(space.start)
    assert misfit.predicted(m)[present] == pytest.approx(readings[present])
    assert misfit.deviation(m) < 1e-12
    assert lr.Misfit(observation, LOADS, readings, reference=reference).deviation(m) > 0.01


def test_terms_of_typical_size_are_correlated_noise(model):
    rng = np.random.default_rng(0)
    observation = lr.PointObservation(model, rng.uniform(size=(7, 2)))
    readings, terms = rng.normal(size=(2, 7)), rng.normal(size=(3, 2, 7))
    sigma, sizes = rng.uniform(0.5, 2, (2, 7)), np.array([0.3, 1.0, 4.0])
    readings[1, 3] = np.nan
    misfit = lr.Misfit(
        observation, LOADS, readings, sigma=sigma, nuisance=terms, nuisance_sigma=sizes
    )
    present = ~np.isnan(readings)
    modes, residual = terms[:, present].T * sizes, observation.predict(truth, LOADS) - readings
    covariance = np.diag(sigma[present] ** 2) + modes @ modes.T
    expected = residual[present] @ np.linalg.solve(covariance, residual[present]) / 2
    assert misfit(model.space.unknowns(truth)) == pytest.approx(expected)


def test_derivatives(model):
    observation = lr.DomainObservation(model)
    x, y = observation.points.T
    reference = observation.predict(1.0, LOADS) + 0.1 * x * y
    misfit = lr.Misfit(
        observation,
        LOADS,
        observation.predict(truth, LOADS) + 0.11 * x * y,
        sigma=0.01 * (1 + x),
        reference=reference,
        nuisance=[reference, [x * (1 - x), y * (1 - y)]],
        nuisance_sigma=[np.inf, 0.05],
    )
    verification = lr.verify(lr.Task(misfit, truth), model.space)
    assert verification.passed, verification


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reference": np.zeros(3)}, "reference readings have shape"),
        ({"reference": np.full((2, 1), np.nan)}, "No reading is finite"),
        ({"nuisance": np.ones((2, 1))}, "Give a list of terms"),
        ({"nuisance": [np.full((2, 1), np.nan)]}, "must be finite"),
        ({"nuisance": [np.ones((2, 1))], "nuisance_sigma": [1, 2]}, "each of the 1 terms"),
        ({"nuisance": [np.ones((2, 1))], "nuisance_sigma": 0}, "positive"),
    ],
)
def test_bad_input(model, keywords, message):
    with pytest.raises(lr.InputError, match=message):
        lr.Misfit(lr.PointObservation(model, [[0.5, 0.5]]), LOADS, np.ones((2, 1)), **keywords)
