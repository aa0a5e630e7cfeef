"""Recordings of phantoms, from a fine mesh and an instrument as flawed as the real one."""

import numpy as np

import learnreg_fem as lr
from tank.electronics import CURRENTS, FAULTY, grounded, leaks, quirks, scatter
from tank.geometry import (
    DIFFERENCES,
    ELECTRODES,
    at_points,
    electrode_model,
    tank_domain,
    transfer_of,
)

_EACH = np.eye(ELECTRODES)
_ALONG_WALL = (np.roll(_EACH, 1, axis=1) - np.roll(_EACH, -1, axis=1)) / 2


class Simulator:
    """Makes readings in volts, on 12,000 triangles that are independent of the inversion's."""

    def __init__(self):
        self._space = lr.CoefficientSpace(tank_domain(0.003), "DG0")
        self._model = electrode_model(self._space)
        self._water = transfer_of(self._model)

    def record(self, classes, rng):
        """The readings with the objects `classes` in the tank, and those with water alone."""
        # Plastic insulates, and the contact with water keeps metal from conducting perfectly.
        conductivities = np.exp([0, -7, rng.uniform(2.5, 7)])
        cells = conductivities[at_points(classes, self._space.points, order=0)]
        transfer = transfer_of(self._model, cells)

        # What stays the same in both recordings. Misplaced electrodes mix with their neighbours.
        shifts = np.eye(ELECTRODES) + 0.01 * rng.normal(size=(ELECTRODES, 1)) * _ALONG_WALL
        contacts = np.diag(rng.uniform(0, 0.02, ELECTRODES))
        currents = CURRENTS * (1 + 0.006 * rng.normal(size=(len(CURRENTS), 1)))
        gains = 1 + 0.007 * rng.normal(size=ELECTRODES)
        gains[FAULTY] -= 0.04

        def read(transfer, resistivity):
            transfer = resistivity * shifts @ transfer @ shifts.T + contacts
            potentials = (currents + leaks(grounded(currents @ transfer))) @ transfer
            return (gains * grounded(potentials)) @ DIFFERENCES.T

        readings = read(transfer, resistivity=1 + rng.uniform(-0.08, 0.08))
        terms = np.concatenate([_changes(transfer), quirks(transfer)])
        readings += np.tensordot(rng.normal(size=len(terms)), terms, 1)
        readings += scatter() * rng.normal(size=readings.shape)
        volts = rng.uniform(1.8, 2.2)
        return volts * readings, volts * read(self._water, resistivity=1)


def _changes(transfer):
    """Ways in which the readings change between two recordings, each at its typical size."""
    potentials = grounded(CURRENTS @ transfer)
    kinds = [
        # The current of each pattern, and the gain of each channel.
        np.eye(len(CURRENTS))[:, :, None] * potentials * 1e-3,
        _EACH[:, None] * potentials * 5e-4,
        # The contact of each driven electrode, and the water just before each electrode.
        _EACH[::2, None] * CURRENTS * 2e-3,
        [1.5e-3 * np.outer(CURRENTS @ field, field) for field in _ALONG_WALL @ transfer],
    ]
    return np.concatenate(kinds) @ DIFFERENCES.T
