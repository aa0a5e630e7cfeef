"""The inner problem: minimise misfit + regularizer within the bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Expansion, Regularizer

# Relative changes in the value below this are rounding or solver error.
_RESOLUTION = 1e-11


class Point:
    """The inner objective at `m`. `gradient` is the paper's G, and `hessian_action` its G_u."""

    def __init__(
        self, cost: Cost, regularizer: Regularizer, m: Array, previous: "Point | None" = None
    ) -> None:
        self.cost, self.regularizer, self.space, self.m = cost, regularizer, regularizer.space, m
        self.algebra = cost.algebra
        self.expansion: Expansion = regularizer.expand(m, previous and previous.expansion)
        self.misfit = cost.value(m)
        self.value = self.misfit + self.expansion.value
        self.resolution = _RESOLUTION * (abs(self.misfit) + abs(self.expansion.value))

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
        return room <= margin * self.algebra.units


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
