"""What is measured of the state, and the norm in which readings are compared."""

from learnreg_fem.fem.observations.base import Observation, Reading
from learnreg_fem.fem.observations.quantity import QuantityObservation
from learnreg_fem.fem.observations.values import (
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
    "Reading",
]
