"""The ways in which a study's readings were taken. Each is one `Instrument`."""

from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.base import Instrument, Recording
from learnreg_fem.study.samples.instruments.correlation import Correlation
from learnreg_fem.study.samples.instruments.curves import Curves
from learnreg_fem.study.samples.instruments.electrodes import Electrodes
from learnreg_fem.study.samples.instruments.positions import Field, Sensors

__all__ = ["Instrument", "Recording", "instrument_for"]


def instrument_for(problem: Problem) -> Instrument:
    """The one that the study's settings describe."""
    if problem.has_vector_sensors or problem.settings.observation.rigid_motion:
        return Correlation(problem)
    if problem.is_transient:
        return Curves(problem)
    match problem.settings.observation_kind:
        case "electrodes":
            return Electrodes(problem)
        case "points":
            return Sensors(problem)
    return Field(problem)
