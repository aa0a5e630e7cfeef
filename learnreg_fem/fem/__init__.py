"""Meshes, coefficient spaces, state and adjoint solves, observations and the pyadjoint block."""

# The DOLFINx wheel needs MPI loaded first.
from mpi4py import MPI  # noqa: F401
