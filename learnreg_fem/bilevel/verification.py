"""Checks of a model's derivatives against differences of its values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.bilevel.hypergradient import Sensitivity
from learnreg_fem.bilevel.inner import Cost, Minimum, Start
from learnreg_fem.bilevel.newton import newton
from learnreg_fem.bilevel.reconstruction import cold_start
from learnreg_fem.bilevel.survey import Survey
from learnreg_fem.bilevel.tasks import Pool, Task
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import H1, L2


@dataclass(frozen=True)
class Verification:
    """Taylor rates, which should be 2 and 3, and two relative errors, which should be tiny.

    A rate is infinite where the remainder vanishes, as the second does for a quadratic misfit.
    """

    gradient_rate: float
    hessian_rate: float
    asymmetry: float
    hypergradient_error: float

    @property
    def checks(self) -> dict[str, tuple[float, bool]]:
        """Each check's figure, and whether it is good enough."""
        return {
            "Taylor rate of the gradient": (self.gradient_rate, self.gradient_rate > 1.8),
            "Taylor rate of the Hessian": (self.hessian_rate, self.hessian_rate > 2.7),
            "asymmetry of the Hessian": (self.asymmetry, self.asymmetry < 1e-6),
            "error of the hypergradient": (
                self.hypergradient_error,
                self.hypergradient_error < 1e-3,
            ),
        }

    @property
    def passed(self) -> bool:
        """Whether all checks hold."""
        return all(good for _, good in self.checks.values())

    def __str__(self) -> str:
        return "\n".join(
            f"{name}: {figure:.3g} ({'ok' if good else 'FAILED'})"
            for name, (figure, good) in self.checks.items()
        )


@one_blas_thread()
def verify(
    task: Task, space: CoefficientSpace, regularizer: Regularizer | None = None, *, seed: int = 0
) -> Verification:
    """Test the derivatives of a task's misfit on `space`, and the hypergradient through it.

    Without a trained `regularizer`, a quadratic one serves. Collective over the mesh's ranks.
    """
    pool, rng = Pool([task], space, space.domain.comm), np.random.default_rng(seed)
    example = pool._example(0)
    truth = example.truth
    # Away from the truth, where the second-order terms of the Hessian would vanish.
    middle = (space.start + truth) / 2 + 0.05 * space._units * space._noise(rng)
    middle = np.clip(middle, space.lower, space.upper)
    inward = np.where(middle - space.lower < space.upper - middle, 1, -1) * space._units
    first, second = (inward * (1 + space._noise(rng) / 2) for _ in range(2))
    cost = example.cost()
    actions = [cost.hessian_action(middle, direction) for direction in (first, second)]
    cross = space._dot(actions[0], second), space._dot(actions[1], first)
    scale = np.sqrt(space._dot(actions[0], actions[0]) * space._dot(second, second))
    rates = _taylor_rates(cost, space, middle, first)

    if regularizer is None or regularizer._scales is None:
        survey = Survey(pool, [0])
        # Strong enough that the minimiser is well defined, whatever the noise.
        survey.misfit_scale = max(survey.misfit_scale, cost.value(space.start))
        regularizer = (H1 if space.is_field else L2)(space)._calibrated(survey)
    try:
        error = _hypergradient_error(cost, regularizer, truth, rng)
    except ConvergenceError:
        error = np.inf
    return Verification(*rates, float(abs(cross[0] - cross[1]) / (scale or 1)), error)


def _taylor_rates(
    cost: Cost, space: CoefficientSpace, m: Array, direction: Array
) -> tuple[float, float]:
    value, slope = cost.value(m), space._dot(cost.gradient(m), direction)
    bend = space._dot(cost.hessian_action(m, direction), direction)
    steps = 0.02 / 2 ** np.arange(6)
    values = np.array([cost.value(m + step * direction) for step in steps])
    linear = values - value - steps * slope
    noise = 1e-10 * abs(values).max()
    return _rate(linear, noise), _rate(linear - steps**2 / 2 * bend, noise)


def _rate(remainders: Array, noise: float) -> float:
    """The order at the shortest steps that rounding has not spoilt."""
    usable = abs(remainders[abs(remainders) > noise])[-3:]
    return float(np.log2(usable[:-1] / usable[1:]).mean()) if len(usable) > 1 else np.inf


def _hypergradient_error(
    cost: Cost, regularizer: Regularizer, truth: Array, rng: np.random.Generator
) -> float:
    space = regularizer.space

    def solve(weights: Array, start: Start) -> Minimum:
        changed = regularizer.with_weights(weights)
        minimum = newton(cost, changed, start, lambda _: 1e-8 * space._unit)
        if minimum.failure:
            raise ConvergenceError(minimum.failure)
        return minimum

    def loss(weights: Array) -> float:
        return space.norm(solve(weights, minimum.start).m - truth) ** 2 / 2

    minimum = solve(regularizer.weights, cold_start(cost, regularizer)[0])
    gradient = Sensitivity(minimum).hypergradient(truth, 1e-9)
    # Half of the direction is the gradient's, so that the slope is not small by chance.
    direction = rng.normal(size=gradient.size)
    direction = direction / np.linalg.norm(direction) + 2 * gradient / (
        np.linalg.norm(gradient) or 1
    )
    slope = gradient @ direction
    floor = 1e-6 * space.norm(minimum.m - truth) ** 2 or 1.0
    differences = (_central(loss, regularizer.weights, direction, h) for h in (1e-3, 1e-5))
    return min(float(abs(d - slope) / max(abs(d), floor)) for d in differences)


def _central(function: Callable[[Array], float], x: Array, direction: Array, step: float) -> float:
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)
