"""Scalar diffusion equations. In each, `options` go to `Model`."""

from collections.abc import Mapping
from typing import Any

from ufl import dot, dx, grad

from learnreg_fem._errors import InputError
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.mesh.domain import GroupKey
from learnreg_fem.models.materials import Property, known, properties, require_positive


def conductivity(
    space: CoefficientSpace,
    *,
    robin: Mapping[GroupKey, Property] | None = None,
    degree: int = 1,
    **options: Any,
) -> Model:
    """−div(u ∇y) = f. Neumann data g are the inflow u ∂y/∂n.

    `robin` maps boundary groups to known transfer coefficients h. There, u ∂y/∂n + h y = g.
    """
    material = properties(space, conductivity=None)
    walls = [
        (known(space, f"robin[{key!r}]", h), space.domain.ds(key))
        for key, h in (robin or {}).items()
    ]

    def residual(y: Any, v: Any, *coefficients: Any) -> Any:
        (u,) = material(*coefficients)
        return u * dot(grad(y), grad(v)) * dx + sum(h * y * v * ds for h, ds in walls)

    return Model(space, residual, state=("Lagrange", degree), name="conductivity", **options)


def diffusion_reaction(
    space: CoefficientSpace,
    *,
    diffusion: Property | None = None,
    reaction: Property | None = None,
    degree: int = 1,
    **options: Any,
) -> Model:
    """−div(a ∇y) + b y = f. Neumann data are the inflow a ∂y/∂n.

    The coefficients of `space` are those of `diffusion` a and `reaction` b that get no value here.
    """
    require_positive(diffusion=diffusion)
    material = properties(space, diffusion=diffusion, reaction=reaction)

    def residual(y: Any, v: Any, *coefficients: Any) -> Any:
        a, b = material(*coefficients)
        return (a * dot(grad(y), grad(v)) + b * y * v) * dx

    return Model(space, residual, state=("Lagrange", degree), name="diffusion-reaction", **options)


def darcy(
    space: CoefficientSpace,
    *,
    thickness: Property = 1.0,
    anisotropy: float = 1.0,
    leakance: float = 0.0,
    degree: int = 1,
    **options: Any,
) -> Model:
    """Steady groundwater flow for the head y: −div(thickness K ∇y) + leakance y = f.

    The hydraulic conductivity K is the coefficient, times `anisotropy` along the last axis. Water
    leaks to a layer at head zero. A pumping well is a negative point source, and Neumann data are
    the inflow.
    """
    require_positive(thickness=thickness, anisotropy=anisotropy)
    if not leakance >= 0:
        raise InputError(f"leakance is {leakance}. Give zero or a positive number.")
    material = properties(
        space, conductivity=None, thickness=thickness, anisotropy=anisotropy, leakance=leakance
    )

    def residual(y: Any, v: Any, *coefficients: Any) -> Any:
        k, b, ratio, leak = material(*coefficients)
        last = space.domain.mesh.geometry.dim - 1
        flow = dot(grad(y), grad(v)) + (ratio - 1) * y.dx(last) * v.dx(last)
        return (b * k * flow + leak * y * v) * dx

    return Model(space, residual, state=("Lagrange", degree), name="darcy", **options)
