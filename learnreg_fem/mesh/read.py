"""From a mesh file to a `Domain`."""

import warnings
from pathlib import Path

from mpi4py import MPI

from learnreg_fem._errors import LearnregWarning
from learnreg_fem._types import PathLike
from learnreg_fem.formats.meshes.read import read_cells
from learnreg_fem.mesh.distribute import distribute
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.mesh.tidy import tidy


def read_mesh(path: PathLike, comm: MPI.Comm = MPI.COMM_SELF) -> Domain:
    """Read a Gmsh, XDMF, VTU, VTK or Abaqus mesh with its groups, partitioned over `comm`.

    Rank 0 parses the file. Errors and warnings reach every rank.
    """
    path = Path(path)
    domain, notes = distribute(comm, lambda: read_cells(path, tidy))
    for note in notes:
        warnings.warn(f"{path}: {note}", LearnregWarning, stacklevel=2)
    return domain
