"""Recordings of phantoms, from a fine mesh and an instrument as flawed as the real one."""

import numpy as np

import learnreg_fem as lr
from tank.electronics import ALONG_WALL, CURRENTS, FAULTY, changes, grounded, leaks, scatter
from tank.geometry import DIFFERENCES, ELECTRODES, at_points, disc, instrument, tank_domain


class Simulator:
    """Makes readings in volts, on 11,000 triangles that are independent of the inversion's."""

    def __init__(self):
        self._space = lr.CoefficientSpace(tank_domain(*disc([384, 384, 256], 0.003)), "DG0")
        self._observation = instrument(self._space, patterns=None)
        self._loads = self._observation.model.loads(np.eye(ELECTRODES) - 1 / ELECTRODES)
        self._water = self._observation.predict(1.0, self._loads)

    def record(self, classes, rng):
        """The readings with the objects `classes` in the tank, and those with water alone."""
        # Plastic insulates, and the contact with water keeps metal from conducting perfectly.
        conductivities = np.exp([0, -7, rng.uniform(2.5, 7)])
        cells = conductivities[at_points(classes, self._space.points, order=0)]
        transfer = self._observation.predict(cells, self._loads)

        # What stays the same in both recordings. Misplaced electrodes mix with their neighbours.
        shifts = np.eye(ELECTRODES) + 0.01 * rng.normal(size=(ELECTRODES, 1)) * ALONG_WALL
        contacts = np.diag(rng.uniform(0, 0.02, ELECTRODES))
        currents = CURRENTS * (1 + 0.006 * rng.normal(size=(len(CURRENTS), 1)))
        gains = 1 + 0.007 * rng.normal(size=ELECTRODES)
        gains[FAULTY] -= 0.04

        def read(transfer, resistivity):
            transfer = resistivity * shifts @ transfer @ shifts.T + contacts
            potentials = (currents + leaks(grounded(currents @ transfer))) @ transfer
            return (gains * grounded(potentials)) @ DIFFERENCES.T

        readings = read(transfer, resistivity=1 + rng.uniform(-0.08, 0.08))
        terms = changes(transfer)
        readings += np.tensordot(rng.normal(size=len(terms)), terms, 1)
        readings += scatter() * rng.normal(size=readings.shape)
        volts = rng.uniform(1.8, 2.2)
        return volts * readings, volts * read(self._water, resistivity=1)
