"""Cracked patches in a steel plate that warms up, seen by a thermal camera.

A plate, 100 mm square, is heated along its left edge from time zero and cooled along its right.
The camera takes four pictures of it. Units: m, s, W and K above the coolant.
"""

import common
import comparison

import learnreg_fem as lr

SIDE, STEEL, CAPACITY = 0.1, 45.0, 3.6e6
TIMES, NOISE = [100, 200, 400, 800], 0.1
LOADS = [lr.Load(neumann={"left": 2e4}, dirichlet={"right": 0.0})]


def damage(rng):
    """Cracks leave 30 to 50% of the conductivity."""
    ranges = {"centres": (0.024, 0.076), "radii": (0.008, 0.02), "values": (13.5, 22.5)}
    return comparison.ellipses(rng, STEEL, **ranges)


def plate(cells, resolution):
    space = lr.CoefficientSpace(comparison.box(2, SIDE, cells), initial=STEEL, bounds=(4, 200))
    return lr.models.transient_heat(space, capacity=CAPACITY, resolution=resolution)


def experiment(cells):
    """The coefficient space, and a maker of tasks that are filmed on a finer mesh and steps."""
    model = plate(cells, 2)
    frames = lr.FrameObservation(lr.DomainObservation(model, lumped=True), TIMES)
    camera = lr.FrameObservation(lr.PointObservation(plate(2 * cells, 8), frames.points), TIMES)

    def make_task(rng):
        truth = damage(rng)
        readings = rng.normal(camera.predict(truth, LOADS), NOISE)
        return lr.Misfit(frames, LOADS, readings, sigma=NOISE), truth

    return model.space, make_task


def main(arguments):
    space, make_task = experiment(arguments.cells)
    comparison.compare(arguments, space, make_task, label="conductivity (W/m/K)", unit="m")


if __name__ == "__main__":
    common.run(main, comparison.parser(__doc__, cells=24, samples=(10, 16), steps=8))
