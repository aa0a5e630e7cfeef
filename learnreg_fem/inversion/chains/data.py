"""The data step: from a guess x₀ of covariance C = L Lᵀ to a field that also fits the readings.

x₀ + L u minimises ½‖u‖² plus the misfit, which is linearised at an earlier field.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.patches.prior import Prior
from learnreg_fem.regularizers.patches.spectrum import cosines

# Gives u for x₀. With random numbers, it first adds fresh noise to the readings if it can.
type Solve = Callable[[Array, np.random.Generator | None], Array]

# Up to so many readings, factorising their covariance is cheaper than conjugate gradients.
_MOST_ROWS = 1024
# Single precision loses the noise beside a signal whose squares add up to more than this.
_LOUDEST = 1e6
# Conjugate gradients stop at this root mean square of the residual, beside a u of about 1.
# Early steps need not be exact, since the next sweep's noise undoes their details.
_RESIDUAL, _ROUGH_STEPS, _MOST_STEPS = 0.2, 12, 100
_NEWTON_STEPS, _HALVINGS = 3, 8
# What the last linearisation missed, this one may miss too. So the noise's variance is taken to be
# at least this share of the mean squared residual, or a strongly nonlinear chain runs away.
_MISTRUST = 0.05


@dataclass(frozen=True)
class Root:
    """L: each cosine is scaled by its entry of `spectral`, and then each point by `local`."""

    spectral: Array
    local: Array

    def times(self, u: Array) -> Array:
        """L u."""
        return self.local * cosines(self.spectral * u, u.ndim - 1, inverse=True)

    def transposed(self, x: Array) -> Array:
        """Lᵀ x, for one field or a stack of them."""
        u = cosines(self.local * x, self.local.ndim - 1)
        u *= self.spectral
        return u

    def solved(self, x: Array) -> Array:
        """L⁻¹ x."""
        return cosines(x / self.local, x.ndim - 1) / self.spectral

    def pull(self, u: Array) -> Array:
        """C⁻¹ L u."""
        return cosines(u / self.spectral, u.ndim - 1, inverse=True) / self.local


class Linearisation:
    """`cost` near the field `z`. Unknowns whose bounds coincide are held."""

    def __init__(self, prior: Prior, cost: Cost, z: Array, *, sharpened: bool) -> None:
        self._cost, self._z, self._comm = cost, z, prior.space.comm
        self._prior, self._sharpened = prior, sharpened
        self._m = prior.unknowns(z, sharpened=sharpened)
        self._matrix = prior.sharpened if sharpened else prior.plain
        free = prior.space.lower < prior.space.upper
        self._scale = prior.std * free.reshape(len(z), -1)
        few = cost.has_cheap_rows or (cost.count or np.inf) <= _MOST_ROWS
        self._linear = cost.linearized(self._m) if few else None
        self.has_rows = self._linear is not None
        # The explicit rows on the lattice, or else the gradient.
        duals = cost.gradient(self._m)[None] if self._linear is None else self._linear.rows
        self._duals = self._on_lattice(duals)

    def solver(self, root: Root, *, thorough: bool) -> Solve:
        """The data step for this covariance."""
        if self._linear is None:
            limit = _MOST_STEPS if thorough else _ROUGH_STEPS
            step = self._descend if self._cost.count is None else self._iterate
            return lambda x, _: step(root, x, limit)
        residual, count = self._linear.residual, len(self._duals)
        rows = root.transposed(self._duals).reshape(count, -1)
        wide = rows if np.vdot(rows, rows) < _LOUDEST else rows.astype(float)
        core = (wide @ wide.T).astype(float)
        variance = max(1.0, _MISTRUST * float(np.mean(residual**2)))
        core[np.diag_indices(count)] += variance + 1e-13 * np.trace(core)
        factor = linalg.cho_factor(core.T, overwrite_a=True, check_finite=False)

        def solve(x: Array, rng: np.random.Generator | None) -> Array:
            miss = residual + self._duals.reshape(count, -1) @ (x - self._z).ravel()
            if rng is not None:
                miss += np.sqrt(variance) * rng.standard_normal(count)
            amounts = linalg.cho_solve(factor, -miss, check_finite=False).astype(wide.dtype)
            return (amounts @ wide).reshape(x.shape).astype(x.dtype)

        return solve

    def _iterate(self, root: Root, x: Array, limit: int) -> Array:
        gradient = self._duals[0] + self._action(x - self._z)
        return self._newton(root, root.transposed(gradient), limit)

    def _descend(self, root: Root, x: Array, limit: int) -> Array:
        """Newton's method with a line search, from the better of `x` and the last answer.

        A user's functional has only its full Hessian, which far from a fit is not positive.
        """

        def objective(u: Array) -> float:
            try:
                self._m = self._prior.unknowns(x + root.times(u), sharpened=self._sharpened)
                return self._cost.value(self._m) + float(np.vdot(u, u)) / 2
            except ConvergenceError:
                return np.inf

        u = min(0 * x, root.solved(self._z - x), key=objective)
        value = objective(u)
        for _ in range(_NEWTON_STEPS):
            gradient = self._on_lattice(self._cost.gradient(self._m)[None])[0]
            step = self._newton(root, u + root.transposed(gradient), limit)
            for halving in range(_HALVINGS):
                if (gain := value - objective(trial := u + step / 2**halving)) > 0:
                    u, value = trial, value - gain
                    break
            if gain < _RESIDUAL**2 * x.size:
                break
        self._z = x + root.times(u)
        return u

    def _newton(self, root: Root, gradient: Array, limit: int) -> Array:
        """−(1 + Lᵀ H L)⁻¹ `gradient` by conjugate gradients, which end where H curves downwards."""
        u, residual, direction = 0 * gradient, -gradient, -gradient
        square = float(np.vdot(residual, residual))
        for count in range(limit):
            if square <= (_RESIDUAL**2 * u.size if count else 0):
                break
            action = direction + root.transposed(self._action(root.times(direction)))
            curvature = float(np.vdot(direction, action))
            if curvature < (least := float(np.vdot(direction, direction)) / 2):
                return u if count else square / max(-curvature, 2 * least) * direction
            u += square / curvature * direction
            residual = residual - square / curvature * action
            square, last = float(np.vdot(residual, residual)), square
            direction = residual + square / last * direction
        return u

    def _action(self, x: Array) -> Array:
        direction = self._scale * (self._matrix @ x.reshape(len(x), -1).T).T
        return self._on_lattice(self._cost.gauss_newton_action(self._m, direction.ravel())[None])[0]

    def _on_lattice(self, duals: Array) -> Array:
        """Rows of derivatives in the unknowns, as derivatives in the field."""
        rows = duals.reshape(len(duals), *self._scale.shape) * self._scale
        columns = rows.reshape(len(duals) * len(self._scale), -1).T.astype(np.float32, order="C")
        whole = add_up(self._comm, np.ascontiguousarray((self._matrix.T @ columns).T))
        return whole.astype(np.float32, copy=False).reshape(len(duals), *self._z.shape)
