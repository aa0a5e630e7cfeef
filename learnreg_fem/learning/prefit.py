"""The stationarity pre-fit: weights for which each truth is nearly a minimiser already."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.tasks import Example, Pool
from learnreg_fem.learning.objective import Penalty
from learnreg_fem.regularizers.network import Network

# Curvature is measured between points this far from a truth, in typical sizes.
_REACH = 0.02
# The inner objective must keep this part of the misfit's Gauss-Newton curvature.
_KEEP = 0.2
# A looser tie must cut the left-out error to the first share. At the second, it fits noise.
_EARNED, _OVERFITTED = 0.9, 2


def prefit(
    network: Network, pool: Pool, indices: Sequence[int], nu: float
) -> tuple[Network, Penalty]:
    """Fit G(ûₖ, w) ≈ 0, with G_u(ûₖ, w) positive definite. No inner problem is solved.

    A network would fit noise too, so the weights are tied to their initial values. The tie is
    loosened while that lowers the leave-one-task-out error, and the outer method keeps it.
    """
    problem = _Stationarity(network, pool.map(_expand_misfit, indices))
    weights = anchor = network.weights
    size = float(np.sum(problem.residuals(weights) ** 2)) / len(indices)
    best = (np.inf, weights, Penalty(nu))
    for tie in size * 0.1 ** np.arange(2, 14):
        penalty = Penalty(nu, float(tie), anchor)
        weights = problem.fit(weights, penalty)
        score = problem.left_out_error(weights, penalty)
        if score > _OVERFITTED * best[0]:
            break
        if score < _EARNED * best[0]:
            best = (score, weights, penalty)
    return network.with_weights(best[1]), best[2]


class _Stationarity:
    """Least squares for G, scaled to a distance.

    Noise enters G with the Gauss-Newton Hessian as its covariance, so G is whitened by that.
    The curvature is a difference of gradients, as that needs no third derivative of the network.
    """

    def __init__(self, network: Network, expansions: Sequence[tuple[Array, ...]]) -> None:
        truths, gradients, hessians, definite = map(np.array, zip(*expansions, strict=True))
        space, size = network.space, network.space.size
        algebra = algebra_of(space)
        self._network, self._tasks = network, len(truths)
        # A truth on a bound need not be stationary.
        inside = (truths > space.lower) & (truths < space.upper)
        definite = _stiffened(
            definite * np.outer(algebra.units, algebra.units), truths / algebra.units
        )
        values, vectors = np.linalg.eigh(definite)
        axes = vectors.mT * algebra.units
        typical = np.exp(np.log(values).mean(axis=1, keepdims=True))
        rows = algebra.unit * axes * inside[:, None, :] / np.sqrt(values * typical)[:, :, None]
        self._rows = rows.reshape(-1, size)
        self._targets = np.einsum("kij,kj->ki", rows, gradients).ravel()

        probes = _REACH * axes
        scale = algebra.unit / (_REACH * values.ravel())
        bends = np.einsum("kij,kjl,kil->ki", probes, hessians, probes).ravel()
        self._surplus = scale * bends - _KEEP * _REACH * algebra.unit
        centres, probes = np.repeat(truths, size, axis=0), probes.reshape(-1, size)
        self._points = np.vstack([centres, centres + probes, centres - probes])
        self._pull = scale[:, None] * probes / 2

    def residuals(self, weights: Array) -> Array:
        """The distances, then the curvature that is lacking."""
        expansion = self._network.with_weights(weights).expand(self._points, None)
        here, ahead, behind = np.split(expansion.gradients, 3)
        surplus = self._surplus + np.sum(self._pull * (ahead - behind), axis=1)
        return np.append(self._targets + np.sum(self._rows * here, axis=1), np.minimum(surplus, 0))

    def jacobian(self, weights: Array) -> Array:
        """The derivative of `residuals`."""
        expansion = self._network.with_weights(weights).expand(self._points, None)
        multipliers = np.vstack([self._rows, self._pull, self._pull])
        here, ahead, behind = np.split(expansion.weight_jacobians(multipliers), 3)
        lacking = np.split(self.residuals(weights), 2)[1] < 0
        return np.vstack([here, lacking[:, None] * (ahead - behind)])

    def fit(self, weights: Array, penalty: Penalty) -> Array:
        """The best weights near the given ones."""
        root = np.sqrt(self._tasks * penalty.curvature)

        def residuals(w: Array) -> Array:
            return np.append(self.residuals(w), root * penalty.gradient(w) / penalty.curvature)

        def jacobian(w: Array) -> Array:
            return np.vstack([self.jacobian(w), root * np.eye(len(w))])

        return least_squares(residuals, weights, jacobian, ftol=1e-4, gtol=None, max_nfev=100).x

    def left_out_error(self, weights: Array, penalty: Penalty) -> float:
        """The squared distances, had each task in turn been left out of the linearised fit."""
        modes, sizes, _ = np.linalg.svd(self.jacobian(weights), full_matrices=False)
        modes = modes * sizes / np.sqrt(sizes**2 + self._tasks * penalty.curvature)
        modes = np.split(modes, 2)[0].reshape(self._tasks, -1, len(sizes))
        distances = np.split(self.residuals(weights), 2)[0].reshape(self._tasks, -1, 1)
        leverage = modes @ modes.mT
        return float(np.sum((np.linalg.pinv(np.eye(modes.shape[1]) - leverage) @ distances) ** 2))


def _stiffened(hessians: Array, truths: Array) -> Array:
    """Where the truths do not vary, ask for more curvature than the misfit has anywhere.

    It costs no accuracy, and keeps cold solves from straying to where the fit has seen nothing.
    """
    offsets = truths - truths.mean(axis=0)
    variances, directions = np.linalg.eigh(offsets.T @ offsets)
    unseen = directions[:, variances <= 1e-6 * variances[-1]]
    return hessians + 20 * np.linalg.eigvalsh(hessians)[:, -1, None, None] * (unseen @ unseen.T)


def _expand_misfit(example: Example) -> tuple[Array, Array, Array, Array]:
    """The truth, and there the gradient, the Hessian, and a positive definite stand-in for it."""
    cost, truth, units = example.cost(), example.truth, algebra_of(example.space).units
    basis = np.eye(len(truth))
    hessian = np.array([cost.hessian_action(truth, row) for row in basis])
    outer = np.outer(units, units)
    values, vectors = np.linalg.eigh(outer * [cost.gauss_newton_action(truth, e) for e in basis])
    values = np.maximum(abs(values), 1e-6 * abs(values).max() or 1.0)
    return truth, cost.gradient(truth), hessian, (vectors * values) @ vectors.T / outer
