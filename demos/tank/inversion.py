"""The inverse problem: from two recordings to a misfit, and between unknowns and pixels."""

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

import learnreg_fem as lr
from tank.electronics import channel_gains, corrected, leaky_currents, quirks, scatter
from tank.geometry import (
    CONTRAST,
    DIFFERENCES,
    PIXELS,
    RADIUS,
    electrode_model,
    tank_domain,
    transfer_of,
)

# The spacing of the patch energy's lattice.
SPACING = RADIUS / 18


class Tank:
    """The coarse model. Its conductivity is relative to that of the water in the reference."""

    def __init__(self):
        self.space = lr.CoefficientSpace(tank_domain(0.01), bounds=np.exp([-CONTRAST, CONTRAST]))
        # Water lies along the wall. Left free, specks before the electrodes could mimic anything.
        rim = np.hypot(*self.space.points.T) > RADIUS - 0.007
        self.space.lower[rim] = self.space.upper[rim] = 0
        self._model = electrode_model(self.space)
        transfer = transfer_of(self._model)
        self._currents, self._quirks = leaky_currents(transfer), quirks(transfer)
        self._to_pixels = _interpolation(self.space.points, PIXELS.reshape(2, -1).T)

    def misfit(self, readings, reference, model_error):
        """The misfit of `readings`, where NaN marks missing ones, against the water's."""
        gains = channel_gains(reference)
        # The currents in the files are less steady than the real ones, so the water sets the scale.
        tank = lr.models.Tank(self._model, self._currents, DIFFERENCES, corrected(reference, gains))
        return tank.misfit(
            corrected(readings, gains),
            sigma=abs(tank.gain) * scatter(),
            model_error=model_error,
            nuisance=tank.gain * self._quirks,
        )

    def image(self, unknowns):
        """The logarithm of the conductivity on the 256×256 pixels, and 0 outside the tank."""
        return (self._to_pixels @ unknowns).reshape(256, 256)


def _interpolation(nodes, points):
    triangles = Delaunay(nodes)
    cells = triangles.find_simplex(points)
    maps = triangles.transform[cells]
    weights = np.einsum("pij,pj->pi", maps[:, :2], points - maps[:, 2])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)]) * (cells >= 0)[:, None]
    starts = np.arange(0, weights.size + 1, 3)
    return sparse.csr_array((weights.ravel(), triangles.simplices[cells].ravel(), starts))
