"""The uniform coefficients that fit best, however far they are from the initial ones."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.misfit.cost import Cost

# In natural logarithms: the first step is a decade, and the search goes 17 decades each way.
_FIRST_STEP, _FARTHEST, _PRECISION = 2.3, 40.0, 0.02
# Where the readings do not respond at all, these are tried for a place where they do.
_LEAPS = (-3, 3, -6, 6, -10, 10)
# A level leaves its initial value only as far as that lowers the misfit by this factor.
_WORTHWHILE = 1.1


class Levels(NamedTuple):
    """For each coefficient: the level of m, its typical size there, and whether it is left open.

    Readings leave it open if all loads are Dirichlet values, or if a free gain takes it up.
    """

    levels: Array
    units: Array
    open: Array


def find_levels(cost: Cost, given: Array) -> Levels:
    """Search for those that are NaN in `given`."""
    space, algebra = cost.space, cost.algebra
    # Nodes that their bounds hold at one value say that the initial level is meant.
    pinned = space.gather(1.0 * (space.lower == space.upper)).reshape(len(given), -1).any(axis=1)
    pinned &= np.isnan(given)
    given = np.where(pinned, algebra.starts, given)
    axes = _Axes(space, given)

    @cache
    def misfit(*x: float) -> float:
        try:
            value = cost.value(axes.unknowns(np.array(x)))
        except ConvergenceError:
            return np.inf
        return float(np.log(max(value, np.finfo(float).tiny)))

    def objective(x: Array) -> float:
        # A slight pull holds what the readings say nothing of, and leads back from the bounds.
        return misfit(*np.clip(x, axes.lower, axes.upper)) + float(1e-9 * x @ x)

    count = len(axes.lower)
    x = np.zeros(count)
    if count:
        steps = _FIRST_STEP * np.eye(count) * np.where(axes.upper > 0, 1, -1)
        x = _responsive(objective, steps)
        options = {"initial_simplex": np.vstack([x, x + steps]), "maxfev": 100 * count}
        options |= {"xatol": _PRECISION, "fatol": np.inf}
        with np.errstate(invalid="ignore"):
            x = minimize(objective, x, method="Nelder-Mead", options=options).x
        x = np.clip(x, axes.lower, axes.upper)
    if np.isinf(enough := misfit(*x) + np.log(_WORTHWHILE)):
        cost.value(axes.unknowns(x))
    for axis in np.eye(count, dtype=bool):
        for part in (0, 0.25, 0.5, 0.75):
            if misfit(*(nearer := np.where(axis, part * x, x))) <= enough:
                x = nearer
                break
    flat = pinned.copy()
    flat[np.isnan(given)] = [
        not x @ axis and max(misfit(*x + axis), misfit(*x - axis)) <= enough
        for axis in np.eye(count)
    ]
    return Levels(axes.levels(x), axes.units(x), flat)


def _responsive(objective: Callable[[Array], float], steps: Array) -> Array:
    """Zero, unless the objective is flat or infinite about it and is lower some decades away."""
    origin = np.zeros(len(steps))
    with np.errstate(invalid="ignore"):
        if np.ptp([objective(x) for x in (origin, *steps, *-steps)]) > 1e-3:
            return origin
    directions = [*steps, steps.sum(axis=0)]
    return min([origin, *(leap * d for leap in _LEAPS for d in directions)], key=objective)


class _Axes:
    """Coordinates of the levels that are not given: logarithms, relative to the initial values."""

    def __init__(self, space: CoefficientSpace, given: Array) -> None:
        self._algebra = algebra = algebra_of(space)
        self._free = np.isnan(given)
        self._bounds = space.lower, space.upper
        lower, upper = (space.gather(side).reshape(len(given), -1) for side in self._bounds)
        self._limits = lower.min(axis=1), upper.max(axis=1)
        self._starts = np.clip(np.where(self._free, algebra.starts, given), *self._limits)
        self._plain = np.array(space.transforms) == "none"
        # A coefficient that is its own unknown is scaled if it must be positive, and else shifted.
        self._scaled = self._plain & (self._limits[0] >= 0) & (self._starts > 0)
        self.lower, self.upper = (self._coordinates(side)[self._free] for side in self._limits)

    def levels(self, x: Array) -> Array:
        full = np.zeros(len(self._free))
        full[self._free] = x
        shifted = self._starts + np.where(self._plain, self._algebra.typical * np.sinh(full), full)
        return np.clip(np.where(self._scaled, self._starts * np.exp(full), shifted), *self._limits)

    def units(self, x: Array) -> Array:
        sizes, typical = abs(self.levels(x)), self._algebra.typical
        return np.select([self._scaled, self._plain], [sizes, np.maximum(sizes, typical)], typical)

    def unknowns(self, x: Array) -> Array:
        return np.clip(self.levels(x).repeat(self._algebra.shape[1]), *self._bounds)

    def _coordinates(self, levels: Array) -> Array:
        shifts = levels - self._starts
        with np.errstate(all="ignore"):
            choices = [np.log(levels / self._starts), np.arcsinh(shifts / self._algebra.typical)]
        x = np.select([self._scaled, self._plain], choices, shifts)
        return np.clip(x, -_FARTHEST, _FARTHEST)
