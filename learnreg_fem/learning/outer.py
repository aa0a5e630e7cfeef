"""Outer methods. Each keeps its whole memory in a dict of arrays, so a checkpoint can hold it."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from learnreg_fem._types import Array
from learnreg_fem.learning.objective import Evaluation, Objective

type Memory = dict[str, Array]
# One step from the current evaluation, or None if none lowers the objective.
type Method = Callable[[Objective, Evaluation, Memory], Evaluation | None]

# The share of earlier steps in the sketched Gauss-Newton matrix.
_MEMORY = 0.7
# Weights are of order one, so a longer step would leave any model of the objective behind.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 2.0
# A step that promises less than this part of the loss is below the inner solves' accuracy.
_LEAST_GAIN = 1e-4
# Each trial costs a solve of all tasks. After so many, the step has shrunk a thousandfold or more.
_MOST_HALVINGS, _MOST_TRIALS = 20, 6
# The usual memory of a non-monotone line search, and Armijo's share of the expected decrease.
_RECENT, _ARMIJO = 10, 1e-4


def barzilai_borwein(
    objective: Objective, current: Evaluation, memory: Memory
) -> Evaluation | None:
    """The paper's method: an Armijo step, then the shorter of Barzilai and Borwein's two steps.

    Those can explode, so a step is halved until it beats the worst of the last ten losses.
    """
    gradient = current.gradient
    if not (slope := np.linalg.norm(gradient)):
        return None
    recent = np.append(memory.get("recent", []), current.loss)[-_RECENT:]
    # The first step would halve the error if the objective were quadratic with minimum zero.
    rate = min(float(memory.get("rate", current.loss / slope**2)), 1 / slope)
    for _ in range(_MOST_HALVINGS):
        trial = objective.trial(current.weights - rate * gradient, current)
        if trial is not None and trial.loss <= recent.max() - _ARMIJO * rate * slope**2:
            shorter = _secant_rate(trial.weights - current.weights, trial.gradient - gradient)
            memory["rate"] = np.array(shorter or 4 * rate)
            memory["recent"] = recent
            return trial
        rate /= 2
    return None


def _secant_rate(stride: Array, change: Array) -> float:
    """Barzilai and Borwein's shorter step length sᵀy / yᵀy, or 0 without positive curvature."""
    bend = stride @ change
    return float(bend / (change @ change)) if bend > 0 else 0.0


def gauss_newton(objective: Objective, current: Evaluation, memory: Memory) -> Evaluation | None:
    """Gauss-Newton within a trust region.

    For fields the matrix is a noisy sketch, so it is averaged with those of earlier steps.
    """
    curvature = current.curvature
    if objective.pool.space.is_field:
        curvature = _MEMORY * memory.get("curvature", curvature) + (1 - _MEMORY) * curvature
        memory["curvature"] = curvature
    radius = float(memory.get("radius", _FIRST_RADIUS))
    for _ in range(_MOST_TRIALS):
        step = _trust_region_step(curvature, current.gradient, radius)
        expected = -(current.gradient + curvature @ step / 2) @ step
        if expected <= _LEAST_GAIN * current.loss:
            return None
        trial = objective.trial(current.weights + step, current)
        gain = -np.inf if trial is None else (current.loss - trial.loss) / expected
        length = float(np.linalg.norm(step))
        radius = length * _growth(gain)
        if gain > 0:
            memory["radius"] = np.array(min(radius, _LARGEST_RADIUS))
            return trial
    return None


def _growth(gain: float) -> float:
    """The textbook rule for the radius, by the share of the promised decrease that came true."""
    return 0.3 if gain < 0 else 0.6 if gain < 0.25 else 1 if gain < 0.75 else 1.5


def _trust_region_step(curvature: Array, gradient: Array, radius: float) -> Array:
    """The minimiser of the quadratic model within `radius`."""
    values, vectors = np.linalg.eigh(curvature)
    values, parts = np.maximum(values, 0), vectors.T @ gradient
    if not (most := np.linalg.norm(gradient) / radius):
        return np.zeros_like(gradient)

    def excess(log_damping: float) -> float:
        return float(np.linalg.norm(parts / (values + np.exp(log_damping)))) - radius

    least = np.log(1e-12 * max(values[-1], most))
    log_damping = least if excess(least) <= 0 else brentq(excess, least, np.log(2 * most))
    return -vectors @ (parts / (values + np.exp(log_damping)))
