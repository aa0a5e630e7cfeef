"""Linear solves with the inner Hessian G_u on the unknowns that no bound holds."""

from functools import cached_property, partial

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.algebra import Algebra
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.inversion.inner import Point
from learnreg_fem.inversion.woodbury import HELD, with_rows

_MAX_ITERATIONS = 1000
# The room for earlier residuals: 300 of them on a small mesh, next to none on a huge one.
_HISTORY_ENTRIES = 2_000_000
# Eigenvalues below this part of the largest are rounding.
_SINGULAR = 1e-12
# A shift starts where it barely biases the multiplier, and is given up where it would be all of it.
_FIRST_SHIFT, _LARGEST_SHIFT = 0.01, 1e6


class DenseCurvature:
    """For a few unknowns: the Hessian column by column, and its eigenvalues.

    `shift` is the ε of G_u + εI that `solve` needed, relative to the largest eigenvalue.
    """

    def __init__(self, point: Point, free: Array) -> None:
        basis = np.eye(len(free))[free] / np.sqrt(point.algebra.lumped)
        hessian = np.array([point.hessian_action(row) for row in basis]).reshape(basis.shape)
        hessian = basis @ hessian.T
        self._values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self._modes = vectors.T @ basis
        self._largest = abs(self._values).max(initial=0) or 1.0
        self._floor = _SINGULAR * self._largest
        self.level, self.shift = 0.0, 0.0

    def descent(self, gradient: Array, tolerance: float, rough: bool) -> tuple[Array, bool]:
        """Newton's step, turned downhill where the curvature is negative, and whether none is."""
        values = np.maximum(abs(self._values), self._floor)
        step = -(self._modes @ gradient / values) @ self._modes
        return step, bool((self._values > -1e3 * self._floor).all())

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """G_u⁻¹ rhs."""
        lowest = self._values.min(initial=np.inf)
        if lowest < self._floor:
            self.shift = 1e-8 + 2 * abs(lowest) / self._largest
        return (self._modes @ rhs / (self._values + self.shift * self._largest)) @ self._modes


