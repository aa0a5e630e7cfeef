"""What is believed of variances, lengths and noise before the readings. It settles what they leave.

The marginal likelihood alone is easily led astray: layers too thin to be resolved mimic almost any
anisotropy, and are then drawn in the wrong places.
"""

import numpy as np
from scipy import linalg

from learnreg_fem._types import Array
from learnreg_fem.regularizers.base import scales_of
from learnreg_fem.regularizers.matern.matern import Matern, free_weights

# Standard deviations of logarithms about their first guesses: of a coefficient's deviation, of its
# mean length, and of the noise.
_DEVIATION, _LENGTH, _NOISE = 1.5, 1.5, 4.0
# Of each length about their mean, and of a length's shortfall from the readings' resolution.
_ANISOTROPY, _SHORTFALL = 0.22, 0.1
# A side of the mesh, or of its fine part, is so many first guesses of a length.
_SIDE = 4.0


class Beliefs:
    """Of the parameters of `Evidence`, where the readings determine `resolved` numbers."""

    def __init__(self, matern: Matern, resolved: float) -> None:
        centres, covariances, floors = [], [], []
        cells = np.log(1 + resolved) / matern.space.domain.dimension
        for guess, free in zip(scales_of(matern)["length"], free_weights(matern), strict=True):
            axes = max(len(guess), 1)
            aspect = (np.log(guess) - np.log(guess).sum() / axes) * free[2:]
            # In a long or flat domain the field may be as long or flat, or alike in all directions.
            turning = _ANISOTROPY**2 * (np.eye(len(guess)) - 1 / axes)
            covariances += [_DEVIATION**2, _LENGTH**2 + turning + np.outer(aspect, aspect) / 4]
            centres += [0, *-aspect / 2]
            floors += [-np.inf, *np.log(_SIDE) - cells - np.maximum(aspect, 0)]
        self._centre, self._floors = np.append(centres, 0), np.append(floors, -np.inf)
        self._precision = np.linalg.inv(linalg.block_diag(*covariances, _NOISE**2))

    def at(self, parameters: Array) -> tuple[float, Array, Array]:
        """The negative logarithm of the density, its gradient and its Hessian."""
        offsets = parameters - self._centre
        short = np.minimum(parameters - self._floors, 0) / _SHORTFALL
        pull = self._precision @ offsets
        hessian = self._precision + np.diag(short < 0) / _SHORTFALL**2
        return float(offsets @ pull + short @ short) / 2, pull + short / _SHORTFALL, hessian
