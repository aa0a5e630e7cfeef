"""Small patch energies, trained for moments."""

from functools import cache

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from problems import disc

import learnreg_fem as lr

WORLD = MPI.COMM_WORLD


def square(comm=MPI.COMM_SELF, kind="P1", cells=8, **options):
    options = {"bounds": (0.05, 20)} | options
    return lr.CoefficientSpace(lr.unit_domain(2, cells, comm), kind, **options)


def odd_domain(comm=WORLD):
    """Graded, with a hole, and at UTM coordinates."""
    whole = dmesh.create_unit_square(comm, 10, 10)
    cells = np.arange(whole.topology.index_map(2).size_local, dtype=np.int32)
    middles = dmesh.compute_midpoints(whole, 2, cells)[:, :2]
    mesh = dmesh.create_submesh(whole, 2, cells[abs(middles - 0.6).max(axis=1) > 0.2])[0]
    mesh.geometry.x[:, :2] = 1000 * mesh.geometry.x[:, :2] ** 1.7 + [612_000, 5_407_000]
    return lr.Domain(mesh)


def discs(count=8):
    return [disc(np.random.default_rng(number)) for number in range(count)]


def quick(space, examples, *, steps=1, spacing=None, isotropic=None, **options):
    """The training of a tiny network."""
    patches = lr.Patches(space, widths=(12,), spacing=spacing, isotropic=isotropic)
    options = {"batch_size": 2, "comm": space.domain.comm} | options
    return lr.train(patches, examples, max_steps=steps, **options)


@cache
def disc_energy():
    """An energy that knows discs, on a square that each rank holds whole."""
    return quick(square(), discs(32), steps=14).regularizer
