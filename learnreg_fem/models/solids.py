"""Linear elasticity of an isotropic solid."""

from typing import Any

from basix.ufl import element, mixed_element
from ufl import div, dx, grad, inner, split, sym

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.models.materials import properties

# Beyond this Poisson's ratio, displacement elements of low degree are far too stiff.
LOCKING = 0.45


def elasticity(
    space: CoefficientSpace,
    *,
    poisson: float = 0.3,
    plane: str = "strain",
    mixed: bool | None = None,
    degree: int | None = None,
    **options: Any,
) -> Model:
    """−div σ = f with σ = 2μ ε(y) + λ div(y) I. The coefficient is Young's modulus.

    Sources are body forces and Neumann data tractions. In 2D, `plane` is "strain" or "stress".

    The `mixed` form has the pressure −λ div y as a second field. Its Taylor-Hood elements do not
    lock, up to `poisson=0.5`. It is the default above 0.45, except in plane stress, which does not
    lock. `degree` is the displacement's: by default 1, or 2 if mixed. `options` go to `Model`.
    """
    mesh, dimension = space.domain.mesh, space.domain.dimension
    require_choice("plane", plane, ("strain", "stress"))
    if dimension == 1 or dimension != mesh.geometry.dim:
        raise InputError("Elasticity needs a flat 2D mesh or a 3D one. Use another mesh or model.")
    if plane == "stress" and dimension == 3:
        raise InputError('plane="stress" is for 2D meshes. Leave it out in 3D.')
    if not -1 < poisson <= 0.5:
        raise InputError(f"poisson is {poisson}. Give a ratio above −1 and at most 0.5.")
    # Plane stress is plane strain with the same shear modulus and this ratio.
    ratio = poisson / (1 + poisson) if plane == "stress" else poisson
    mixed = ratio > LOCKING if mixed is None else mixed
    degree = degree or (2 if mixed else 1)
    if mixed and (ratio <= 0 or degree < 2):
        raise InputError(
            f"The mixed form needs poisson > 0 and degree ≥ 2, not {poisson} and {degree}. "
            "Change them, or pass mixed=False."
        )
    if not mixed and ratio == 0.5:
        raise InputError("poisson=0.5 needs the mixed form. Pass mixed=True.")
    material = properties(space, young=None, shear=0.5 / (1 + poisson), ratio=ratio)

    def displacement_form(y: Any, v: Any, *coefficients: Any) -> Any:
        young, shear, nu = material(*coefficients)
        dilation = nu / (1 - 2 * nu) * div(y) * div(v)
        return 2 * shear * young * (inner(sym(grad(y)), sym(grad(v))) + dilation) * dx

    def mixed_form(state: Any, test: Any, *coefficients: Any) -> Any:
        (y, p), (v, q) = split(state), split(test)
        young, shear, nu = material(*coefficients)
        mu = shear * young
        volume = div(y) + (1 - 2 * nu) / (2 * mu * nu) * p
        return (2 * mu * inner(sym(grad(y)), sym(grad(v))) - p * div(v) - q * volume) * dx

    state = element("Lagrange", mesh.basix_cell(), degree, shape=(dimension,))
    if mixed:
        state = mixed_element([state, element("Lagrange", mesh.basix_cell(), degree - 1)])
    residual = mixed_form if mixed else displacement_form
    fields = ["displacement", "pressure"] if mixed else ["displacement"]
    return Model(space, residual, state=state, fields=fields, name="elasticity", **options)
