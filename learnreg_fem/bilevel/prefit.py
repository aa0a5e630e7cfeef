"""The stationarity pre-fit: weights for which each truth is nearly a minimiser already."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from learnreg_fem._types import Array
from learnreg_fem.bilevel.tasks import Example, Pool
from learnreg_fem.regularizers.network import Network

# The inner objective must rise towards points this far from a truth, in typical sizes.
_REACH = 0.02
# It must keep at least this part of the curvature of the misfit's Gauss-Newton Hessian.
_KEEP = 0.2


def prefit(network: Network, pool: Pool, indices: Sequence[int], nu: float) -> Network:
    """Fit G(ûₖ, w) ≈ 0, with G_u(ûₖ, w) positive definite. No inner problem is solved.

    Residuals are multiplied by the inverse Gauss-Newton Hessian, which makes them distances. The
    curvature is a difference of gradients, as that needs no third derivative of the network.
    """
    space, size = network.space, network.space.size
    truths, gradients, hessians, definite = (
        np.array(part) for part in zip(*pool.map(_expand_misfit, indices), strict=True)
    )
    inverses = np.linalg.inv(definite)
    # A truth on a bound need not be stationary.
    inverses *= ((truths > space.lower) & (truths < space.upper))[:, None, :]
    # Along the eigenvectors, a curvature condition is one number.
    values, vectors = np.linalg.eigh(definite * np.outer(space._units, space._units))
    probes = _REACH * vectors.mT * space._units
    stiffness = _REACH**2 * values.ravel()
    bends = np.einsum("kij,kjl,kil->ki", probes, hessians, probes).ravel()
    centres, probes = np.repeat(truths, size, axis=0), probes.reshape(-1, size)
    points = np.vstack([centres, centres + probes, centres - probes])
    rows = inverses.reshape(-1, size) * np.tile(np.sqrt(space._lumped), len(truths))[:, None]
    targets = np.repeat(gradients, size, axis=0)
    pull = probes / (2 * stiffness[:, None])
    decay = np.sqrt(nu * len(truths))

    def shortfall(here: Array, ahead: Array, behind: Array) -> Array:
        return np.minimum(bends / stiffness + np.sum(pull * (ahead - behind), axis=1) - _KEEP, 0)

    def residuals(weights: Array) -> Array:
        here, ahead, behind = np.split(network.with_weights(weights)._batch(points).gradients, 3)
        stationarity = np.sum(rows * (targets + here), axis=1)
        convexity = _REACH * space._unit * shortfall(here, ahead, behind)
        return np.concatenate([stationarity, convexity, decay * weights])

    def jacobian(weights: Array) -> Array:
        expansion = network.with_weights(weights)._batch(points)
        here, ahead, behind = np.split(expansion.weight_jacobians(np.vstack([rows, pull, pull])), 3)
        short = shortfall(*np.split(expansion.gradients, 3)) < 0
        convexity = _REACH * space._unit * short[:, None] * (ahead - behind)
        return np.vstack([here, convexity, decay * np.eye(len(weights))])

    fit = least_squares(residuals, network.weights, jacobian, x_scale=1.0, gtol=None, max_nfev=NFEV)
    return network.with_weights(fit.x)


NFEV = 400


def _expand_misfit(example: Example) -> tuple[Array, Array, Array, Array]:
    """The truth, and there the gradient, the Hessian, and a positive definite stand-in for it."""
    cost, truth, units = example.cost(), example.truth, example.space._units
    basis = np.eye(len(truth))
    hessian = np.array([cost.hessian_action(truth, row) for row in basis])
    outer = np.outer(units, units)
    values, vectors = np.linalg.eigh(outer * [cost.gauss_newton_action(truth, e) for e in basis])
    values = np.maximum(abs(values), 1e-6 * abs(values).max() or 1.0)
    return truth, cost.gradient(truth), hessian, (vectors * values) @ vectors.T / outer
