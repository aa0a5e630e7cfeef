"""A real instrument's gain, sign, contacts, noise and drift, found from its recordings."""

from mpi4py import MPI

import numpy as np
import pytest

import learnreg_fem as lr
from learnreg_fem.mesh import Electrodes, disc
from learnreg_fem.models.tank import Tank
from learnreg_fem.models.tank.calibrated import protocol_of
from learnreg_fem.models.tank.calibration import calibrate
from learnreg_fem.models.tank.noise import error_factors
from learnreg_fem.models.tank.protocol import pairs

RIM = Electrodes(12, 0.2)
ADJACENT = pairs(12)


def rod(x):
    return np.where(np.hypot(x[0] - 0.4, x[1]) < 0.3, 4.0, 1.0)


@pytest.fixture(scope="module")
def model():
    space = lr.CoefficientSpace(disc(1.0, electrodes=RIM, size=0.2, comm=MPI.COMM_WORLD))
    return lr.models.ElectrodeModel(space, RIM.names, 1e-3)


@pytest.fixture(scope="module")
def recordings(model):
    observation, loads = lr.models.ElectrodeObservation(model, ADJACENT), model.loads(ADJACENT)
    noise = 1e-5 * np.random.default_rng(0).normal(size=(12, 12))
    return observation.predict(rod, loads) + noise, observation.predict(1.0, loads)


@pytest.fixture(scope="module")
def protocol(model):
    return protocol_of(model, ADJACENT, ADJACENT)


def test_gain_sign_and_each_contact_are_found(protocol):
    contacts = ADJACENT @ np.diag(np.linspace(0.5, 30, 12)) @ ADJACENT.T
    found = calibrate(protocol, -7 * (protocol.uniform + contacts))
    assert found.gain == pytest.approx(-7)
    assert found.contacts == pytest.approx(-7 * contacts, abs=1e-8)
    assert found.miss < 1e-9
    assert not found.faulty.any()


def test_a_swapped_lead_is_left_out(model, recordings):
    water = recordings[1].copy()
    water[3] *= -1
    tank = Tank(model, ADJACENT, ADJACENT, 2 * water)
    assert (tank.faulty == (np.arange(12) == 3)[:, None]).all()
    assert tank.gain == pytest.approx(2)


def test_neighbours_are_found_without_geometry(protocol):
    ring = np.roll(np.eye(12), 1, axis=1)
    assert (abs(protocol.along) == (ring + ring.T) / 2).all()


@pytest.mark.parametrize("size", [0.5, 30])
def test_reciprocity_tells_the_noise_whatever_the_body(protocol, size):
    rng = np.random.default_rng(1)
    body = 1000 * rng.normal(size=(12, 12))
    change = ADJACENT @ (body + body.T) @ ADJACENT.T + size * rng.normal(size=(12, 12))
    (found,) = error_factors(protocol, change, [np.ones((12, 12))], [])
    assert found == pytest.approx(size, rel=0.2)


@pytest.mark.ranks(2, 3)
def test_units_sign_and_drift_do_not_change_the_misfit(model, recordings):
    readings, water = recordings
    truth, start = model.space.unknowns(rod), model.space.start
    plain = Tank(model, ADJACENT, ADJACENT, water).misfit(readings)
    other = Tank(model, ADJACENT, ADJACENT, -300 * water).misfit(-330 * readings)
    assert [other(truth), other(start)] == pytest.approx([plain(truth), plain(start)], rel=1e-6)
    assert plain(truth) < 0.01 * plain(start)
    assert other.predicted(truth) == pytest.approx(-330 * readings, rel=0.01)


def test_potentials_may_have_any_ground(model):
    observation, loads = lr.models.ElectrodeObservation(model), model.loads(ADJACENT)
    readings, water = (observation.predict(u, loads) for u in (rod, 1.0))
    tank = Tank(model, ADJACENT, np.eye(12), 2 * (water - water[:, :1]))
    misfit = tank.misfit(2 * (readings - readings[:, :1]))
    assert (tank.gain, tank.miss) == pytest.approx((2, 0), abs=1e-6)
    assert misfit(model.space.unknowns(rod)) < 0.01 * misfit(model.space.start)


def test_the_level_is_held_although_the_drift_is_fitted(model, recordings):
    readings, water = recordings
    misfit = Tank(model, ADJACENT, ADJACENT, water).misfit(1.08 * readings)
    m = lr.reconstruct(lr.TV(model.space, {"tv": 10.0}), misfit, tolerance=1e-3).unknowns
    x, y = model.space.points.T
    assert abs(np.median(m)) < 0.1
    assert m[np.hypot(x - 0.4, y) < 0.2].mean() > 0.8


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda readings: -readings, {}, "opposite sign"),
        (lambda readings: readings[:, :9], {}, "a column for each of the 12"),
        (lambda readings: np.nan * readings, {}, "all zero or missing"),
        (lambda readings: readings, {"sigma": 0.0}, "sigma must be positive"),
        (lambda readings: readings, {"sigma": np.ones(5)}, "sigma must be positive"),
        (lambda readings: readings, {"model_error": -1}, "model_error"),
    ],
)
def test_bad_recordings(model, recordings, change, options, message):
    with pytest.raises(lr.InputError, match=message):
        Tank(model, ADJACENT, ADJACENT, recordings[1]).misfit(change(recordings[0]), **options)
