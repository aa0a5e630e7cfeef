"""Alexander's two-stage Runge-Kutta scheme: second order, L-stable, and one matrix for each step.

Each stage solves F(y, shift · (y − past)) = load for y, with shift = 1 / (γ h). The first stage's
past is the state at the step's start. The second's is extrapolated through the first stage, and
its state ends the step. Tangents obey the same recurrence, and adjoints its transpose.
"""

from collections.abc import Callable

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.transient.steps import Steps

GAMMA = 1 - 0.5**0.5
_REACH = (1 - GAMMA) / GAMMA

type Stage = Callable[[int, Array], Array]


def stages_of(steps: Steps) -> tuple[Array, Array]:
    """The time and the shift of each stage."""
    times = np.column_stack([steps.nodes[:-1] + GAMMA * steps.lengths, steps.nodes[1:]])
    return times.ravel(), np.repeat(1 / (GAMMA * steps.lengths), 2)


def march(advance: Stage, start: Array, stages: int) -> tuple[Array, Array]:
    """The state and the past of each stage, where `advance(stage, past)` gives the state."""
    states, pasts = np.empty((2, stages, *start.shape))
    for first in range(0, stages, 2):
        pasts[first] = start
        states[first] = advance(first, start)
        pasts[first + 1] = start + _REACH * (states[first] - start)
        states[first + 1] = start = advance(first + 1, pasts[first + 1])
    return states, pasts


def march_back(retreat: Stage, pull: Array, pulls: Array) -> Array:
    """The transpose of `march`: the derivative of a cost in the start.

    `pulls` are its derivatives in the state at the end of each step, and `pull` is what later steps
    add to the last. `retreat(stage, derivative in the state)` gives the derivative in the past.
    """
    for step in reversed(range(len(pulls))):
        second = retreat(2 * step + 1, pull + pulls[step])
        pull = retreat(2 * step, _REACH * second) + (1 - _REACH) * second
    return pull
