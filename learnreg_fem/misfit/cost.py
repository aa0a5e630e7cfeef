"""The misfit as the solvers see it, whoever wrote its pyadjoint functional."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from pyadjoint.enlisting import Enlist

from learnreg_fem._errors import ConvergenceError, InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.misfit.controls import ControlLayout, solver_failures
from learnreg_fem.misfit.known import KnownTerm


@runtime_checkable
class Functional(Protocol):
    """What is used of a `pyadjoint.ReducedFunctional`."""

    controls: Any

    def __call__(self, values: Any) -> Any: ...
    def derivative(self) -> Any: ...
    def hessian(self, m_dot: Any) -> Any: ...


@dataclass(frozen=True)
class Linearized:
    """cost(m + δ) ≈ ½‖residual + rows δ‖² + rest, to first order in the readings.

    Every rank holds all rows, with the columns of its own unknowns. The last `known` rows are
    values of the coefficient. Each of the others is one reading, unless nuisance terms or
    dependent loads mix them.
    """

    residual: Array
    rows: Array
    rest: float
    known: int


class Cost:
    """Any pyadjoint reduced functional, on the flat unknowns of `space`.

    pyadjoint differentiates at the point last evaluated. Here each call names its point, so a
    rejected trial step cannot move a derivative. `actions` counts Hessian actions of both kinds.

    `cost_of` makes one. That of a `Misfit` knows its readings, and answers where this says None.
    """

    def __init__(self, functional: Functional, space: CoefficientSpace, weight: float = 1) -> None:
        if not isinstance(functional, Functional):
            raise InputError(
                f"A misfit is a Misfit or a pyadjoint.ReducedFunctional, not {functional!r}."
            )
        self.functional, self.space, self.algebra = functional, space, algebra_of(space)
        self._layout = ControlLayout(space, [control.control for control in functional.controls])
        self._weight = weight
        self._point: Array | None = None
        self._gradient: Array | None = None
        self.actions = 0

    def value(self, m: Array) -> float:
        """The misfit at `m`, which must not change afterwards."""
        if m is not self._point:
            self._point = self._gradient = None
            with solver_failures():
                self._value = self._weight * float(self.functional(self._layout.values(m)))
            if not np.isfinite(self._value):
                raise ConvergenceError("The misfit is not finite. Check the data and the bounds.")
            self._point = m
        return self._value

    def gradient(self, m: Array) -> Array:
        """The derivative at `m`."""
        self.value(m)
        if self._gradient is None:
            self._gradient = self._read(self.functional.derivative())
        return self._gradient

    def hessian_action(self, m: Array, direction: Array) -> Array:
        """The full Hessian at `m` times `direction`."""
        self.gradient(m)
        self.actions += 1
        return self._read(self.functional.hessian(self._layout.values(direction)))

    def gauss_newton_action(self, m: Array, direction: Array) -> Array:
        """The Hessian's Gauss-Newton part where that is known, or else the whole."""
        return self.hessian_action(m, direction)

    def linearized(self, m: Array) -> Linearized | None:
        """Explicit sensitivities at `m`, where there are sensors and not too many."""
        return None

    @property
    def has_cheap_rows(self) -> bool:
        """Whether `linearized` is worth its cost at each step of Newton's method."""
        return False

    @property
    def description(self) -> dict[str, str]:
        """What sets the scale of the misfit, against which a regularizer is weighed."""
        return {}

    @property
    def count(self) -> int | None:
        """The number of readings, less that of the free nuisance terms."""
        return None

    @property
    def noise(self) -> float | None:
        """The root mean square of the readings' noise levels, if they were stated."""
        return None

    def deviation(self, m: Array) -> float | None:
        """The root mean square of predicted less measured readings, in their own units."""
        return None

    def likelihood(self, factor: float = 1.0) -> "Cost":
        """½ Σ (residual / noise)², where the noise is `factor` times the stated one, or times 1.

        A user's functional is taken to be such a sum already. Use one cost of a misfit at a time.
        """
        return Cost(self.functional, self.space, self._weight / factor**2)

    def simulated(self, truth: Array, rng: np.random.Generator) -> "Cost | None":
        """The same instrument on a specimen with the unknowns `truth`, with fresh noise."""
        return None

    def folds(self, count: int, rng: np.random.Generator) -> "list[tuple[Cost, Cost]] | None":
        """For `count` random parts of the readings, the misfit without each, and with it alone.

        Where there are enough sensors, all readings of one stay together.
        """
        return None

    def apart(self) -> "tuple[Cost, KnownTerm | None]":
        """The misfit of the readings alone, and the term of the known values."""
        return self, None

    def _read(self, derivatives: Any) -> Array:
        array = self._layout.read(Enlist(derivatives))
        return array if self._weight == 1 else self._weight * array
