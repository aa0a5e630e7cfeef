"""Checks of a model's derivatives against differences of its values."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from learnreg_fem._errors import ConvergenceError, InputError, LearnregWarning
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.inversion.inner import Minimum, Start
from learnreg_fem.inversion.newton import newton
from learnreg_fem.inversion.reconstruction import cold_start
from learnreg_fem.inversion.tasks import Pool, Task
from learnreg_fem.learning.hypergradient import Sensitivity
from learnreg_fem.learning.survey import Survey
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import H1, L2

# A wrong term loses a whole order, and a finite step a few tenths at most.
_GRADIENT_RATE, _HESSIAN_RATE = 1.8, 2.7
# Far above what iterative solvers and central differences leave, and far below a wrong term.
_ASYMMETRY, _HYPERGRADIENT_ERROR = 1e-6, 1e-3


@dataclass(frozen=True)
class Verification:
    """Taylor rates, which should be 2 and 3, and two relative errors, which should be tiny.

    A rate is infinite where the remainder vanishes, as the second does for a quadratic misfit.
    The hypergradient rests on the other three, so its error is NaN if one of them fails.
    """

    gradient_rate: float
    hessian_rate: float
    asymmetry: float
    hypergradient_error: float

    @property
    def checks(self) -> dict[str, tuple[float, bool]]:
        """Each check's figure, and whether it is good enough."""
        return {
            "Taylor rate of the gradient": (
                self.gradient_rate,
                self.gradient_rate > _GRADIENT_RATE,
            ),
            "Taylor rate of the Hessian": (self.hessian_rate, self.hessian_rate > _HESSIAN_RATE),
            "asymmetry of the Hessian": (self.asymmetry, self.asymmetry < _ASYMMETRY),
            "error of the hypergradient": (
                self.hypergradient_error,
                self.hypergradient_error < _HYPERGRADIENT_ERROR,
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
    if regularizer is not None and regularizer.space is not space:
        raise InputError("The regularizer is on another CoefficientSpace. Give one on `space`.")
    pool, rng = Pool([task], space, space.domain.comm), np.random.default_rng(seed)
    example = pool.example(0)
    cost, truth = example.cost(), example.truth
    # Away from the truth, where the second-order terms of the Hessian would vanish.
    units = np.minimum(cost.algebra.units, space.upper - space.lower)
    m = (space.start + truth) / 2 + 0.05 * units * cost.algebra.signs(rng)
    m = np.clip(m, space.lower, space.upper)
    inward = np.where(m - space.lower < space.upper - m, 1, -1) * units
    first, second = (inward * (1 + cost.algebra.signs(rng) * spread) for spread in (0.5, 0.9))
    asymmetry = _asymmetry(cost, m, first, second)
    result = Verification(*_taylor_rates(cost, m, first), asymmetry, 0.0)
    if not result.passed:
        return replace(result, hypergradient_error=np.nan)

    if regularizer is None or regularizer.scales is None:
        survey = Survey(pool, [0])
        # Strong enough that the minimiser is well defined, whatever the noise.
        survey.misfit_scale = max(survey.misfit_scale, cost.value(space.start))
        regularizer = (H1 if space.is_field else L2)(space).calibrated(survey)
    try:
        # The minimiser may be the truth itself, and the hypergradient for that target zero.
        error = _hypergradient_error(cost, regularizer, truth + 0.2 * first, rng)
    except ConvergenceError as failure:
        text = f"The hypergradient could not be tested, as a solve failed: {failure}"
        warnings.warn(text, LearnregWarning, stacklevel=3)
        error = np.inf
    return replace(result, hypergradient_error=error)


def _asymmetry(cost: Cost, m: Array, a: Array, b: Array) -> float:
    """|⟨Ha, b⟩ − ⟨a, Hb⟩|, as a fraction of its bound by Cauchy and Schwarz."""
    h_a, h_b = cost.hessian_action(m, a), cost.hessian_action(m, b)
    bound = np.sqrt(cost.algebra.dot(h_a, h_a) * cost.algebra.dot(b, b))
    return float(abs(cost.algebra.dot(h_a, b) - cost.algebra.dot(h_b, a)) / (bound or 1))


def _taylor_rates(cost: Cost, m: Array, direction: Array) -> tuple[float, float]:
    """The orders of what the first and the second Taylor polynomial leave out."""
    value, slope = cost.value(m), cost.algebra.dot(cost.gradient(m), direction)
    bend = cost.algebra.dot(cost.hessian_action(m, direction), direction)
    steps = 0.02 / 2 ** np.arange(8)
    changes = np.array([cost.value(m + step * direction) for step in steps]) - value
    # What no smooth curve follows is the error of rounding and of iterative solvers.
    scatter = abs(changes - np.polynomial.Polynomial.fit(steps, changes, 4)(steps)).max()
    size = abs(value) + abs(changes).max()
    noise = float(np.clip(300 * scatter, 1e-11 * size, 1e-6 * size))
    linear = changes - steps * slope
    return _rate(linear, noise), _rate(linear - steps**2 / 2 * bend, noise)


def _rate(remainders: Array, noise: float) -> float:
    """The order at the shortest steps whose remainders stand out from the `noise`."""
    clear = np.flatnonzero(abs(remainders) > noise)[-3:]
    if len(clear) < 2:
        return np.inf
    # A remainder may change sign by chance, which spoils one halving. A wrong term spoils all.
    return float(np.max(-np.diff(np.log2(abs(remainders[clear]))) / np.diff(clear)))


def _hypergradient_error(
    cost: Cost, regularizer: Regularizer, target: Array, rng: np.random.Generator
) -> float:
    space = regularizer.space

    def solve(weights: Array, start: Start) -> Minimum:
        changed = regularizer.with_weights(weights)
        minimum = newton(cost, changed, start, lambda _: 1e-8 * cost.algebra.unit)
        if minimum.failure:
            raise ConvergenceError(minimum.failure)
        return minimum

    def loss(weights: Array) -> float:
        return space.norm(solve(weights, minimum.start).m - target) ** 2 / 2

    minimum = solve(regularizer.weights, cold_start(cost, regularizer)[0])
    gradient = Sensitivity(minimum).hypergradient(target, 1e-9)
    # Most of the direction is the gradient's, so that the slope is not small by chance.
    direction = rng.normal(size=gradient.size)
    direction = _unit(direction) + 2 * _unit(gradient)
    slope = gradient @ direction
    floor = 1e-6 * space.norm(minimum.m - target) ** 2 or 1.0
    differences = (_central(loss, regularizer.weights, direction, h) for h in (1e-3, 1e-5))
    return min(float(abs(d - slope) / max(abs(d), floor)) for d in differences)


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def _central(function: Callable[[Array], float], x: Array, direction: Array, step: float) -> float:
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)
