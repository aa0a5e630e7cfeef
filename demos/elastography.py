"""Stiff inclusions in nearly incompressible tissue, from the displacements under a probe.

A block of 40 mm rests on a support, and a probe presses on its top with a known pressure.
Ultrasound measures the displacement along the beam only. Units: mm and kPa.
"""

import common
import comparison

import learnreg_fem as lr

SIDE, TISSUE, POISSON = 40.0, 10.0, 0.495
# About 1% of strain. The support lets the block slide, and a wall keeps it from drifting.
LOADS = [lr.Load(dirichlet={"bottom": {"y": 0}, "left": {"x": 0}}, neumann={"top": [0, -0.15]})]
NOISE = 0.002


def lesions(rng):
    """Three to five times as stiff as the tissue around them."""
    return comparison.ellipses(rng, TISSUE, centres=(10, 30), radii=(3.5, 8), values=(30, 50))


def tissue(cells):
    domain = comparison.box(2, SIDE, cells)
    space = lr.CoefficientSpace(domain, initial=TISSUE, bounds=(1, 200))
    return lr.models.elasticity(space, poisson=POISSON)


def main(arguments):
    model = tissue(arguments.cells)
    observation = lr.DomainObservation(model, components=["y"], lumped=True)
    scanner = lr.PointObservation(tissue(2 * arguments.cells), observation.points, components=["y"])

    def make_task(rng):
        truth = lesions(rng)
        readings = rng.normal(scanner.predict(truth, LOADS), NOISE)
        return lr.Misfit(observation, LOADS, readings, sigma=NOISE), truth

    comparison.compare(arguments, model.space, make_task, label="Young's modulus (kPa)", unit="mm")


if __name__ == "__main__":
    common.run(main, comparison.parser(__doc__, cells=20, samples=(16, 16), steps=8))
