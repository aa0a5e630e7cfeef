"""Linear elasticity of an isotropic solid."""

from typing import Any

from basix.ufl import element, mixed_element
from ufl import as_matrix, dx, grad, inner, split, sym, tr

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.models.materials import Property, known, properties, require_positive

# Beyond this Poisson's ratio, displacement elements of low degree are far too stiff.
LOCKING = 0.45


def elasticity(
    space: CoefficientSpace,
    *,
    poisson: float = 0.3,
    plane: str = "strain",
    thickness: Property | None = None,
    mixed: bool | None = None,
    degree: int | None = None,
    **options: Any,
) -> Model:
    """−div σ = f with σ = 2μ ε(y) + λ div(y) I. The coefficient is Young's modulus.

    Sources are body forces and Neumann data tractions. In 2D, `plane` is "strain" or "stress", and
    point sources and grips are forces on the whole `thickness`, or without one on a unit of it.
    On a section in the plane y = const, the displacement's components are "x" and "z".

    The `mixed` form has the pressure −λ div y as a second field. Its Taylor-Hood elements do not
    lock, up to `poisson=0.5`. It is the default above 0.45, except in plane stress, which does not
    lock. `degree` is the displacement's: by default 1, or 2 if mixed. `options` go to `Model`.
    """
    mesh, dimension = space.domain.mesh, space.domain.dimension
    require_choice("plane", plane, ("strain", "stress"))
    axes = space.domain.axes if dimension < mesh.geometry.dim else range(dimension)
    if dimension == 1 or dimension != len(axes):
        raise InputError(
            "Elasticity needs a 2D mesh or a 3D one, and a 2D mesh must lie in the plane of two "
            "axes. Use another mesh or model."
        )
    if thickness is not None and dimension == 3:
        raise InputError("thickness is for 2D meshes. Leave it out in 3D.")
    require_positive(thickness=thickness)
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
    depth = 1 if thickness is None else known(space, "thickness", thickness)

    def strain(y: Any) -> Any:
        whole = len(axes) == mesh.geometry.dim
        return sym(grad(y) if whole else as_matrix([[u.dx(axis) for axis in axes] for u in y]))

    def displacement_form(y: Any, v: Any, *coefficients: Any) -> Any:
        young, shear, nu = material(*coefficients)
        dilation = nu / (1 - 2 * nu) * tr(strain(y)) * tr(strain(v))
        return depth * 2 * shear * young * (inner(strain(y), strain(v)) + dilation) * dx

    def mixed_form(state: Any, test: Any, *coefficients: Any) -> Any:
        (y, p), (v, q) = split(state), split(test)
        young, shear, nu = material(*coefficients)
        mu = shear * young
        volume = tr(strain(y)) + (1 - 2 * nu) / (2 * mu * nu) * p
        return depth * (2 * mu * inner(strain(y), strain(v)) - p * tr(strain(v)) - q * volume) * dx

    state = element("Lagrange", mesh.basix_cell(), degree, shape=(dimension,))
    if mixed:
        state = mixed_element([state, element("Lagrange", mesh.basix_cell(), degree - 1)])
    residual = mixed_form if mixed else displacement_form
    letters = "".join("xyz"[axis] for axis in axes)
    options["fields"] = {"displacement": letters} | ({"pressure": ""} if mixed else {})
    model = Model(space, residual, state=state, name="elasticity", **options)
    equation_of(model).discretize.thickness = depth
    return model
