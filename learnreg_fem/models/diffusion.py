"""Scalar diffusion equations."""

from typing import Any

from ufl import dot, dx, grad

from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace


def conductivity(space: CoefficientSpace, *, degree: int = 1, **options: Any) -> Model:
    """−div(u ∇y) = f. Neumann data are the inflow u ∂y/∂n. `options` go to `Model`."""

    def residual(y: Any, v: Any, u: Any) -> Any:
        return u * dot(grad(y), grad(v)) * dx

    return Model(space, residual, state=("Lagrange", degree), name="conductivity", **options)
