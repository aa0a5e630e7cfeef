"""Ready-made PDEs."""

from learnreg_fem.models.diffusion import (
    conductivity,
    darcy,
    diffusion_reaction,
    transient_darcy,
    transient_heat,
)
from learnreg_fem.models.electrodes import ElectrodeModel, ElectrodeObservation
from learnreg_fem.models.solids import elasticity
from learnreg_fem.models.tank import Tank

__all__ = [
    "ElectrodeModel",
    "ElectrodeObservation",
    "Tank",
    "conductivity",
    "darcy",
    "diffusion_reaction",
    "elasticity",
    "transient_darcy",
    "transient_heat",
]
