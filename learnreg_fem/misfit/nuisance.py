"""Errors of known shape and unknown size in the readings, such as drift."""

from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together
from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up


class Nuisance:
    """The amounts a of `terms` that minimise ½‖r − Σ aᵢ termᵢ‖² + ½ Σ (aᵢ / sigmaᵢ)².

    `weigh` applies the norm's matrix, and `comm` holds the ranks over which readings are spread.
    Tasks that are given the same array of terms share it.
    """

    def __init__(self, terms: Array, sigma: Array, weigh: Operator, comm: MPI.Comm) -> None:
        self._terms, self._comm = terms.reshape(len(terms), terms[0].size), comm
        self._precisions = sigma**-2.0
        weighted = np.array([weigh(term).ravel() for term in terms])
        gram = add_up(comm, weighted @ self._terms.T) + np.diag(self._precisions)
        # Terms may differ in size, depend on each other, or touch missing readings alone.
        sizes = np.sqrt(np.diag(gram))
        units = np.outer(*[np.where(sizes > 0, sizes, 1)] * 2)
        self._inverse = np.linalg.pinv(gram / units, rtol=1e-12, hermitian=True) / units

    def fit(self, weighted: Array) -> tuple[Array, float]:
        """The best sum of terms and the price of its amounts, given the weighed residual."""
        amounts = self._inverse @ add_up(self._comm, self._terms @ weighted.ravel())
        price = float(self._precisions @ amounts**2) / 2
        return (amounts @ self._terms).reshape(weighted.shape), price

    def relief(self, unmixing: Array, weights: Array) -> Array:
        """What the terms take off the Hessian in z, for the residual unmixingᵀ z and `weights`."""
        terms = unmixing @ (weights * self._terms.reshape(-1, *weights.shape))
        terms = terms.reshape(len(terms), -1)
        return terms.T @ self._inverse @ terms


def checked_terms(terms: Any, sigma: Any, present: Array, comm: MPI.Comm) -> tuple[Array, Array]:
    """The terms, each with one flat row per load, and the standard deviation of each amount."""
    with together(comm):
        if wrong := [np.shape(term) for term in terms if np.shape(term) != present.shape]:
            raise InputError(
                f"A nuisance term has shape {wrong[0]}. Give a list of terms, each of the "
                f"readings' shape {present.shape}."
            )
        terms = np.asarray(terms, dtype=float)
        if not (finite := np.isfinite(terms)).all():
            if not finite[:, present].all():
                raise InputError("A nuisance term must be finite wherever there is a reading.")
            terms = np.where(finite, terms, 0)
        sigma = np.asarray(np.inf if sigma is None else sigma, dtype=float)
        if sigma.shape not in ((), (len(terms),)) or not (sigma > 0).all():
            raise InputError(
                f"nuisance_sigma is {sigma}. Give one positive number, or one for each of the "
                f"{len(terms)} terms; inf leaves a term free."
            )
    flat = (len(terms), len(present), present[0].size)
    return terms.reshape(flat), np.broadcast_to(sigma, len(terms))
