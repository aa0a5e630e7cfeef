"""What is measured of the state, and the norm in which readings are compared."""

from learnreg_fem.misfit.observations.base import Observation
from learnreg_fem.misfit.observations.quantity import QuantityObservation
from learnreg_fem.misfit.observations.values import (
    BoundaryObservation,
    DomainObservation,
    PointObservation,
)

__all__ = [
    "BoundaryObservation",
    "DomainObservation",
    "Observation",
    "PointObservation",
    "QuantityObservation",
]
