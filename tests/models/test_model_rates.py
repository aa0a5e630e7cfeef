"""States converge to manufactured solutions at the rate that their elements promise."""

import numpy as np
import pytest
import ufl
from pde_cases import WORLD, convection_residual, mixed_poisson, nonlinear_residual
from ufl import div, dot, grad, inner

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2)


def wave(x, lib=ufl):
    """Zero on the boundary."""
    value = 1 + x[0]
    for axis in range(len(x)):
        value = value * lib.sin(np.pi * x[axis])
    return value


def material(x, lib=ufl):
    return lib.exp(0.7 * x[0])


def rate(problem, dimension=2, cells=8, **options):
    """The order of the L² error. `problem` gives the computed and the exact state on a space."""
    errors = []
    for count in (cells, 2 * cells):
        domain = lr.unit_domain(dimension, count, WORLD)
        computed, exact = problem(
            lr.CoefficientSpace(domain, **options), ufl.SpatialCoordinate(domain.mesh)
        )
        errors.append(
            domain.integrate(inner(computed - exact, computed - exact) * ufl.dx(degree=6))
        )
    return np.log2(errors[0] / errors[1]) / 2


def solve(model, source, **load):
    load = lr.Load(source=source, **(load or {"dirichlet": {"boundary": 0.0}}))
    return model.solve(lambda x: material(x, np), load)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_conductivity(dimension):
    def problem(space, x):
        return solve(lr.models.conductivity(space), -div(material(x) * grad(wave(x)))), wave(x)

    assert rate(problem, dimension) == pytest.approx(2, abs=0.15)


def test_conductivity_of_degree_two_with_dirichlet_neumann_and_robin_data():
    def problem(space, x):
        y = ufl.cos(2 * x[0] + x[1])
        inflow = material(x) * dot(grad(y), ufl.FacetNormal(space.domain.mesh))
        computed = solve(
            lr.models.conductivity(space, robin={"right": 3.0}, degree=2),
            -div(material(x) * grad(y)),
            dirichlet={"left": lambda x: np.cos(x[1])},
            neumann={"top": inflow, "bottom": inflow, "right": inflow + 3 * y},
        )
        return computed, y

    assert rate(problem) == pytest.approx(3, abs=0.15)


def test_pure_neumann_has_zero_mean():
    def problem(space, x):
        y = ufl.cos(np.pi * x[0]) * ufl.cos(np.pi * x[1])
        model = lr.models.conductivity(space, floating=True)
        return solve(model, -div(material(x) * grad(y)), neumann={}), y

    assert rate(problem) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("names", "known"),
    [(["a", "b"], {}), (["reaction", "diffusion"], {}), (["b"], {"diffusion": lambda x: 2 + x[1]})],
)
def test_diffusion_reaction(names, known):
    def problem(space, x):
        model = lr.models.diffusion_reaction(space, **known)
        source = -div((2 + x[1]) * grad(wave(x))) + 30 * material(x) * wave(x)
        values = [
            (lambda x: 2 + x[1]) if name in ("a", "diffusion") else (lambda x: 30 * material(x, np))
            for name in names
        ]
        load = lr.Load(source=source, dirichlet={"boundary": 0.0})
        return model.solve(dict(zip(names, values, strict=True)), load), wave(x)

    assert rate(problem, names=names) == pytest.approx(2, abs=0.15)


def test_darcy():
    def problem(space, x):
        model = lr.models.darcy(space, thickness=lambda x: 2 + x[1], anisotropy=0.3, leakance=4.0)
        flow = (2 + x[1]) * material(x) * ufl.as_vector([wave(x).dx(0), 0.3 * wave(x).dx(1)])
        return solve(model, -div(flow) + 4 * wave(x)), wave(x)

    assert rate(problem) == pytest.approx(2, abs=0.15)


