"""Ready-made PDEs."""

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
