"""Scalar diffusion equations. In each, `options` go to `Model` or `TransientModel`."""

from collections.abc import Callable, Mapping
from typing import Any

from ufl import dot, dx, grad

from learnreg_fem._errors import InputError
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.fem.transient.model import TransientModel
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
    material, walls = properties(space, conductivity=None), _walls(space, robin)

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
    material = _aquifer(space, thickness, anisotropy, leakance, conductivity=None)

    def residual(y: Any, v: Any, *coefficients: Any) -> Any:
        return _seepage(y, v, *material(*coefficients)) * dx

    return Model(space, residual, state=("Lagrange", degree), name="darcy", **options)


def transient_darcy(
    space: CoefficientSpace,
    *,
    conductivity: Property | None = None,
    storage: Property | None = None,
    thickness: Property = 1.0,
    anisotropy: float = 1.0,
    leakance: float = 0.0,
    degree: int = 1,
    **options: Any,
) -> TransientModel:
    """Groundwater flow in time: S ∂y/∂t − div(thickness K ∇y) + leakance y = f; see `darcy`.

    The coefficients of `space` are those of `conductivity` K and `storage` S that get no value
    here. With a well's rate as a positive point source, y is the drawdown.
    """
    sought = {"conductivity": conductivity, "storage": storage}
    material = _aquifer(space, thickness, anisotropy, leakance, **sought)

    def residual(y: Any, y_t: Any, v: Any, *coefficients: Any) -> Any:
        k, s, *layer = material(*coefficients)
        return (s * y_t * v + _seepage(y, v, k, *layer)) * dx

    state = ("Lagrange", degree)
    return TransientModel(space, residual, state=state, name="transient-darcy", **options)


def transient_heat(
    space: CoefficientSpace,
    *,
    conductivity: Property | None = None,
    capacity: Property | None = None,
    loss: Property = 0.0,
    robin: Mapping[GroupKey, Property] | None = None,
    degree: int = 1,
    **options: Any,
) -> TransientModel:
    """Heat conduction in time: c ∂y/∂t − div(k ∇y) + loss y = f; see `conductivity`.

    The coefficients of `space` are those of `conductivity` k and `capacity` c, per volume, that
    get no value here. `loss` is what a thin plate gives off through its faces.
    """
    require_positive(conductivity=conductivity, capacity=capacity)
    material = properties(space, conductivity=conductivity, capacity=capacity, loss=loss)
    walls = _walls(space, robin)

    def residual(y: Any, y_t: Any, v: Any, *coefficients: Any) -> Any:
        k, c, h = material(*coefficients)
        inside = c * y_t * v + k * dot(grad(y), grad(v)) + h * y * v
        return inside * dx + sum(h * y * v * ds for h, ds in walls)

    state = ("Lagrange", degree)
    return TransientModel(space, residual, state=state, name="transient-heat", **options)


def _walls(space: CoefficientSpace, robin: Mapping[GroupKey, Property] | None) -> list[Any]:
    return [
        (known(space, f"robin[{key!r}]", h), space.domain.ds(key))
        for key, h in (robin or {}).items()
    ]


def _aquifer(
    space: CoefficientSpace,
    thickness: Property,
    anisotropy: float,
    leakance: float,
    **sought: Property | None,
) -> Callable[..., list[Any]]:
    require_positive(**sought, thickness=thickness, anisotropy=anisotropy)
    if not leakance >= 0:
        raise InputError(f"leakance is {leakance}. Give zero or a positive number.")
    return properties(
        space, **sought, thickness=thickness, anisotropy=anisotropy, leakance=leakance
    )


def _seepage(y: Any, v: Any, k: Any, thickness: Any, ratio: Any, leakance: Any) -> Any:
    last = grad(y).ufl_shape[0] - 1
    flow = dot(grad(y), grad(v)) + (ratio - 1) * y.dx(last) * v.dx(last)
    return thickness * k * flow + leakance * y * v
