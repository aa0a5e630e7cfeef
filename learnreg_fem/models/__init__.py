"""Ready-made PDEs."""

# The DOLFINx wheel needs MPI loaded first.
from mpi4py import MPI  # noqa: F401

from learnreg_fem.models.diffusion import conductivity, darcy, diffusion_reaction
from learnreg_fem.models.electrodes import ElectrodeModel, ElectrodeObservation
from learnreg_fem.models.solids import elasticity

__all__ = [
    "ElectrodeModel",
    "ElectrodeObservation",
    "conductivity",
    "darcy",
    "diffusion_reaction",
    "elasticity",
]
