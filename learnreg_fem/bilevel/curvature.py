"""Linear solves with the inner Hessian G_u on the unknowns that no bound holds."""

from functools import cached_property

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array, Operator
from learnreg_fem.bilevel.inner import Point
from learnreg_fem.fem.sensitivities import with_rows

_MAX_ITERATIONS = 1000


class DenseCurvature:
    """For a few unknowns: the Hessian column by column, and its eigenvalues.

    `shift` is the ε of G_u + εI that `solve` needed, relative to the largest eigenvalue.
    """

    def __init__(self, point: Point, free: Array) -> None:
        self._roots = np.sqrt(point.space._lumped)
        basis = np.eye(len(free))[free] / self._roots
        hessian = np.array([point.hessian_action(row) for row in basis]).reshape(basis.shape)
        hessian = basis @ hessian.T
        self._values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self._modes = vectors.T @ basis
        self._largest = abs(self._values).max(initial=0) or 1.0
        self._floor = 1e-12 * self._largest
        self.level, self.shift = 0.0, 0.0

    def descent(self, gradient: Array, tolerance: float) -> tuple[Array, bool]:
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
    it measures the next `level` on the way and PETSc's cannot.
    """

    def __init__(self, point: Point, free: Array, level: float) -> None:
        self._point, self._free, self._space = point, free, point.space
        self.level = level or self._first_level()
        self._mass = self.level * self._space._lumped
        self.shift = 0.0

    def descent(self, gradient: Array, tolerance: float) -> tuple[Array, bool]:
        """Newton's step, cut short where the curvature is negative, and whether none was met."""
        step, outcome = self._iterate(-gradient, tolerance)
        return step, outcome == "converged"

    def solve(self, rhs: Array, tolerance: float) -> Array:
        """G_u⁻¹ rhs."""
        while self.shift < 1e6:
            solution, outcome = self._iterate(rhs, tolerance)
            if outcome == "converged":
                return solution
            self.shift = max(4 * self.shift, 0.01)
        raise ConvergenceError("The multiplier solve did not converge, even with a shift.")

    def _iterate(self, rhs: Array, tolerance: float) -> tuple[Array, str]:
        point, dot = self._point, self._space._dot
        solution, residual = np.zeros_like(rhs), self._free * rhs
        direction = self._free * self._preconditioner(residual)
        size = first = dot(residual, direction)
        levels, outcome = [], "too many iterations"
        for _ in range(_MAX_ITERATIONS):
            if size <= tolerance**2 * first:
                outcome = "converged"
                break
            data = point.cost.hessian_action(point.m, direction)
            action = data + point.expansion.hessian_action(direction)
            weighted = self._space._lumped * direction
            if self.shift:
                action += self.shift * self._mass * direction
            bend, data_bend, length = self._space._dots(direction, action, data, weighted)
            levels.append(abs(data_bend) / length)
            if not bend > 0:
                # Downhill and curving down: go as far as if it curved up by as much.
                solution += direction * min(size / (abs(bend) or 1), 1.0)
                outcome = "negative curvature"
                break
            solution += size / bend * direction
            residual -= size / bend * self._free * action
            preconditioned = self._free * self._preconditioner(residual)
            size, last = dot(residual, preconditioned), size
            direction = preconditioned + size / last * direction
        if levels and np.median(levels) > 0:
            self.level = float(np.median(levels))
        return solution, outcome

    @cached_property
    def _preconditioner(self) -> Operator:
        point, space = self._point, self._space
        if (rows := point.cost.gauss_newton_rows(point.m)) is not None:
            return with_rows(point.expansion.preconditioner, rows, self._free, space)
        # A huge diagonal takes a held unknown out of the matrix without changing its pattern.
        local = point.expansion.preconditioner(np.where(self._free, 1, 1e12) * self._mass)
        # Data often say nothing about a coefficient's mean, so `level` is far too high for it, and
        # CG would stop without noticing. Constants therefore get their true curvature.
        constants = np.repeat(np.eye(len(space.names)), space._shape[1], axis=1) * self._free
        bends = [abs(space._dot(z, point.hessian_action(z))) for z in constants]
        floors = [1e-9 * space._dot(z, self._mass * z) or 1.0 for z in constants]
        scaled = constants / np.maximum(bends, floors)[:, None]
        return lambda residual: local(residual) + space._dots(residual, *constants) @ scaled

    def _first_level(self) -> float:
        point, space = self._point, self._space
        direction = point.gradient / space._lumped
        if not space._dot(direction, direction):
            direction = space._units
        action = point.cost.hessian_action(point.m, direction)
        bend, length = space._dots(direction, action, space._lumped * direction)
        return 0.1 * abs(bend) / length or 1.0


def curvature_at(point: Point, free: Array, level: float) -> DenseCurvature | KrylovCurvature:
    """The solver that suits the number of unknowns."""
    if point.space.is_field:
        return KrylovCurvature(point, free, level)
    return DenseCurvature(point, free)
