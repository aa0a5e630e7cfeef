"""One task's readings, and the quadratic cost of missing them."""

from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.observations import Observation


class DataTerm:
    """c(z) = ½ ‖(z − readings) / sigma‖² in the observation's norm, over the readings present.

    Arrays here have one flat row per load.
    """

    def __init__(self, observation: Observation, loads: int, readings: Any, sigma: Any) -> None:
        self._observation = observation
        shape = (loads, *observation.shape)
        with together(observation.model.domain.comm):
            readings = np.asarray(readings, dtype=float)
            if readings.shape != shape:
                raise InputError(
                    f"The readings have shape {readings.shape}, but {loads} load(s) and the "
                    f"observation give {shape}."
                )
            if np.isinf(readings).any():
                raise InputError(
                    f"Reading {np.argwhere(np.isinf(readings))[0].tolist()} is not finite. "
                    "Correct it, or mark it as missing with NaN."
                )
            present = ~np.isnan(readings)
            scales = present / _checked_sigma(sigma, present)
        if not add_up(observation._comm, present.sum()):
            raise InputError("No reading is finite: all are NaN, which marks a missing one.")
        flat = (loads, int(np.prod(observation.shape)))
        self.readings = np.where(present, readings, 0).reshape(flat)
        self.present = present.reshape(flat)
        self._scales = None if (scales == 1).all() else scales.reshape(flat)

    def weigh(self, residual: Array) -> Array:
        """The Hessian of c times `residual`."""
        if self._scales is None:
            return np.array([self._observation._weigh(row) for row in residual])
        return self._scales * [self._observation._weigh(row) for row in self._scales * residual]

    def compare(self, predicted: Array) -> tuple[float, Array]:
        """c and its derivative."""
        residual = predicted - self.readings
        weighted = self.weigh(residual)
        return float(add_up(self._observation._comm, np.vdot(residual, weighted))) / 2, weighted

    def deviation(self, predicted: Array) -> float:
        """The root mean square of predicted less measured readings, in their own units."""
        residual = (predicted - self.readings)[self.present]
        total, count = add_up(
            self._observation._comm, np.array([residual @ residual, residual.size])
        )
        return float(np.sqrt(total / count))


def _checked_sigma(sigma: Any, present: Array) -> Array:
    try:
        sigma = np.where(
            present, np.broadcast_to(1.0 if sigma is None else sigma, present.shape), 1
        )
    except ValueError:
        raise InputError(
            f"sigma has shape {np.shape(sigma)}. Give one number or the readings' {present.shape}."
        ) from None
    if not (np.isfinite(sigma) & (sigma > 0)).all():
        raise InputError("sigma must be positive and finite wherever there is a reading.")
    return sigma
