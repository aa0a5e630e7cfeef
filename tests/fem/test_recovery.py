"""After a failure the next call works, and a dropped model leaves nothing behind."""

import contextlib
import gc

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from petsc4py import PETSc
from ufl import dot, dx, grad

import learnreg_fem as lr

WORLD = MPI.COMM_WORLD
CLAMPED = lr.Load(source=1.0, dirichlet={"boundary": 0.0})
pytestmark = pytest.mark.ranks(2)


@pytest.mark.parametrize("solver", [None, "lu", "cholesky", "gamg"])
def test_a_solver_works_again_after_a_singular_matrix(solver):
    space = lr.CoefficientSpace(lr.unit_domain(1, 12, WORLD), transform="none")
    model = lr.models.conductivity(space, petsc_options=solver and {"pc_type": solver})
    middle = lr.PointObservation(model, [[0.5]])
    for _ in range(2):
        with pytest.raises(lr.ConvergenceError):
            middle.predict(0.0, [CLAMPED])
        assert middle.predict(2.0, [CLAMPED]) == pytest.approx(1 / 16)


def test_a_dropped_nonlinear_model_takes_its_options_along():
    def residual(y, v, u):
        return u * (1 + y**2) * dot(grad(y), grad(v)) * dx(degree=1)

    space, before = lr.CoefficientSpace(lr.unit_domain(2, 4, WORLD)), PETSc.Options().getAll()
    lr.Model(space, residual).solve(1.0, CLAMPED)
    gc.collect()
    assert PETSc.Options().getAll().keys() <= before.keys()


def test_a_dropped_mesh_takes_its_solvers_along():
    def spare_communicators():
        gc.collect()
        taken = []
        with contextlib.suppress(MPI.Exception):
            while len(taken) < 5000:
                taken.append(MPI.COMM_SELF.Dup())
        for comm in taken:
            comm.Free()
        return len(taken)

    spare = []
    for _ in range(5):
        space = lr.CoefficientSpace(lr.unit_domain(2, 4, WORLD))
        lr.models.conductivity(space).solve(1.0, CLAMPED)
        spare.append(spare_communicators())
    assert spare[-1] >= spare[1]


def islands():
    """Three squares in a row, each of 8 triangles, with gaps between them."""
    grid = mesh.create_unit_square(MPI.COMM_SELF, 2, 2).geometry
    x = np.vstack([grid.x[:, :2] + [2 * k, 0] for k in range(3)])
    cells = np.vstack([grid.dofmaps[0] + 9 * k for k in range(3)]).astype(np.int64)
    if WORLD.rank:
        x, cells = x[:0], cells[:0]
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    domain = lr.Domain(mesh.create_mesh(WORLD, cells, element, x))
    for name, side in zip("abc", (0, 2, 4), strict=True):
        domain = domain.with_group(name, lambda x, side=side: np.isclose(x[0], side))
    return lr.CoefficientSpace(domain)


@pytest.mark.ranks(3)
def test_each_part_of_a_mesh_must_be_held():
    space, where = islands(), r"3 parts .* from \(2, 0\) to \(3, 1\)"
    model = lr.models.conductivity(space)
    with pytest.raises(lr.InputError, match=where):
        model.solve(1.0, lr.Load(dirichlet={"a": 1, "c": 3}))
    heads = lr.PointObservation(model, [[0.5, 0.5], [2.5, 0.5], [4.5, 0.5]])
    (held,) = heads.predict(1.0, [lr.Load(dirichlet={"a": 1, "b": 2, "c": 3})])
    assert held == pytest.approx([1, 2, 3])


def test_a_reaction_holds_a_part_and_rollers_do_not():
    space = islands()
    model = lr.models.diffusion_reaction(space, reaction=1.0)
    assert model.solve(1.0, lr.Load(source=2.0)).x.array == pytest.approx(2)
    load = lr.Load(dirichlet={"a": [0, 0], "b": {"x": 0}, "c": [0, 0]})
    with pytest.raises(lr.InputError, match=r"from \(2, 0\)"):
        lr.models.elasticity(space).solve(1.0, load)
