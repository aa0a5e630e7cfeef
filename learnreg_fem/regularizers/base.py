"""What training and reconstruction ask of a regularizer."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array, Operator, PathLike
from learnreg_fem.fem.space import CoefficientSpace


class Expansion(ABC):
    """A regularizer at one point m. Derivatives are dual vectors: pair them by the dot product."""

    value: float

    @property
    @abstractmethod
    def gradient(self) -> Array:
        """The derivative in m."""

    @abstractmethod
    def hessian_action(self, direction: Array) -> Array:
        """The Hessian in m times `direction`."""

    @abstractmethod
    def weight_gradient(self, multiplier: Array) -> Array:
        """The gradient in the weights of ⟨gradient, multiplier⟩."""

    def preconditioner(self, diagonal: Array) -> Operator:
        """The inverse of a positive stand-in for the Hessian, plus the positive `diagonal`."""
        return lambda residual: residual / diagonal


class Examples(Protocol):
    """The training set, as far as a regularizer may see it to find its scales."""

    misfit_scale: float
    """The size of the misfit that noise leaves."""

    def collect(self, statistic: Callable[[Array], Array]) -> Array:
        """`statistic` of each task's true unknowns, a row for each."""


class Regularizer(ABC):
    """A function of the unknowns of `space`, with trainable `weights`.

    Training does not change it, but returns a new one. `trained_for` says on what.
    """

    kind: ClassVar[str]
    weights: Array

    def __init__(self, space: CoefficientSpace, **settings: Any) -> None:
        self.space = space
        self.trained_for: dict[str, Any] = {}
        # A simpler regularizer, from whose minimiser cold solves start.
        self.precursor: Regularizer | None = None
        self._settings = settings
        # Fixed numbers that make the weights of order one; None until there are examples.
        self._scales: dict[str, Array] | None = None

    def at(self, m: Array) -> Expansion:
        """The value and derivatives at the unknowns `m`."""
        if np.shape(m) != (self.space.size,):
            raise InputError(f"The space has {self.space.size} unknowns, not shape {np.shape(m)}.")
        return self._expand(m, None)

    def with_weights(self, weights: Array) -> Self:
        """A copy with other weights."""
        weights = np.array(weights, dtype=float)
        if weights.shape != self.weights.shape or not np.isfinite(weights).all():
            raise InputError(f"This regularizer needs {self.weights.size} finite weights.")
        return self._replace(weights=weights, trained_for=dict(self.trained_for))

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` for `load_regularizer`. Collective over the mesh's ranks."""
        from learnreg_fem.regularizers.storage import save_regularizer

        save_regularizer(self, path)

    @property
    def _is_convex(self) -> bool:
        return False

    def _stride(self, m: Array) -> float:
        """The norm of the longest Newton step from `m` that is unlikely to leave a basin."""
        return np.inf

    @abstractmethod
    def _expand(self, m: Array, previous: Any) -> Expansion:
        """Like `at`. Given the `previous` Newton iterate's, the Hessian may be a safer one."""

    @abstractmethod
    def _calibrated(self, examples: Examples) -> Self:
        """A copy with scales for these examples, once its precursor is trained."""

    def _replace(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def _require_scales(self) -> dict[str, Array]:
        if self._scales is None:
            raise InputError(
                f"This {type(self).__name__} is not trained. Use the regularizer that train() "
                "returns, or load one from a file."
            )
        return self._scales
