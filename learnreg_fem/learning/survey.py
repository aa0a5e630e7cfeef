"""A first look at all tasks: their names, their scales, and whether they can be solved at all."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.inversion.tasks import Example, Pool

# Data without noise leave no misfit at the truth, so this part of that at the start sets the scale.
_LEAST_NOISE = 1e-5


class Survey:
    """Numbers for every task of `pool`. Only those in `training` enter its scales.

    `signature` has a row per task that changes when its data, its truth or the model do.
    """

    def __init__(self, pool: Pool, training: Sequence[int]) -> None:
        self._pool, self._training = pool, training
        names, descriptions, noises, rows = zip(*pool.map(_look, range(len(pool))), strict=True)
        self.names, self.signature = list(names), np.array(rows)
        self.sizes, at_truth, at_start = self.signature.T[:3]
        floor = _LEAST_NOISE * np.mean(at_start[training])
        self.misfit_scale = float(max(np.mean(at_truth[training]), floor) or 1.0)
        self.description: dict[str, Any] = dict(descriptions[0])
        if None not in noises:
            self.description["noise"] = float(np.sqrt(np.mean(np.square(noises)[training])))

    def collect(self, statistic: Callable[[Array], Array]) -> Array:
        """`statistic` of each training task's true unknowns."""
        return np.array(self._pool.map(lambda task: statistic(task.truth), self._training))


def _look(example: Example) -> tuple[str, dict[str, Any], float | None, list[float]]:
    cost, truth = example.cost(), example.truth
    algebra = cost.algebra
    pattern = algebra.lumped * algebra.signs(np.random.default_rng(0))
    at_start, at_truth = cost.value(example.space.start), cost.value(truth)
    row = [algebra.size_of(truth), at_truth, at_start, algebra.dot(pattern, truth)]
    return example.name, cost.description, cost.deviation(truth), row
