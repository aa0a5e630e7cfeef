"""The inner problem: minimise misfit + regularizer within the bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint.enlisting import Enlist

from learnreg_fem._errors import ConvergenceError, InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.misfit.controls import ControlLayout, solver_failures
from learnreg_fem.regularizers.base import Expansion, Regularizer


class Cost:
    """Any pyadjoint reduced functional, on the flat unknowns of `space`.

    pyadjoint differentiates at the point last evaluated. Here each call names its point, so a
    rejected trial step cannot move a derivative.
    """

    def __init__(self, functional: Any, space: CoefficientSpace) -> None:
        if not hasattr(functional, "hessian") or not hasattr(functional, "controls"):
            raise InputError(
                f"A misfit is a Misfit or a pyadjoint.ReducedFunctional, not {functional!r}."
            )
        if getattr(functional, "space", space) is not space:
            raise InputError("The misfit and the regularizer must use the same CoefficientSpace.")
        self._functional = functional
        self._layout = ControlLayout(space, [control.control for control in functional.controls])
        self._point: Array | None = None
        self._gradient: Array | None = None
        self.actions = 0
        getattr(functional, "_forget", lambda: None)()

    def value(self, m: Array) -> float:
        """The misfit at `m`, which must not change afterwards."""
        if m is not self._point:
            self._point = self._gradient = None
            with solver_failures():
                self._value = float(self._functional(self._layout.values(m)))
            if not np.isfinite(self._value):
                raise ConvergenceError("The misfit is not finite. Check the data and the bounds.")
            self._point = m
        return self._value

    def gradient(self, m: Array) -> Array:
        """The derivative at `m`."""
        self.value(m)
        if self._gradient is None:
            self._gradient = self._layout.read(Enlist(self._functional.derivative()))
        return self._gradient

    def hessian_action(self, m: Array, direction: Array) -> Array:
        """The full Hessian at `m` times `direction`."""
        self.gradient(m)
        self.actions += 1
        return self._layout.read(Enlist(self._functional.hessian(self._layout.values(direction))))

    def gauss_newton_rows(self, m: Array) -> Array | None:
        """R with RᵀR the Gauss-Newton Hessian, where the misfit has few readings and offers it."""
        self.value(m)
        return getattr(self._functional, "_gauss_newton_rows", lambda: None)()

    def gauss_newton_action(self, m: Array, direction: Array) -> Array:
        """The Hessian's Gauss-Newton part where the misfit offers it, or else the whole."""
        if not hasattr(self._functional, "_gauss_newton_action"):
            return self.hessian_action(m, direction)
        self.value(m)
        self.actions += 1
        return self._functional._gauss_newton_action(direction)


class Point:
    """The inner objective at `m`. `gradient` is the paper's G, and `hessian_action` its G_u."""

    def __init__(
        self, cost: Cost, regularizer: Regularizer, m: Array, previous: "Point | None" = None
    ) -> None:
        self.cost, self.regularizer, self.space, self.m = cost, regularizer, regularizer.space, m
        self.expansion: Expansion = regularizer._expand(m, previous and previous.expansion)
        self.misfit = cost.value(m)
        self.value = self.misfit + self.expansion.value
        # Changes in the value below this are rounding or solver error.
        self.resolution = 1e-11 * (abs(self.misfit) + abs(self.expansion.value))

    @cached_property
    def gradient(self) -> Array:
        """The derivative in m."""
        return self.cost.gradient(self.m) + self.expansion.gradient

    def hessian_action(self, direction: Array) -> Array:
        """The Hessian in m times `direction`."""
        own = self.expansion.hessian_action(direction)
        return self.cost.hessian_action(self.m, direction) + own

    def move(self, m: Array) -> "Point | None":
        """The point nearest to `m` within the bounds, unless its state cannot be solved for."""
        try:
            return Point(self.cost, self.regularizer, self.project(m), self)
        except ConvergenceError:
            return None

    def project(self, m: Array) -> Array:
        """`m`, clipped to the bounds."""
        return np.clip(m, self.space.lower, self.space.upper)

    def held(self, margin: float = 0.0) -> Array:
        """The unknowns within `margin` of a bound that the gradient pushes them across."""
        space = self.space
        room = np.where(self.gradient > 0, self.m - space.lower, space.upper - self.m)
        return room <= margin * space._units


@dataclass(frozen=True)
class Start:
    """Where an inner solve begins. `level` is the misfit's typical curvature, or 0 if unknown."""

    m: Array
    level: float = 0.0


@dataclass(frozen=True)
class Minimum:
    """The end of an inner solve. `point` is the last one evaluated, within tolerance of `m`."""

    m: Array
    point: Point
    level: float
    steps: int
    failure: str | None = None

    @property
    def start(self) -> Start:
        """The warm start for the next solve."""
        return Start(self.m, self.level)
