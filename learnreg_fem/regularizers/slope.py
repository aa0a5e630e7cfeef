"""The smoothed slope s = √(|∇x|² + ε²) of a field, and its derivatives."""

from functools import cached_property

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.products import product
from learnreg_fem.fem.stencil import Stencil


class Slope:
    """s at the stencil's points, for values `x` on the local dofs. With `axis`, of ∂x/∂axis alone.

    Newton's method overshoots badly on s, whose curvature jumps at |∇x| ≈ ε. Given the `previous`
    iterate, `curvature` is therefore that of the primal-dual method (Chan, Golub and Mulet), in
    which ∇x/s is an unknown of its own. It tends to the true one as the iterates converge.
    """

    def __init__(
        self,
        stencil: Stencil,
        x: Array,
        smoothing: float,
        previous: "Slope | None" = None,
        axis: int | None = None,
    ) -> None:
        self._stencil, self._axis = stencil, axis
        chosen = slice(None) if axis is None else slice(axis, axis + 1)
        self._derivatives = stencil.derivatives[chosen]
        self._gradient = stencil.gradient(x)[chosen]
        self.values: Array = np.sqrt((self._gradient**2).sum(axis=0) + smoothing**2)
        self._normal = self._gradient / self.values
        self._dual = self._normal if previous is None else previous.next_dual(self._gradient)

    def next_dual(self, gradient: Array) -> Array:
        """The primal-dual method's ∇x/s after a step to `gradient`."""
        change = gradient - self._gradient
        along = (self._normal * change).sum(axis=0)
        dual = (gradient - self._dual * along) / self.values
        return dual / np.maximum(1, np.sqrt((dual**2).sum(axis=0)))

    @cached_property
    def _by_node(self) -> Array:
        """The derivative of each point's s in its nodes' values."""
        return np.einsum("dnq,dq->nq", self._derivatives, self._normal)

    def pull(self, tension: Array) -> Array:
        """The derivative of Σ tension·s, on the local dofs."""
        return self._stencil.scatter(tension * self._by_node)

    def curvature(self, tension: Array, stiffening: Array | None = None) -> Array:
        """The entries of the Hessian of Σ tension·s, plus Σ stiffening·s′ s′ᵀ."""
        factor = tension / self.values
        left = np.einsum("dnq,dq->nq", self._derivatives, self._dual) * (-factor / 2)
        if stiffening is not None:
            left += stiffening / 2 * self._by_node
        half = left[:, None] * self._by_node
        if self._axis is None:
            blocks = factor * self._stencil.metric
        else:
            blocks = (factor * self._derivatives[0])[:, None] * self._derivatives[0]
        blocks += half
        blocks += half.swapaxes(0, 1)
        return self._stencil.assemble(blocks)

    def nodal(self) -> Array:
        """The mean of s around each owned node."""
        stencil = self._stencil
        return stencil.dofs.collect(stencil.scatter(stencil.shares * self.values)) / stencil.volumes

    def nodal_change(self, dx: Array) -> Array:
        """The derivative of `nodal` along `dx`, given on the local dofs."""
        return self._stencil.dofs.collect(product(self._jacobian[0], dx)) / self._stencil.volumes

    def nodal_pull(self, density: Array) -> Array:
        """The derivative of Σ volume·density·nodal, on the local dofs."""
        return product(self._jacobian[1], self._stencil.dofs.extend(density))

    @cached_property
    def _jacobian(self) -> tuple[sparse.sparray, sparse.sparray]:
        stencil = self._stencil
        values = stencil.assemble(stencil.shares[:, None] * self._by_node)
        return stencil.pattern.matrix(values), stencil.pattern.transpose(values)


def tension_of(stencil: Stencil, density: Array) -> Array:
    """The weights for which Σ tension·s = Σ volume·density·nodal."""
    return np.einsum("nq,nq->q", stencil.shares, stencil.dofs.extend(density)[stencil.nodes])
