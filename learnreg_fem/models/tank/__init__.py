"""Real electrode instruments: their calibration on a reference, and their errors."""

from learnreg_fem.models.tank.calibrated import Tank

__all__ = ["Tank"]
