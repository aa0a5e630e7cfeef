"""Projected Newton for the inner problem."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.inversion.curvature import curvature_at
from learnreg_fem.inversion.inner import Minimum, Point, Start
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Regularizer

# The distance from the minimiser that is good enough at m, in the space's norm.
type Tolerance = Callable[[Array], float]

MAX_STEPS = 200
# Steps are measured in the coefficient's typical size. Above the first of these, a cold solve is
# not worth an accurate direction; above the second, the misfit's second-order terms mislead.
_ROUGH_STEP, _GAUSS_NEWTON_STEP = 0.05, 3e-3
# CG's tolerance falls with the root of the step, for superlinear convergence, within these limits.
_FORCING = (0.01, 0.1)
# Unknowns this near a bound count as on it, or each would cost a step of its own to get there.
_MARGIN = 1e-3
# A step that negative curvature cut short says less about the distance, so it must be shorter.
_DISTRUST = 0.01
# Armijo's usual share of the expected decrease; after so many cuts the step is lost in rounding.
_ARMIJO, _MOST_CUTS = 1e-4, 25
# How far one step may move an unknown. A field's edges must move by a whole contrast.
_FIELD_REACH, _REGION_REACH = 2.0, 0.5


@expecting_many_solves()
def newton(
    cost: Cost,
    regularizer: Regularizer,
    start: Start,
    tolerance: Tolerance,
    max_steps: int = MAX_STEPS,
) -> Minimum:
    """Descend from `start` until Newton's step is shorter than the tolerance.

    That rule needs no scale for the objective, and means the same on any mesh.
    """
    space, algebra, level = regularizer.space, cost.algebra, start.level
    point, size, convex = Point(cost, regularizer, start.m), np.inf, True
    rough = space.is_field and not level
    for steps in range(max_steps + 1):
        rough = rough and size > _ROUGH_STEP
        held = point.held(margin=min(0.1 * size, _MARGIN))
        curvature = curvature_at(
            point, ~held, level, gauss_newton=size > _GAUSS_NEWTON_STEP or not convex
        )
        forcing = np.clip(np.sqrt(size), *_FORCING)
        direction, convex = curvature.descent(point.gradient, forcing, rough)
        level = curvature.level
        direction[held] = (np.where(point.gradient > 0, space.lower, space.upper) - point.m)[held]
        length = space.norm(direction)
        if length <= tolerance(point.m) * (1 if convex else _DISTRUST) and not rough:
            return Minimum(point.project(point.m + direction), point, level, steps)
        size = length / algebra.unit
        if steps == max_steps:
            break
        # Far out the model is poor, and a long step may land in another basin.
        stride = regularizer.stride(point.m)
        direction /= max(1, algebra.peak(direction) / _reach(point), length / stride)
        if (following := line_search(point, direction)) is None:
            return Minimum(point.m, point, level, steps, "no step lowers the objective")
        point = following
    failure = f"the step is still {size:.1e} after {max_steps} Newton steps"
    return Minimum(point.m, point, level, max_steps, failure)


def line_search(point: Point, direction: Array) -> Point | None:
    """Armijo's rule along the projected path. A failed state solve shortens the step too."""
    fraction, gradient = 1.0, point.gradient
    for _ in range(_MOST_CUTS):
        trial = point.move(point.m + fraction * direction)
        shrink = 0.5
        if trial is not None:
            expected = point.algebra.dot(gradient, trial.m - point.m)
            change = trial.value - point.value
            if change <= _ARMIJO * min(expected, 0) + point.resolution:
                return trial
            if expected < 0:
                shrink = np.clip(-expected / (2 * (change - expected)), 0.1, 0.5)
        fraction *= shrink
    return None


def _reach(point: Point) -> float:
    """How far one step may move an unknown, in units of its typical size."""
    return (_FIELD_REACH if point.space.is_field else _REGION_REACH) * max(
        1, point.algebra.peak(point.m - point.regularizer.first_guess)
    )
