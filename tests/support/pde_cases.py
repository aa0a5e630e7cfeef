"""Small problems of every kind that a `Model` covers, on a mesh that all running ranks share."""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem
from ufl import div, dot, dx, grad

import learnreg_fem as lr

WORLD = MPI.COMM_WORLD
HELD = [
    lr.Load(source=1.0, dirichlet={"left": 0.0, "right": lambda x: x[1]}),
    lr.Load(dirichlet={"bottom": 0.5}, neumann={"top": lambda x: 1 + x[0]}),
]
PULLED = [lr.Load(dirichlet={"left": [0, 0]}, neumann={"right": [1.0, 0.3]})]
SENSORS = np.array([[0.21, 0.33], [0.72, 0.61], [0.45, 0.87], [0.9, 0.17]])


def square(comm=WORLD, cells=6, kind="P1", **options):
    return lr.CoefficientSpace(lr.unit_domain(2, cells, comm), kind, **options)


def bump(x):
    return 1 + x[0] * np.sin(3 * x[1]) + 0.3 * x[0]


@dataclass
class Case:
    observation: object
    loads: list

    def __post_init__(self):
        self.space = space = self.observation.model.space
        value = bump if space.is_field else 1.3
        self.truth = value if len(space.names) == 1 else [value, 0.7]
        self.readings = self.observation.predict(self.truth, self.loads)
        self.misfit = lr.Misfit(self.observation, self.loads, self.readings)
        self.task = lr.Task(self.misfit, self.truth)

    def random(self, seed):
        """Unknowns of order one that do not depend on the partition."""
        count = self.space.gather(self.space.start).size
        return self.space.scatter(np.random.default_rng(seed).uniform(-1, 1, count))


def convection_residual(y, v, u):
    return (u * dot(grad(y), grad(v)) + (3 * y.dx(0) - 2 * y.dx(1)) * v) * dx


def nonlinear_residual(y, v, u):
    return u * (1 + y**2) * dot(grad(y), grad(v)) * dx


def mixed_poisson(space):
    """The flux in Raviart-Thomas elements. The potential is zero where the flux is not given."""

    def residual(state, test, u):
        (flux, y), (w, v) = ufl.split(state), ufl.split(test)
        return (dot(flux, w) / u - y * div(w) + div(flux) * v) * dx

    state = mixed_element([element("RT", "triangle", 1), element("DG", "triangle", 0)])
    return lr.Model(space, residual, state=state, fields=["flux", "potential"])


def interior_penalty(space):
    """Discontinuous elements, with y = 0 imposed weakly."""
    n, h = ufl.FacetNormal(space.domain.mesh), ufl.CellDiameter(space.domain.mesh)

    def residual(y, v, u):
        jump_y, jump_v = ufl.jump(y, n), ufl.jump(v, n)
        inside = 40 / ufl.avg(h) * dot(jump_y, jump_v) - dot(ufl.avg(u * grad(y)), jump_v)
        inside -= dot(ufl.avg(u * grad(v)), jump_y)
        outside = 40 / h * y * v - u * dot(grad(y) * v + grad(v) * y, n)
        return u * dot(grad(y), grad(v)) * dx + inside * ufl.dS + outside * ufl.ds

    return lr.Model(space, residual, state=("DG", 1))


def conductivity(comm):
    return Case(lr.DomainObservation(lr.models.conductivity(square(comm))), HELD)


def two_fields(comm):
    space = square(comm, names=["reaction", "diffusion"])
    return Case(lr.DomainObservation(lr.models.diffusion_reaction(space)), HELD)


def darcy(comm):
    model = lr.models.darcy(square(comm, kind="DG0"), anisotropy=0.2, leakance=0.5)
    pumping = lr.Load(dirichlet={"left": 0.0}, point_sources=[((0.55, 0.42), -1.0)])
    return Case(lr.PointObservation(model, SENSORS), [pumping])


def elasticity(comm):
    return Case(lr.BoundaryObservation(lr.models.elasticity(square(comm))), PULLED)


def incompressible(comm):
    return Case(lr.DomainObservation(lr.models.elasticity(square(comm), poisson=0.4999)), PULLED)


def convection(comm):
    return Case(lr.DomainObservation(lr.Model(square(comm), convection_residual)), HELD)


def nonlinear(comm):
    return Case(lr.DomainObservation(lr.Model(square(comm), nonlinear_residual)), HELD)


def source(comm):
    space = square(comm, transform="none")
    model = lr.Model(space, lambda y, v, f: (dot(grad(y), grad(v)) - f * v) * dx)
    return Case(lr.DomainObservation(model), HELD)


def robin(comm):
    space = square(comm)
    wall = space.domain.ds("right")
    model = lr.Model(space, lambda y, v, h: dot(grad(y), grad(v)) * dx + h * y * v * wall)
    return Case(lr.BoundaryObservation(model, "top"), [lr.Load(neumann={"left": 1.0})])


def neumann(comm):
    model = lr.models.conductivity(square(comm), floating=True)
    return Case(lr.BoundaryObservation(model), [lr.Load(neumann={"left": 1.0, "top": -1.0})])


def power_density(comm):
    model = lr.models.conductivity(square(comm))
    return Case(lr.QuantityObservation(model, lambda y, u: u * dot(grad(y), grad(y))), HELD)


def frequencies(comm):
    space = square(comm, kind="constant")
    k = fem.Constant(space.domain.mesh, 0.0)
    model = lr.Model(
        space, lambda y, v, u: (u * dot(grad(y), grad(v)) - k**2 * y * v) * dx, parameters={"k": k}
    )
    loads = [lr.Load(source=1.0, dirichlet={"boundary": 0.0}, parameters={"k": k}) for k in (1, 2)]
    return Case(lr.PointObservation(model, SENSORS), loads)


def raviart_thomas(comm):
    observation = lr.QuantityObservation(mixed_poisson(square(comm)), lambda y, u: y[2])
    return Case(observation, [lr.Load(source={"potential": 1.0}, dirichlet={"left": [1.0, 0.0]})])


def discontinuous(comm):
    return Case(lr.PointObservation(interior_penalty(square(comm)), SENSORS), [lr.Load(source=1.0)])


CASES = {
    make.__name__: make
    for make in (
        *(conductivity, two_fields, darcy, elasticity, incompressible, convection, nonlinear),
        *(source, robin, neumann, power_density, frequencies, raviart_thomas, discontinuous),
    )
}


@cache
def case(name):
    return CASES[name](WORLD)
