"""One task's readings, and the quadratic cost of missing them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.loads import Load
from learnreg_fem.misfit.nuisance import Nuisance, checked_terms
from learnreg_fem.misfit.observations import Observation


class DataTerm:
    """c(z) = ½ ‖(z − readings) / sigma‖² in the observation's norm, over the readings present.

    The keywords are those of `Misfit`. Arrays here have one flat row per load, and z has one for
    each of `solved`: the loads of which all others are sums, where the model knows of such.
    """

    def __init__(
        self,
        observation: Observation,
        loads: Sequence[Load],
        readings: Any,
        sigma: Any = None,
        reference: Any = None,
        nuisance: Any = (),
        nuisance_sigma: Any = None,
    ) -> None:
        self._observation, self._comm = observation, observation._comm
        model, shape = observation.model, (len(loads), *observation.shape)
        with together(model.domain.comm):
            readings = _checked_readings(readings, shape, "reading")
            present = ~np.isnan(readings)
            if reference is not None:
                reference = _checked_readings(reference, shape, "reference reading")
                present &= ~np.isnan(reference)
            scales = present / _checked_sigma(sigma, present)
        if not anywhere(self._comm, present.any()):
            raise InputError("No reading is finite: all are NaN, which marks a missing one.")
        flat = (len(loads), int(np.prod(observation.shape)))
        self.readings = np.where(present, readings, 0).reshape(flat)
        self.present = present.reshape(flat)
        self._scales = scales.reshape(flat) if anywhere(self._comm, (scales != 1).any()) else None

        # An observation gives a mixing only if one adjoint per reading serves all solved loads.
        self.solved, self._mixing = loads, None
        if hasattr(observation, "_independent"):
            self.solved, self._mixing = observation._independent(loads)
        # What the reference shows the model to miss is added to every prediction.
        self._offset = None
        if reference is not None:
            background = observation.predict(model.space.physical(model.space.start), loads)
            self._offset = (reference - background).reshape(flat)
        self._nuisance = None
        if len(nuisance):
            terms = checked_terms(nuisance, nuisance_sigma, present, model.domain.comm)
            self._nuisance = Nuisance(*terms, self._weigh, self._comm)

    def weigh(self, change: Array) -> Array:
        """The Hessian of c times a `change` of z."""
        return self._unmix(self._weigh(self._explain(self._mix(change))[0]))

    @property
    def is_small(self) -> bool:
        """Whether the observation offers a row per entry of z, and they are worth their cost."""
        count = len(self.solved) * self.readings.shape[1]
        unknowns = self._observation.model.space._numbering.total
        return self._mixing is not None and count <= 1024 and count * unknowns <= 5e7

    @cached_property
    def root(self) -> Array:
        """As few rows L as give the Hessian of c as LᵀL, for readings compared by their squares."""
        assert self._mixing is not None
        weights = self._weigh(np.ones_like(self.readings))
        loads, count = self._mixing.shape[1], weights.shape[1]
        hessian, each = np.zeros((loads, count, loads, count)), np.arange(count)
        hessian[:, each, :, each] = (weights.T[:, None] * self._mixing.T) @ self._mixing
        hessian = hessian.reshape(loads * count, -1)
        if self._nuisance is not None:
            hessian -= self._nuisance.relief(self._mixing.T, weights)
        triangle, order, rank, _ = lapack.dpstrf(hessian, tol=1e-9 * hessian.max())
        return np.triu(triangle[:rank])[:, np.argsort(order)]

    def compare(self, predicted: Array) -> tuple[float, Array]:
        """c and its derivative."""
        residual, price = self._explain(self._residual(predicted))
        weighted = self._weigh(residual)
        value = float(add_up(self._comm, float(np.vdot(residual, weighted)))) / 2 + price
        return value, self._unmix(weighted)

    def fitted(self, predicted: Array) -> Array:
        """The readings of all loads, with the reference's offset and the nuisance terms."""
        if self._nuisance is None:
            return self._shifted(predicted)
        fit, _ = self._nuisance.fit(self._weigh(self._residual(predicted)))
        return self._shifted(predicted) - fit

    def deviation(self, predicted: Array) -> float:
        """The root mean square of fitted less measured readings, in their own units."""
        residual = (self.fitted(predicted) - self.readings)[self.present]
        total, count = add_up(self._comm, np.array([residual @ residual, residual.size]))
        return float(np.sqrt(total / count))

    def _shifted(self, predicted: Array) -> Array:
        return self._mix(predicted) if self._offset is None else self._mix(predicted) + self._offset

    def _residual(self, predicted: Array) -> Array:
        residual = self._shifted(predicted) - self.readings
        return residual if self._offset is None else np.where(self.present, residual, 0)

    def _explain(self, residual: Array) -> tuple[Array, float]:
        """What the nuisance terms leave of `residual`, and their price."""
        if self._nuisance is None:
            return residual, 0.0
        fit, price = self._nuisance.fit(self._weigh(residual))
        return residual - fit, price

    def _weigh(self, residual: Array) -> Array:
        scaled = residual if self._scales is None else self._scales * residual
        if not getattr(self._observation, "_is_euclidean", False):
            scaled = np.array([self._observation._weigh(row) for row in scaled])
        return scaled if self._scales is None else self._scales * scaled

    def _mix(self, rows: Array) -> Array:
        return rows if self._mixing is None else self._mixing @ rows

    def _unmix(self, rows: Array) -> Array:
        return rows if self._mixing is None else self._mixing.T @ rows


def _checked_readings(readings: Any, shape: tuple[int, ...], what: str) -> Array:
    readings = np.asarray(readings, dtype=float)
    if readings.shape != shape:
        raise InputError(
            f"The {what}s have shape {readings.shape}, but {shape[0]} load(s) and the "
            f"observation give {shape}."
        )
    if np.isinf(readings).any():
        raise InputError(
            f"{what.capitalize()} {np.argwhere(np.isinf(readings))[0].tolist()} is not finite. "
            "Correct it, or mark it as missing with NaN."
        )
    return readings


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