def test_a_well_draws_the_head_down_by_the_logarithm_of_distance():
    model = lr.models.darcy(lr.CoefficientSpace(lr.unit_domain(2, 32, WORLD)), thickness=5.0)

    def thiem(x):
        return 3 / (2 * np.pi * 2 * 5) * np.log(np.hypot(x[0] - 0.51, x[1] - 0.47))

    load = lr.Load(dirichlet={"boundary": thiem}, point_sources=[((0.51, 0.47), -3.0)])
    wells = np.array([[0.25, 0.5], [0.75, 0.75]])
    heads = lr.PointObservation(model, wells).predict(2.0, [load])
    assert heads[0] == pytest.approx(thiem(wells.T), rel=3e-3)


def stress(y, young, poisson, plane="strain"):
    strain = ufl.sym(grad(y))
    lame = poisson / (1 - poisson if plane == "stress" else 1 - 2 * poisson)
    return young / (1 + poisson) * (strain + lame * ufl.tr(strain) * ufl.Identity(len(y)))


@pytest.mark.parametrize(("dimension", "plane"), [(2, "strain"), (2, "stress"), (3, "strain")])
def test_elasticity(dimension, plane):
    def problem(space, x):
        y = ufl.as_vector([wave(x) * (1 + axis * x[1]) for axis in range(dimension)])
        model = lr.models.elasticity(space, poisson=0.25, plane=plane)
        return solve(model, -div(stress(y, material(x), 0.25, plane))), y

    assert rate(problem, dimension, cells=7) == pytest.approx(2, abs=0.2)


def swirl(x):
    """Free of divergence, and zero on the boundary."""
    stream = wave(x) ** 2
    return ufl.as_vector([stream.dx(1), -stream.dx(0)])


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ({"poisson": 0.49999}, 2.8, 3.5),
        ({"poisson": 0.5, "floating": True}, 2.8, 3.5),
        ({"poisson": 0.49999, "mixed": False}, -0.2, 0.2),
    ],
)
def test_only_the_mixed_form_is_free_of_locking(options, low, high):
    def problem(space, x):
        source = -div(material(x) / 1.5 * ufl.sym(grad(swirl(x)))) + grad(x[0] * x[1] ** 2)
        state = solve(lr.models.elasticity(space, **options), source)
        return ufl.as_vector([state[0], state[1]]), swirl(x)

    assert low < rate(problem) < high


def test_the_mixed_form_is_right_for_a_compressible_solid():
    def problem(space, x):
        y = ufl.as_vector([wave(x) * (1 + axis * x[1]) for axis in range(2)])
        model = lr.models.elasticity(space, poisson=0.25, mixed=True)
        pressure = solve(model, -div(stress(y, material(x), 0.25)))[2]
        return pressure, -0.4 * material(x) * div(y)

    assert rate(problem) == pytest.approx(2, abs=0.2)


def test_convection():
    def problem(space, x):
        y = wave(x)
        source = -div(material(x) * grad(y)) + 3 * y.dx(0) - 2 * y.dx(1)
        return solve(lr.Model(space, convection_residual), source), y

    assert rate(problem) == pytest.approx(2, abs=0.15)


def test_nonlinear_diffusion():
    def problem(space, x):
        source = -div(material(x) * (1 + wave(x) ** 2) * grad(wave(x)))
        return solve(lr.Model(space, nonlinear_residual), source), wave(x)

    assert rate(problem) == pytest.approx(2, abs=0.15)


def test_raviart_thomas_with_a_given_flux():
    def problem(space, x):
        y = ufl.sin(np.pi * (1 - x[0]) / 3) * ufl.sin(np.pi * x[1])
        flux = -material(x) * grad(y)
        inflow = {"left": [lambda x: np.pi / 6 * np.sin(np.pi * x[1]), 0]}
        state = solve(mixed_poisson(space), {"potential": div(flux)}, dirichlet=inflow)
        return state, ufl.as_vector([*flux, y])

    assert rate(problem) == pytest.approx(1, abs=0.1)
