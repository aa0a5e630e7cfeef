"""How a task's error changes with the weights, by the paper's relaxation G(u, w) = 0."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.inversion.curvature import curvature_at
from learnreg_fem.inversion.inner import Minimum, Point

# The sketch only steers the outer step, and its random error is larger than this.
_PROBE_TOLERANCE = 0.1


class Sensitivity:
    """The derivative of one minimiser u in the weights, seen through its transpose."""

    def __init__(self, minimum: Minimum) -> None:
        last = minimum.point
        # A fresh point has the true Hessian, not the one that Newton's method steered by.
        self._point = Point(last.cost, last.regularizer, last.m)
        self._minimum, self._algebra = minimum, last.algebra
        free = (minimum.m > last.space.lower) & (minimum.m < last.space.upper)
        self._curvature = curvature_at(self._point, free, minimum.level)

    @property
    def shift(self) -> float:
        """The relative ε that G_u + εI has needed to be positive definite, if any."""
        return self._curvature.shift

    def multiplier(self, truth: Array, tolerance: float) -> Array:
        """μ with G_u μ = −(u − û), and zero where a bound holds u."""
        return self._curvature.solve(-self._algebra.mass_action(self._minimum.m - truth), tolerance)

    def hypergradient(self, truth: Array, tolerance: float) -> Array:
        """G_wᵀ μ, the gradient of ½‖u − û‖² in the weights."""
        return self._point.expansion.weight_gradient(self.multiplier(truth, tolerance))

    def sketch(self, probes: int, rng: np.random.Generator) -> Array:
        """Rows R with RᵀR ≈ (du/dw)ᵀ du/dw, the Gauss-Newton matrix of ½‖u − û‖².

        For a few unknowns it is exact. For a field it is nearly right on average, from random
        probes that each cost a rough multiplier solve.
        """
        algebra = self._algebra
        if self._point.space.is_field:
            directions = [algebra.signs(rng) / np.sqrt(probes) for _ in range(probes)]
        else:
            directions = list(np.eye(algebra.size))
        roots, expansion = np.sqrt(algebra.lumped), self._point.expansion
        # One Newton step from the lumped mass matrix's square root to the true one's.
        sides = ((roots * z + algebra.mass_action(z / roots)) / 2 for z in directions)
        solutions = (self._curvature.solve(side, _PROBE_TOLERANCE) for side in sides)
        return np.array([expansion.weight_gradient(solution) for solution in solutions])
