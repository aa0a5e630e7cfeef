"""The outer objective  1/(2K) Σ‖uₖ − ûₖ‖² + ν/2 ‖w‖²  and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.inner import Minimum, Start
from learnreg_fem.inversion.nesterov import nesterov
from learnreg_fem.inversion.newton import newton
from learnreg_fem.inversion.reconstruction import Solver, cold_start_of
from learnreg_fem.inversion.tasks import Example, Pool
from learnreg_fem.learning.hypergradient import Sensitivity
from learnreg_fem.regularizers.base import Regularizer

# Random probes per evaluation, over all tasks, for the Gauss-Newton matrix of a field.
_PROBES = 32
# Inner solves are never asked to come nearer than this, in typical sizes: rounding would stop them.
_FINEST = 1e-10


@dataclass(frozen=True)
class Recipe:
    """An inner solver, and how accurately an outer method needs it and the multiplier solved.

    `inner_tolerance` is relative to a task's error, so solves tighten as training gains.
    """

    solver: Solver
    inner_tolerance: float
    multiplier_tolerance: float
    with_curvature: bool


FAST = Recipe(newton, 1e-2, 3e-2, with_curvature=True)  # type: ignore[has-type, unused-ignore]
# Barzilai-Borwein steps come from differences of gradients, which magnify their errors.
PAPER = Recipe(nesterov, 1e-6, 1e-6, with_curvature=False)
# For a field, that accuracy would take Nesterov's method many thousands of steps.
PAPER_FOR_FIELDS = Recipe(nesterov, 3e-4, 1e-3, with_curvature=False)


@dataclass(frozen=True)
class Penalty:
    """ν/2 ‖w‖² + tie/2 ‖w − anchor‖². Only the pre-fit sets a tie."""

    nu: float
    tie: float = 0.0
    anchor: Array | float = 0.0

    @property
    def curvature(self) -> float:
        """The Hessian, which is this number times the identity."""
        return self.nu + self.tie

    def value(self, weights: Array) -> float:
        """The penalty."""
        return float(np.sum(self.nu * weights**2 + self.tie * (weights - self.anchor) ** 2)) / 2

    def gradient(self, weights: Array) -> Array:
        """Its derivative."""
        return self.nu * weights + self.tie * (weights - self.anchor)


def outer_loss(distances: Array, weights: Array, penalty: Penalty) -> float:
    """1/(2K) Σ‖uₖ − ûₖ‖² + ν/2 ‖w‖²."""
    return float(np.mean(np.square(distances))) / 2 + penalty.value(weights)


def outer_gradient(hypergradients: Array, weights: Array, penalty: Penalty) -> Array:
    """1/K Σ G_wᵀ μₖ + ν w."""
    return np.mean(hypergradients, axis=0) + penalty.gradient(weights)


@dataclass
class Evaluation:
    """The objective at `weights` on a batch of tasks.

    `curvature` is its Gauss-Newton matrix, where asked for. `starts` are this group's minimisers,
    `failures` the reasons by task name, and `shifted` the tasks whose G_u needed a shift.
    """

    weights: Array
    distances: Array
    loss: float
    gradient: Array
    curvature: Array
    starts: dict[int, Start] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    shifted: list[str] = field(default_factory=list)


@dataclass
class Objective:
    """The outer objective on the tasks `batch`, with inner solves warm-started from the pool."""

    pool: Pool
    regularizer: Regularizer
    recipe: Recipe
    batch: Sequence[int]
    penalty: Penalty
    seed: tuple[int, ...]
    always_cold: bool = False

    def __call__(self, weights: Array, *, cold: bool = False) -> Evaluation:
        regularizer, starts = self.regularizer.with_weights(weights), {}
        # The probes of all tasks count together, so many tasks need few each.
        probes = int(np.clip(min(_PROBES, 4 * weights.size) // len(self.batch), 1, 16))

        def work(example: Example) -> tuple[Any, ...]:
            minimum = self.solve(example, regularizer, cold=cold)
            starts[example.index] = minimum.start
            sensitivity = Sensitivity(minimum)
            gradient = sensitivity.hypergradient(example.truth, self.recipe.multiplier_tolerance)
            rng = np.random.default_rng([*self.seed, example.index])
            rows = (
                sensitivity.sketch(probes, rng) if self.recipe.with_curvature else np.zeros((0, 0))
            )
            distance = example.space.norm(minimum.m - example.truth)
            if self.recipe.with_curvature and example.space.is_field:
                # With this row the model cannot promise to remove more than the whole error.
                rows = np.vstack([rows, gradient / (distance or 1)])
            return example.name, minimum.failure, sensitivity.shift, distance, gradient, rows

        names, failures, shifts, distances, gradients, sketches = zip(
            *self.pool.map(work, self.batch), strict=True
        )
        rows = np.vstack(sketches)
        return Evaluation(
            weights,
            np.array(distances),
            outer_loss(np.array(distances), weights, self.penalty),
            outer_gradient(np.array(gradients), weights, self.penalty),
            rows.T @ rows / len(self.batch) + self.penalty.curvature * np.eye(rows.shape[1]),
            starts,
            {name: failure for name, failure in zip(names, failures, strict=True) if failure},
            [name for name, shift in zip(names, shifts, strict=True) if shift],
        )

    def trial(self, weights: Array, current: Evaluation) -> Evaluation | None:
        """The objective at a trial step, unless the step makes solves fail."""
        try:
            trial = self(weights, cold=self.always_cold)
        except ConvergenceError:
            return None
        return trial if len(trial.failures) <= len(current.failures) else None

    def solve(self, example: Example, regularizer: Regularizer, *, cold: bool) -> Minimum:
        """One inner solve, only as accurate as the task's error calls for."""
        space = example.space
        start = None if cold else self.pool.starts.get(example.index)
        start = start or cold_start_of(example, regularizer)

        def tolerance(m: Array) -> float:
            return max(
                self.recipe.inner_tolerance * space.norm(m - example.truth),
                _FINEST * algebra_of(space).unit,
            )

        return self.recipe.solver(example.cost(), regularizer, start, tolerance)
