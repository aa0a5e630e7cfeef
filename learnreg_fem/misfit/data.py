"""One task's readings, and the quadratic cost of missing them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.linalg import lapack, solve_triangular

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.misfit.nuisance import Nuisance, checked_terms
from learnreg_fem.misfit.probe import Probe

# Combinations of readings with less than this part of the largest weight carry only rounding.
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Recording:
    """Checked `readings`, zero where not `present`, with one flat row per load in all arrays.

    `sigma` is their noise, if stated. `offset` is added to every prediction. The nuisance `terms`
    have typical `amounts`.
    """

    readings: Array
    present: Array
    sigma: Array | None = None
    offset: Array | None = None
    terms: Array | None = None
    amounts: Array | None = None


def checked_recording(
    comm: MPI.Comm,
    shape: tuple[int, ...],
    readings: Any,
    sigma: Any,
    reference: Any,
    background: Callable[[], Array],
    nuisance: Any,
    nuisance_sigma: Any,
) -> Recording:
    """From the arguments of `Misfit`. `background` predicts what the reference should be."""
    with together(comm):
        readings = _checked_readings(readings, shape, "reading")
        present = ~np.isnan(readings)
        if reference is not None:
            reference = _checked_readings(reference, shape, "reference reading")
            present &= ~np.isnan(reference)
        sigma = None if sigma is None else _checked_sigma(sigma, present)
    if not anywhere(comm, present.any()):
        raise InputError("No reading is finite: all are NaN, which marks a missing one.")
    flat = (shape[0], int(np.prod(shape[1:])))
    return Recording(
        np.where(present, readings, 0).reshape(flat),
        present.reshape(flat),
        None if sigma is None else sigma.reshape(flat),
        None if reference is None else (reference - background()).reshape(flat),
        *(checked_terms(nuisance, nuisance_sigma, present, comm) if len(nuisance) else ()),
    )


class DataTerm:
    """c(z) = ½ ‖(mixing z − readings) / sigma‖² over the readings present.

    The norm is the probe's, or with `squares` the plain sum of squares.
    """

    def __init__(
        self, probe: Probe, mixing: Array | None, recording: Recording, *, squares: bool = False
    ) -> None:
        self._probe, self._comm, self._mixing = probe, probe.comm, mixing
        self.recording, self.squares = recording, squares or probe.has_sensors
        self.readings, self.present = recording.readings, recording.present
        self._offset = recording.offset
        scales = self.present / (1.0 if recording.sigma is None else recording.sigma)
        self._scales = scales if anywhere(self._comm, (scales != 1).any()) else None
        self._nuisance = None
        if recording.terms is not None and recording.amounts is not None:
            self._nuisance = Nuisance(recording.terms, recording.amounts, self._weigh, self._comm)

    def weigh(self, change: Array) -> Array:
        """The Hessian of c times a `change` of z."""
        return self._unmix(self._weigh(self._explain(self._mix(change))[0]))

    @cached_property
    def share(self) -> float:
        """What one reading counts for on average: 1, or in a norm on the mesh its volume."""
        if self.squares:
            return 1.0
        weights = self._probe.weigh(np.ones(self.readings.shape[1]))
        total, count = add_up(self._comm, np.array([weights.sum(), weights.size]))
        return float(total / count)

    def whiten(self, weighted: Array, rows: Array) -> tuple[Array, Array]:
        """r and L `rows`, where LᵀL is c's Hessian and Lᵀr = `weighted` its derivative.

        For sensors only. L has as few rows as will do.
        """
        if self._mixing is None and self._nuisance is None:
            present = self.present.ravel()
            if self._scales is None:
                return weighted.ravel(), rows
            scales = self._scales.ravel()[present]
            return weighted.ravel()[present] / scales, scales[:, None] * rows[present]
        triangle, order = self._root
        rank = len(triangle)
        residual = solve_triangular(triangle[:, :rank], weighted.ravel()[order[:rank]], trans="T")
        return residual, triangle @ rows[order]

    @cached_property
    def _root(self) -> tuple[Array, Array]:
        """The pivoted Cholesky factor of c's Hessian, and the order of its columns."""
        weights = self._weigh(np.ones_like(self.readings))
        mixing = np.eye(len(weights)) if self._mixing is None else self._mixing
        loads, count = mixing.shape[1], weights.shape[1]
        blocks, each = np.zeros((loads, count, loads, count)), np.arange(count)
        blocks[:, each, :, each] = (weights.T[:, None] * mixing.T) @ mixing
        hessian = blocks.reshape(loads * count, -1)
        if self._nuisance is not None:
            hessian -= self._nuisance.relief(mixing.T, weights)
        triangle, order, rank, _ = lapack.dpstrf(hessian, tol=_RANK_TOLERANCE * hessian.max())
        return np.triu(triangle[:rank]), order - 1

    def compare(self, predicted: Array) -> tuple[float, Array]:
        """c and its derivative."""
        residual, price = self._explain(self._residual(predicted))
        weighted = self._weigh(residual)
        value = float(add_up(self._comm, float(np.vdot(residual, weighted)))) / 2 + price
        return value, self._unmix(weighted)

    def fitted(self, predicted: Array) -> Array:
        """The readings of all loads, with the reference's offset and the nuisance terms."""
        if self._nuisance is None:
            return self.shifted(predicted)
        fit, _ = self._nuisance.fit(self._weigh(self._residual(predicted)))
        return self.shifted(predicted) - fit

    def deviation(self, predicted: Array) -> float:
        """The root mean square of fitted less measured readings, in their own units."""
        residual = (self.fitted(predicted) - self.readings)[self.present]
        total, count = add_up(self._comm, np.array([residual @ residual, residual.size]))
        return float(np.sqrt(total / count))

    def shifted(self, predicted: Array) -> Array:
        """The readings of all loads, with the reference's offset."""
        return self._mix(predicted) if self._offset is None else self._mix(predicted) + self._offset

    def _residual(self, predicted: Array) -> Array:
        residual = self.shifted(predicted) - self.readings
        return residual if self._offset is None else np.where(self.present, residual, 0)

    def _explain(self, residual: Array) -> tuple[Array, float]:
        """What the nuisance terms leave of `residual`, and their price."""
        if self._nuisance is None:
            return residual, 0.0
        fit, price = self._nuisance.fit(self._weigh(residual))
        return residual - fit, price

    def _weigh(self, residual: Array) -> Array:
        scaled = residual if self._scales is None else self._scales * residual
        if not self.squares:
            scaled = np.array([self._probe.weigh(row) for row in scaled])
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
        sigma = np.where(present, np.broadcast_to(sigma, present.shape), 1)
    except ValueError:
        raise InputError(
            f"sigma has shape {np.shape(sigma)}. Give one number or the readings' {present.shape}."
        ) from None
    if not (np.isfinite(sigma) & (sigma > 0)).all():
        raise InputError("sigma must be positive and finite wherever there is a reading.")
    return sigma
