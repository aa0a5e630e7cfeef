"""Porous flaws in a hot ceramic plate, whose conductivity also falls with temperature.

An alumina plate, 50 mm square and 5 mm thick, is held at 800 K on one edge and at 300 K on the
opposite one, once in each direction. Its faces radiate, and a thermal camera films one of them.
The unknown is the conductivity k at 300 K. Units: m, W and K.
"""

import common
import comparison
from ufl import dot, dx, grad

import learnreg_fem as lr

SIDE, THICKNESS, ALUMINA = 0.05, 0.005, 30.0
ROOM, HOT, NOISE = 300.0, 800.0, 2.0
# Two faces, their emissivity, and the constant of Stefan and Boltzmann.
RADIATION = 2 * 0.8 * 5.67e-8 / THICKNESS
LOADS = [
    lr.Load(dirichlet={"left": HOT, "right": ROOM}),
    lr.Load(dirichlet={"bottom": HOT, "top": ROOM}),
]


def residual(temperature, v, k):
    conduction = k * ROOM / temperature * dot(grad(temperature), grad(v))
    return (conduction + RADIATION * (temperature**4 - ROOM**4) * v) * dx(degree=2)


def flaws(rng):
    """Pores take away half to three quarters of the conductivity."""
    ranges = {"centres": (0.012, 0.038), "radii": (0.004, 0.01), "values": (7.5, 15)}
    return comparison.ellipses(rng, ALUMINA, **ranges)


def plate(cells):
    space = lr.CoefficientSpace(comparison.box(2, SIDE, cells), initial=ALUMINA, bounds=(2, 100))
    return lr.Model(space, residual, guess=(ROOM + HOT) / 2, name="hot plate")


def main(arguments):
    model = plate(arguments.cells)
    observation = lr.DomainObservation(model, lumped=True)
    camera = lr.PointObservation(plate(2 * arguments.cells), observation.points)

    def make_task(rng):
        truth = flaws(rng)
        readings = rng.normal(camera.predict(truth, LOADS), NOISE)
        return lr.Misfit(observation, LOADS, readings, sigma=NOISE), truth

    label = "conductivity at 300 K (W/m/K)"
    comparison.compare(arguments, model.space, make_task, label=label, unit="m")


if __name__ == "__main__":
    common.run(main, comparison.parser(__doc__, cells=24, samples=(10, 16), steps=10))
