"""Buried river channels in an aquifer, from the drawdown at 36 wells in six pumping tests.

The aquifer is confined, 1 km square and 10 m thick. Rivers hold the head on its western and
eastern sides, and no water crosses the others. Units: m and days.
"""

import common
import comparison
import numpy as np

import learnreg_fem as lr

SIDE, THICKNESS = 1000.0, 10.0
SILT, SAND = 2.0, 20.0
RATE, NOISE = 100.0, 0.01
WELLS = np.array([(x, y) for x in np.linspace(100, 900, 6) for y in np.linspace(100, 900, 6)])
PUMPED = [7, 10, 14, 21, 25, 28]
LOADS = [
    lr.Load(dirichlet={"left": 0, "right": 0}, point_sources=[(WELLS[k], -RATE)]) for k in PUMPED
]


def channels(rng):
    """One or two bands of sand that meander from west to east."""
    low, high = (200, 100, 40, 700, 0), (800, 180, 120, 1400, 2 * np.pi)
    bands = rng.uniform(low, high, (rng.integers(1, 3), 5))

    def conductivity(x):
        k = np.full(x.shape[1], SILT)
        for middle, width, swing, wavelength, phase in bands:
            course = middle + swing * np.sin(2 * np.pi * x[0] / wavelength + phase)
            k[abs(x[1] - course) <= width / 2] = SAND
        return k

    return conductivity


def survey(cells):
    space = lr.CoefficientSpace(comparison.box(2, SIDE, cells), initial=SILT, bounds=(0.2, 200))
    return lr.PointObservation(lr.models.darcy(space, thickness=THICKNESS), WELLS)


def main(arguments):
    observation, field = survey(arguments.cells), survey(2 * arguments.cells)

    def make_task(rng):
        truth = channels(rng)
        readings = rng.normal(field.predict(truth, LOADS), NOISE)
        # The level in a pumped well depends on its screen, which the model does not resolve.
        readings[range(len(PUMPED)), PUMPED] = np.nan
        return lr.Misfit(observation, LOADS, readings, sigma=NOISE), truth

    space, label = observation.model.space, "hydraulic conductivity (m/day)"
    comparison.compare(arguments, space, make_task, label=label, unit="m", directional=True)


if __name__ == "__main__":
    common.run(main, comparison.parser(__doc__, cells=24, samples=(10, 12), steps=10))
