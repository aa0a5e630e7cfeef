"""What training and reconstruction ask of a regularizer."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array, Operator, PathLike
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.regularizers.files import write_regularizer

# Each class by its `kind`, for the files that name it.
KINDS: dict[str, type["Regularizer"]] = {}


class Expansion(ABC):
    """A regularizer at one point m: its `value`, and its `gradient` in m.

    Derivatives are plain partial derivatives in this rank's unknowns. The value and
    `weight_gradient` are sums over all ranks of the space's `comm`.
    """

    value: float

    @cached_property
    def gradient(self) -> Array:
        """The derivative in m. Set it, or define it where it is not always needed."""
        raise NotImplementedError(f"{type(self).__name__} has no gradient.")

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
    """A function of the unknowns of `space`, with trainable `weights` of order one.

    Training does not change it, but returns a new one. `trained_for` says on what.

    A subclass sets `weights` and defines `expand`; all else is optional. Its `settings` are the
    keywords with which a file makes it again, so they must fit in JSON. Files know the class by
    its `kind`, by default its name.
    """

    kind: ClassVar[str]
    weights: Array = np.zeros(0)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not any("kind" in vars(base) for base in cls.__mro__) or _has_own_terms(cls):
            cls.kind = vars(cls).get("kind", cls.__name__)
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __init__(self, space: CoefficientSpace, **settings: Any) -> None:
        self.space, self.settings = space, settings
        self.trained_for: dict[str, Any] = {}
        # A simpler regularizer, from whose minimiser cold solves start.
        self.precursor: Regularizer | None = None
        # Fixed numbers that make the weights of order one; None until `calibrated` has found them.
        needs_examples = type(self).calibrated is not Regularizer.calibrated
        self.scales: dict[str, Array] | None = None if needs_examples else {}

    @abstractmethod
    def expand(self, m: Array, previous: Any) -> Expansion:
        """The expansion at `m`. Given the `previous` Newton iterate's, it may be a safer one."""

    def calibrated(self, examples: Examples) -> Self:
        """A copy with `scales` for these examples. Training calls it once, after the precursor."""
        return self

    @property
    def is_convex(self) -> bool:
        """Whether it is convex for all weights, which spares training some cold solves."""
        return False

    @property
    def first_guess(self) -> Array:
        """The unknowns at which cold solves start, if there is no precursor."""
        return self.space.start

    def stride(self, m: Array) -> float:
        """The norm of the longest Newton step from `m` that is unlikely to leave a basin."""
        return np.inf

    @property
    def volumes(self) -> Array:
        """Each unknown's share of the domain, or 1 for a region. `volumes @ f` is f's mean here."""
        return np.tile(algebra_of(self.space).shares, len(self.space.names))

    def at(self, m: Array) -> Expansion:
        """The value and derivatives at the unknowns `m`."""
        if np.shape(m) != (self.space.size,):
            raise InputError(f"The space has {self.space.size} unknowns, not shape {np.shape(m)}.")
        return self.expand(m, None)

    def with_weights(self, weights: Array) -> Self:
        """A copy with other weights."""
        weights = np.array(weights, dtype=float)
        if weights.shape != np.shape(self.weights) or not np.isfinite(weights).all():
            raise InputError(f"This regularizer needs {np.size(self.weights)} finite weights.")
        return replaced(self, weights=weights, trained_for=dict(self.trained_for))

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` for `load_regularizer`. Collective over the mesh's ranks."""
        scales_of(self)
        write_regularizer(path, self.space, *pack(self))


def _has_own_terms(cls: type) -> bool:
    """Such a class must not be stored under its parent's kind, or it would load as the parent."""
    return "expand" in vars(cls)


def replaced[R: Regularizer](regularizer: R, **attributes: Any) -> R:
    """A copy with other attributes."""
    other = copy.copy(regularizer)
    vars(other).update(attributes)
    return other


def scales_of(regularizer: Regularizer) -> dict[str, Array]:
    """The scales of a regularizer that is ready for use."""
    if regularizer.scales is None:
        raise InputError(
            f"This {type(regularizer).__name__} is not trained. Use the regularizer that train() "
            "returns, or load one from a file."
        )
    return regularizer.scales


def pack(regularizer: Regularizer, prefix: str = "") -> tuple[dict[str, Any], dict[str, Array]]:
    """A JSON header and the arrays, with `prefix` before their names."""
    scales = regularizer.scales or {}
    header = {
        "kind": regularizer.kind,
        "settings": regularizer.settings,
        "scales": list(scales),
        "trained_for": regularizer.trained_for,
    }
    arrays = {prefix + name: a for name, a in {"weights": regularizer.weights, **scales}.items()}
    if regularizer.precursor is not None:
        header["precursor"], more = pack(regularizer.precursor, prefix + "precursor.")
        arrays |= more
    return header, arrays
