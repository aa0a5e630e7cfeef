"""The marginal likelihood of linear readings, and the parameters that raise it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.learning.alone.beliefs import Beliefs
from learnreg_fem.misfit.cost import Linearized
from learnreg_fem.regularizers.matern.matern import Matern, free_weights

# The longest step in any logarithm.
_STRIDE = 1.0
# The noise stays above this part of its first guess, as exact readings would drive it to zero.
_LEAST_NOISE = 1e-3


@dataclass(frozen=True)
class Readings:
    """`count` readings, taken as `linear` about `m`, where they were divided by `noise`.

    That is relative to its first guess, and is to be estimated if `noise_is_free`.
    """

    linear: Linearized
    m: Array
    count: float
    noise: float
    noise_is_free: bool


class Evidence:
    """−log p(readings | matern, noise) up to a constant: `surprise`, and with the beliefs `value`.

    The parameters are the weights of `matern` but for its means, and then the log of the `noise`.
    """

    def __init__(
        self, readings: Readings, matern: Matern, noise: float, beliefs: Beliefs | None = None
    ) -> None:
        self._readings, self.matern, self.noise = readings, matern, noise
        linear, prior, self._scale = readings.linear, Prior(matern), (noise / readings.noise) ** 2
        self._noisy = np.arange(len(linear.rows)) < len(linear.rows) - linear.known
        self.posterior = Posterior(prior, linear.rows, np.where(self._noisy, self._scale, 1.0))
        data = self.posterior.read(readings.m - prior.centre) - linear.residual
        self._weights = self.posterior.weigh(data)
        # The sums of readings that no row holds are noise alone.
        self._others = readings.count - self._noisy.sum()
        self.surprise = float(
            (data @ self._weights + self.posterior.log_determinant) / 2
            + linear.rest / self._scale
            + self._others * np.log(self._scale) / 2
            + readings.count * np.log(readings.noise)
        )
        free = free_weights(matern)
        parameters = np.append(matern.weights.reshape(free.shape)[:, 1:], np.log(noise))
        self._free = np.append(free[:, 1:], readings.noise_is_free)
        self._beliefs = beliefs or Beliefs(matern, self.posterior.resolved.sum())
        penalty, self._pull, self._stiffness = self._beliefs.at(parameters)
        self.value = self.surprise + penalty

    @cached_property
    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of `value`, and the average information, which stands in for its Hessian."""
        posterior, weights, rest = self.posterior, self._weights, self._readings.linear.rest
        traces, moved = _changes(posterior, weights)
        traces = np.append(traces, 2 * self._scale * posterior.inverse.diagonal() @ self._noisy)
        moved = np.vstack([moved, 2 * self._scale * self._noisy * weights])
        gradient, information = (traces - moved @ weights) / 2, moved @ posterior.weigh(moved.T) / 2
        gradient[-1] += self._others - 2 * rest / self._scale
        information[-1, -1] += max(self._others + 2 * rest / self._scale, 0)
        return gradient + self._pull, information + self._stiffness

    def proposal(self) -> tuple[Array, float]:
        """Newton's step in the parameters, and the decrease that it should bring."""
        step, free = np.zeros(len(self._free)), self._free.copy()
        if not free.any():
            return step, 0.0
        gradient, information = self.derivatives
        free[-1] &= self.noise > _LEAST_NOISE or gradient[-1] < 0
        matrix, damping = information[np.ix_(free, free)], 0.0
        while True:
            step[free] = -np.linalg.solve(matrix + damping * np.eye(len(matrix)), gradient[free])
            if abs(step).max() <= _STRIDE:
                return step, -float((gradient + information @ step / 2) @ step)
            damping = 2 * damping + 0.5

    def moved(self, step: Array) -> "Evidence":
        """With `step` added to the parameters."""
        shifts = np.pad(step[:-1].reshape(len(self.matern.space.names), -1), ((0, 0), (1, 0)))
        matern = self.matern.with_weights(self.matern.weights + shifts.ravel())
        return Evidence(self._readings, matern, self.noise * np.exp(step[-1]), self._beliefs)


def improve(evidence: Evidence, tolerance: float, most_steps: int) -> Evidence:
    """Lower the value, until a step would bring less than `tolerance`."""
    for _ in range(most_steps):
        step, expected = evidence.proposal()
        if expected < tolerance:
            break
        trials = (evidence.moved(step * part) for part in (1, 0.3, 0.1))
        if (better := next((t for t in trials if t.value < evidence.value), None)) is None:
            break
        evidence = better
    return evidence


def _changes(posterior: Posterior, weights: Array) -> tuple[Array, Array]:
    """For the derivative D of R C Rᵀ in each of the prior's parameters: tr(inverse D), D weights.

    With C = A⁻¹ N A⁻¹, the rows V of R C and W of R A⁻¹, D is W N′ Wᵀ − W A′ Vᵀ − V A′ Wᵀ.
    """
    prior, traces, moved = posterior.prior, [], []
    shape, comm = (len(weights), *prior.algebra.shape), prior.algebra.comm
    for i, part in enumerate(prior.parts):
        levels = prior.levels[i] ** 2 * add_up(
            comm, posterior.rows.reshape(shape)[:, i].sum(axis=1)
        )
        gains = posterior.gains.reshape(shape)[:, i] - levels[:, None]
        halves = np.array([part.apply(gain) / part.noise for gain in gains]).reshape(gains.shape)
        weighed, gain, half = posterior.inverse @ halves, weights @ gains, weights @ halves
        squares = np.einsum("ij,ij->j", weighed, halves)
        for operator, noise in part.changes:
            traces.append(squares @ noise)
            moved.append(halves @ (noise * half))
            if operator:
                traces[-1] -= 2 * sum(w @ operator(g) for w, g in zip(weighed, gains, strict=True))
                moved[-1] -= halves @ operator(gain) + gains @ operator(half)
    return add_up(comm, np.array(traces)), add_up(comm, np.array(moved))
