"""Bad input is refused on every rank, with a message that names it."""

import numpy as np
import pytest
import ufl
from dolfinx.mesh import locate_entities
from pde_cases import SENSORS, WORLD, case, square
from ufl import dot, dx, grad

import learnreg_fem as lr
from learnreg_fem.mesh.domain import Group

pytestmark = pytest.mark.ranks(2)


def laplace(y, v, u):
    return u * dot(grad(y), grad(v)) * dx


@pytest.mark.parametrize(
    ("residual", "options", "message"),
    [
        (lambda y, v: y * v * dx, {}, r"function of \(y, v, coefficient\)"),
        ("u * y * v * dx", {}, "must be a function"),
        (lambda y, v, u: u * y * v, {}, "not a UFL form"),
        (lambda y, v, u: u * y * dx, {}, "linear in the test function"),
        (lambda y, v, u: (u * y * v - 1) * dx, {}, "linear in the test function"),
        (lambda y, v, u: u * ufl.TrialFunction(y.function_space) * v * dx, {}, "no trial function"),
        (lambda y, v, u: u * v * dx, {}, "does not depend on the state"),
        (laplace, {"state": ("Lagrunge", 1)}, "Lagrunge"),
        (laplace, {"state": 2}, "no element"),
        (laplace, {"fields": ["a", "b"]}, "1 field"),
        (laplace, {"parameters": {"k": 2.0}}, "parameter 'k'"),
        (laplace, {"guess": [1, 2]}, "2 components"),
    ],
)
def test_bad_models(residual, options, message):
    with pytest.raises(lr.InputError, match=message):
        lr.Model(square(), residual, **options)


def test_neumann_data_on_a_group_inside_the_mesh():
    mesh = square().domain.mesh
    seam = np.sort(locate_entities(mesh, 1, lambda x: np.isclose(x[0], 0.5)))
    model = lr.Model(lr.CoefficientSpace(lr.Domain(mesh, [Group("seam", 1, 1, seam)])), laplace)
    with pytest.raises(lr.InputError, match="'seam' is not on the boundary"):
        model.solve(1.0, lr.Load(dirichlet={"boundary": 0}, neumann={"seam": 1.0}))


def test_a_state_on_another_mesh():
    with pytest.raises(lr.InputError, match="another mesh"):
        lr.Model(square(), laplace, state=square().function_space)


def test_a_residual_that_is_not_defined_at_the_start():
    model = lr.Model(square(), lambda y, v, u: u * ufl.sqrt(y - 5) * v * dx)
    with pytest.raises(lr.InputError, match="another guess"):
        model.solve(1.0, lr.Load(source=1.0))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("conductivity", {"robin": {"rigth": 1.0}}, "Did you mean 'right'"),
        ("conductivity", {"robin": {"right": "hot"}}, "'hot'"),
        ("conductivity", {"degree": 0}, "no element"),
        ("diffusion_reaction", {}, "left to identify"),
        ("diffusion_reaction", {"diffusion": -1.0}, "diffusion is -1.0"),
        ("darcy", {"thickness": 0}, "thickness is 0"),
        ("darcy", {"thickness": lambda x: np.where(x[0] > 0.9, np.nan, 1)}, "not finite"),
        ("darcy", {"leakance": -2}, "leakance is -2"),
        ("elasticity", {"poisson": 0.6}, "poisson is 0.6"),
        ("elasticity", {"poisson": 0.5, "mixed": False}, "needs the mixed form"),
        ("elasticity", {"mixed": True, "degree": 1}, "degree ≥ 2"),
        ("elasticity", {"plane": "stres"}, "Did you mean 'stress'"),
    ],
)
def test_bad_ready_made_models(name, options, message):
    with pytest.raises(lr.InputError, match=message):
        getattr(lr.models, name)(square(), **options)


def test_models_that_do_not_suit_the_space():
    with pytest.raises(lr.InputError, match="2D mesh or a 3D"):
        lr.models.elasticity(lr.CoefficientSpace(lr.unit_domain(1, 6, WORLD)))
    with pytest.raises(lr.InputError, match="'reaction' is a coefficient"):
        lr.models.diffusion_reaction(square(names=["reaction"]), reaction=1.0)


@pytest.mark.parametrize(
    ("name", "load", "message"),
    [
        ("conductivity", {"dirichlet": 0.0}, "Give a mapping"),
        ("conductivity", {"dirichlet": {"lef": 0.0}}, "Did you mean 'left'"),
        ("conductivity", {"dirichlet": {"left": None}}, "not finite"),
        ("conductivity", {"dirichlet": {"left": "x"}}, "must be a number"),
        ("conductivity", {"source": lambda x: np.where(x[0] > 0.9, np.inf, 0)}, "not finite"),
        ("conductivity", {"source": lambda x: x}, "one number per point"),
        ("conductivity", {"point_sources": [((2.0, 0.5), 1.0)]}, "outside the mesh"),
        ("conductivity", {"point_sources": [(0.5, 0.5, 1.0)]}, "not a pair"),
        ("frequencies", {"parameters": {"K": 1.0}}, "Did you mean 'k'"),
        ("elasticity", {"dirichlet": {"left": [0, 0, 0]}}, "3 components"),
        ("elasticity", {"dirichlet": {"left": {"z": 0}}}, "no component 'z'"),
        ("elasticity", {"dirichlet": {"left": lambda x: x[0]}}, "2 rows"),
        ("raviart_thomas", {"dirichlet": {"left": {"x": 0}}}, "all components of 'flux'"),
        ("discontinuous", {"dirichlet": {"left": 0}}, "weakly"),
    ],
)
def test_bad_loads(name, load, message):
    with pytest.raises(lr.InputError, match=message):
        case(name).observation.model.solve(1.0, lr.Load(**load))


@pytest.mark.parametrize(
    ("name", "observe", "message"),
    [
        ("conductivity", lambda model: lr.PointObservation(model, []), "no points"),
        ("conductivity", lambda model: lr.PointObservation(model, SENSORS * 9), "outside"),
        ("conductivity", lambda model: lr.QuantityObservation(model, lambda y: y), "function of"),
        ("conductivity", lambda model: lr.QuantityObservation(model, lambda y, u: u), "the state"),
        (
            "elasticity",
            lambda model: lr.DomainObservation(model, components=["p"]),
            "component 'p'",
        ),
        ("discontinuous", lr.DomainObservation, "not continuous"),
        ("raviart_thomas", lambda model: lr.PointObservation(model, SENSORS), "values at points"),
    ],
)
def test_bad_observations(name, observe, message):
    with pytest.raises(lr.InputError, match=message):
        observe(case(name).observation.model)
