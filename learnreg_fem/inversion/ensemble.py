"""Fields that fit the data, and what they say together."""

from dataclasses import dataclass

from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace

# The share of true values that an interval is meant to hold.
COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The answer to an inverse problem, with its uncertainty.

    The fields are unknowns of `space`, so logarithms under the log transform: the mean `unknowns`,
    the `draws` in rows, and the lower and upper end of each unknown's 90% `interval`. The
    properties give them in physical units, as `space.physical(draws[k])` gives a draw.

    `fits` is each draw's mean squared residual over the noise: about 1 where it explains the
    readings. `noise` is the root mean square of the noise levels assumed, in the readings' units,
    where that is known. `calibrated` says that the interval was tried on simulated specimens.
    """

    space: CoefficientSpace
    unknowns: Array
    draws: Array
    interval: Array
    fits: Array
    noise: float | None = None
    calibrated: bool = False

    @property
    def coefficient(self) -> Array:
        """The mean in physical units: a geometric mean under the log transform."""
        return self.space.physical(self.unknowns)

    @property
    def p05(self) -> Array:
        """The lower end of the interval in physical units."""
        return self.space.physical(self.interval[0])

    @property
    def p95(self) -> Array:
        """The upper end of the interval in physical units."""
        return self.space.physical(self.interval[1])

    @property
    def spread(self) -> Array:
        """The draws' standard deviation for each unknown."""
        return self.draws.std(axis=0, ddof=min(1, len(self.draws) - 1))
