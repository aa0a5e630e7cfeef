"""The local features that a density sees, and the chain rule through them.

A channel is a coefficient less its centre, as it is or smoothed over some length. Its features
at a node are its value and its mean slopes there.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.products import product
from learnreg_fem.fem.stencil import Stencil
from learnreg_fem.regularizers.slope import Slope, tension_of


class Channel:
    """One channel at one point m. Arrays over features have a row each, the value first.

    `slope` is given where the classical terms have computed it already; they then also carry
    its curvature.
    """

    def __init__(
        self,
        stencil: Stencil,
        offset: Array,
        length: float,
        axes: Sequence[int | None],
        smoothing: float,
        previous: "Channel | None",
        slope: Slope | None = None,
    ) -> None:
        self._stencil, self._borrowed = stencil, slope
        self._smoother = stencil.smoother(length) if length else None
        value = self._smooth(offset)
        x = stencil.dofs.extend(value)
        self.slopes: list[Slope] = [
            slope
            if axis is None and slope is not None
            else Slope(stencil, x, smoothing, previous.slopes[i] if previous else None, axis)
            for i, axis in enumerate(axes)
        ]
        self.features = [value, *(slope.nodal() for slope in self.slopes)]
        self.tensions: list[Array] = []

    def gradient(self, densities: Array) -> Array:
        """The derivative in m of Σ volume·φ, where `densities` are φ's in the features."""
        self.tensions = [tension_of(self._stencil, density) for density in densities[1:]]
        pulls = [s.pull(tension) for s, tension in zip(self.slopes, self.tensions, strict=True)]
        return self._back(densities[0], pulls)

    def changes(self, direction: Array) -> list[Array]:
        """The features' derivatives along `direction`."""
        value = self._smooth(direction)
        dx = self._stencil.dofs.extend(value)
        return [value, *(slope.nodal_change(dx) for slope in self.slopes)]

    def hessian_action(self, change: Array, densities: Array) -> Array:
        """The change of `gradient`, given those of the value and of the densities."""
        pulls = [
            s.nodal_pull(density) for s, density in zip(self.slopes, densities[1:], strict=True)
        ]
        if self._curvature is not None:
            pulls.append(product(self._curvature, self._stencil.dofs.extend(change)))
        return self._back(densities[0], pulls)

    @cached_property
    def _curvature(self) -> sparse.sparray | None:
        pairs = zip(self.slopes, self.tensions, strict=True)
        own = [slope.curvature(tension) for slope, tension in pairs if slope is not self._borrowed]
        return self._stencil.pattern.matrix(np.sum(own, axis=0)) if own else None

    def _smooth(self, x: Array) -> Array:
        return self._smoother.solve(self._stencil.volumes * x) if self._smoother else x

    def _back(self, density: Array, pulls: list[Array]) -> Array:
        stencil = self._stencil
        dual = stencil.volumes * density
        if pulls:
            dual += stencil.dofs.collect(sum(pulls[1:], pulls[0]))
        return stencil.volumes * self._smoother.solve(dual) if self._smoother else dual
