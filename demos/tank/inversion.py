"""The inverse problem: from two recordings to a misfit, and between unknowns and pixels."""

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import Delaunay

import learnreg_fem as lr
from tank.electronics import (
    CURRENTS,
    FAULTY,
    changes,
    channel_gains,
    grounded,
    leaks,
    misplacements,
    potentials_of,
    scatter,
)
from tank.geometry import (
    DIFFERENCES,
    ELECTRODES,
    PIXELS,
    RADIUS,
    at_points,
    disc,
    instrument,
    tank_domain,
)

# Objects that differ from water by a factor of e³ already act much like perfect ones.
CONTRAST = 3.0


class Tank:
    """The coarse model. Its conductivity is relative to that of the water in the reference."""

    def __init__(self):
        domain = tank_domain(*disc([128, 128, 96, 96, 64], 0.0095))
        self.space = lr.CoefficientSpace(domain, bounds=np.exp([-CONTRAST, CONTRAST]))
        # Water lies along the wall. Left free, specks before the electrodes could mimic anything.
        rim = np.hypot(*self.space.points.T) > RADIUS - 0.007
        self.space.lower[rim] = self.space.upper[rim] = 0
        self._observation = instrument(self.space)
        model = self._observation.model
        single = model.loads(np.eye(ELECTRODES) - 1 / ELECTRODES)
        transfer = instrument(self.space, patterns=None).predict(1.0, single)
        self._changes = changes(transfer)
        # Leaks are moved to the driven electrodes, so that 15 patterns still span all.
        lost = leaks(grounded(CURRENTS @ transfer))
        currents = CURRENTS + lost
        currents[:, 1::2] = 0
        currents[:, ::2] += (lost[:, 1::2] + np.roll(lost[:, 1::2], 1, axis=1)) / 2
        self._loads = model.loads(currents)
        self._water = currents @ transfer @ DIFFERENCES.T
        self._to_pixels = _interpolation(self.space.points, PIXELS.reshape(2, -1).T)

    def misfit(self, readings, reference):
        """The misfit of `readings`, where NaN marks missing ones, against the water's."""
        gains = channel_gains(reference)
        readings, reference = (_corrected(each, gains) for each in (readings, reference))
        # The currents in the files are less steady than the real ones, so the water sets the scale.
        quiet = abs(CURRENTS + np.eye(ELECTRODES)[FAULTY] / 2) @ abs(DIFFERENCES.T) == 0
        volts = _ratio(reference[quiet], self._water[quiet])
        readings, reference = readings / volts, reference / volts
        change = readings - _ratio(readings, reference) * reference
        # The coarse mesh errs most where the objects change the readings most.
        error = np.hypot(0.01 * np.sqrt(np.nanmean(change**2)), 0.1 * change)
        terms = [*self._changes, *0.03 * misplacements(change)]
        return lr.Misfit(
            self._observation,
            self._loads,
            readings,
            sigma=np.hypot(scatter(), error),
            reference=reference,
            nuisance=[readings, *terms],
            nuisance_sigma=[np.inf] + [1.0] * len(terms),
        )

    def conductivity(self, classes):
        """What training asks for, given the true `classes`: their mean around each node."""
        m = ndimage.gaussian_filter(np.array([0, -CONTRAST, CONTRAST])[classes], 3)
        return np.exp(at_points(m, self.space.points))

    def image(self, unknowns):
        """The logarithm of the conductivity on the 256×256 pixels, and 0 outside the tank."""
        return (self._to_pixels @ unknowns).reshape(256, 256)


def _corrected(readings, gains):
    """The readings of channels whose gains are all 1, where their potentials are known."""
    errors = -np.diff(potentials_of(readings) * (1 - 1 / gains), axis=1)
    return readings - np.nan_to_num(errors)


def _ratio(readings, others):
    return np.nansum(readings * others) / np.sum(others[~np.isnan(readings)] ** 2)


def _interpolation(nodes, points):
    triangles = Delaunay(nodes)
    cells = triangles.find_simplex(points)
    maps = triangles.transform[cells]
    weights = np.einsum("pij,pj->pi", maps[:, :2], points - maps[:, 2])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)]) * (cells >= 0)[:, None]
    starts = np.arange(0, weights.size + 1, 3)
    return sparse.csr_array((weights.ravel(), triangles.simplices[cells].ravel(), starts))
