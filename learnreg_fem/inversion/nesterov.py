"""The paper's inner solver: an Armijo step, then Nesterov's accelerated gradient method."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.inversion.inner import Minimum, Point, Start
from learnreg_fem.inversion.newton import Tolerance, line_search
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Regularizer

MAX_STEPS = 5000
# The first step and the longest, in typical sizes: no curvature is known yet, or it is misleading.
_FIRST_STEP, _LONGEST_STEP = 0.02, 0.25


def nesterov(
    cost: Cost,
    regularizer: Regularizer,
    start: Start,
    tolerance: Tolerance,
    max_steps: int = MAX_STEPS,
) -> Minimum:
    """Descend from `start` with gradients alone, projected on the bounds.

    The step length follows the curvature met on the last step, and the momentum is dropped
    whenever it points uphill.
    """
    algebra = cost.algebra
    point = ahead = Point(cost, regularizer, start.m)
    rate, flattest, momentum = 0.0, 0.0, 0
    for steps in range(max_steps):
        slope = np.where(ahead.held(), 0, ahead.gradient / algebra.lumped)
        if not (peak := algebra.peak(slope)):
            return Minimum(ahead.m, ahead, start.level, steps)
        # The longest step length so far turns the gradient into a distance from the minimiser.
        if flattest and flattest * algebra.norm(slope) <= tolerance(ahead.m):
            return Minimum(ahead.m, ahead, start.level, steps)
        rate = min(rate or _FIRST_STEP / peak, _LONGEST_STEP / peak)
        if (following := line_search(ahead, -rate * slope)) is None:
            return Minimum(ahead.m, ahead, start.level, steps, "no step lowers the objective")
        rate = _secant_rate(ahead, following) or 2 * rate
        flattest = max(rate, 0.9 * flattest)
        stride = following.m - point.m
        momentum = momentum + 1 if algebra.dot(following.gradient, stride) < 0 else 0
        point = ahead = following
        if momentum > 1:
            ahead = point.move(_extrapolate(point.m, stride, momentum)) or point
    failure = f"the gradient has not vanished after {max_steps} Nesterov steps"
    return Minimum(point.m, point, start.level, max_steps, failure)


def _extrapolate(m: Array, stride: Array, count: int) -> Array:
    """Nesterov's point ahead, after `count` steps downhill."""
    return m + (count - 1) / (count + 2) * stride


def _secant_rate(old: Point, new: Point) -> float:
    """One over the curvature between two points, or 0 if it is not positive."""
    stride: Array = new.m - old.m
    change, weighted = new.gradient - old.gradient, old.algebra.lumped * stride
    bend, length = old.algebra.dots(stride, change, weighted)
    return float(length / bend) if bend > 0 else 0.0