class KrylovCurvature:
    """For fields: conjugate gradients on Hessian actions.

    The preconditioner is the regularizer's, plus `level` times the mass matrix for the misfit.
    `shift` is the ε of G_u + εI that `solve` needed, relative to `level`. The loop is our own, as
    PETSc's can neither measure the next `level` on the way nor stop on the solution's error.
    """

    def __init__(self, point: Point, free: Array, level: float, gauss_newton: bool) -> None:
        action = point.cost.gauss_newton_action if gauss_newton else point.cost.hessian_action
        self._data_action = partial(action, point.m)
        self._own_action = point.expansion.hessian_action
        self._point, self._free, self._algebra = point, free, point.algebra
        self.level = level or self._first_level()
        self._mass = self.level * self._algebra.lumped
        self.shift = 0.0

    def descent(self, gradient: Array, tolerance: float, rough: bool) -> tuple[Array, bool]:
        """Newton's step, cut short where the curvature is negative, and whether it is whole."""
        step, outcome = self._iterate(-gradient, tolerance, rough)
        return step, outcome == "converged"

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """G_u⁻¹ rhs."""
        while self.shift < _LARGEST_SHIFT:
            solution, outcome = self._iterate(rhs, tolerance)
            if outcome == "converged":
                return solution
            self.shift = max(4 * self.shift, _FIRST_SHIFT)
        raise ConvergenceError("The multiplier solve did not converge, even with a shift.")

    def _iterate(self, rhs: Array, tolerance: float, rough: bool = False) -> tuple[Array, str]:
        """CG until the solution's own error is small, as the preconditioned residual gauges it.

        A small residual ignores the modes that the data leave open, so it only does if `rough`.
        """
        algebra, free = self._algebra, self._free
        solution, residual, direction = np.zeros_like(rhs), free * rhs, np.zeros_like(rhs)
        history = _History(algebra)
        levels, first, last, outcome = [], 0.0, np.inf, "too many iterations"
        for _ in range(_MAX_ITERATIONS):
            residual = history.orthogonalize(residual)
            preconditioned = free * self._preconditioner(residual)
            size, error = algebra.dots(preconditioned, residual, algebra.lumped * preconditioned)
            if size <= 0 or error <= tolerance**2 * algebra.dot(
                solution, algebra.lumped * solution
            ):
                outcome = "converged"
                break
            first = first or size
            if rough and size <= tolerance**2 * first:
                outcome = "rough"
                break
            history.add(residual, preconditioned, size)
            direction, last = preconditioned + size / last * direction, size
            data = self._data_action(direction)
            action, weighted = data + self._own_action(direction), algebra.lumped * direction
            if self.shift:
                action += self.shift * self._mass * direction
            bend, data_bend, length = algebra.dots(direction, action, data, weighted)
            levels.append((abs(data_bend) / length, abs(bend - data_bend) / length))
            if not bend > 0:
                # Downhill and curving down: go as far as if it curved up by as much.
                solution += direction * min(size / (abs(bend) or 1), 1.0)
                outcome = "negative curvature"
                break
            solution += size / bend * direction
            residual = residual - size / bend * free * action
        if levels:
            self.level = _level(*np.median(levels, axis=0)) or self.level
        return solution, outcome

    @cached_property
    def _preconditioner(self) -> Operator:
        point, algebra = self._point, self._algebra
        if point.cost.has_cheap_rows and (model := point.cost.linearized(point.m)):
            return with_rows(point.expansion.preconditioner, model.rows, self._free, algebra)
        local = point.expansion.preconditioner(np.where(self._free, 1, HELD) * self._mass)
        # Data often say nothing about a coefficient's mean, so `level` is far too high for it, and
        # CG would stop without noticing. Constants therefore get their true curvature.
        constants = np.repeat(np.eye(algebra.shape[0]), algebra.shape[1], axis=1) * self._free
        bends = [abs(algebra.dot(z, self._data_action(z) + self._own_action(z))) for z in constants]
        floors = [1e-9 * algebra.dot(z, self._mass * z) or 1.0 for z in constants]
        scaled = constants / np.maximum(bends, floors)[:, None]
        return lambda residual: local(residual) + algebra.dots(residual, *constants) @ scaled

    def _first_level(self) -> float:
        point, algebra = self._point, self._algebra
        direction = point.gradient / algebra.lumped
        if not algebra.dot(direction, direction):
            direction = algebra.units
        actions = self._data_action(direction), self._own_action(direction)
        data, own, length = abs(algebra.dots(direction, *actions, algebra.lumped * direction))
        return 0.1 * (_level(data, own) or own) / length or 1.0


def _level(data: float, own: float) -> float:
    """The misfit's curvature, capped by the regularizer's: more would hide modes from CG.

    The floor keeps the preconditioner regular where the regularizer is flat along constants.
    """
    return float(np.clip(own or data, 1e-8 * data, data))


class _History:
    """Earlier residuals of CG. Rounding brings them back, and each then costs more iterations."""

    def __init__(self, algebra: Algebra) -> None:
        self._comm, self._count = algebra.comm, 0
        room = min(300, _HISTORY_ENTRIES // algebra.total)
        self._residuals, self._duals = np.empty((2, room, algebra.size))

    def add(self, residual: Array, preconditioned: Array, product: float) -> None:
        if self._count < len(self._residuals):
            self._residuals[self._count] = residual
            self._duals[self._count] = preconditioned / product
            self._count += 1

    def orthogonalize(self, residual: Array) -> Array:
        if not self._count:
            return residual
        amounts = add_up(self._comm, self._duals[: self._count] @ residual)
        return residual - amounts @ self._residuals[: self._count]


def curvature_at(
    point: Point, free: Array, level: float, *, gauss_newton: bool = False
) -> DenseCurvature | KrylovCurvature:
    """The solver that suits the number of unknowns. Only fields heed `gauss_newton`."""
    if point.space.is_field:
        return KrylovCurvature(point, free, level, gauss_newton)
    return DenseCurvature(point, free)
