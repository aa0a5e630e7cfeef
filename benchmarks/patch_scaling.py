"""Time and memory of one training step with its set-up, and of a chain, as the lattice grows.

The site grows and the spacing stays, with the 36 wells spread over it. Run it on one rank.
"""

import time
import tracemalloc

import numpy as np
import timing

# isort: split
import common
import comparison
from groundwater import PUMPED, RATE, SIDE, SILT, THICKNESS, WELLS

import learnreg_fem as lr

CELLS = 32


def measured(work, *values, **options):
    """The result, its processor time, and the most megabytes that NumPy held meanwhile."""
    began = time.process_time()
    result = work(*values, **options)
    seconds = time.process_time() - began
    # Tracing slows the work, so it has a run of its own.
    tracemalloc.start()
    work(*values, **options)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return result, seconds, peak


def main(arguments):
    x, y = np.mgrid[:300, :300]
    image = lr.Image(np.where(np.sin(y / 4 + 2 * np.sin(x / 11 + y / 17)) > 0.5, 20, SILT), 15)
    rows = []
    for cells in arguments.cells:
        growth = cells / CELLS
        domain = comparison.box(2, growth * SIDE, cells)
        space = lr.CoefficientSpace(domain, initial=SILT, bounds=(0.2, 200))
        observation = lr.PointObservation(
            lr.models.darcy(space, thickness=THICKNESS), growth * WELLS
        )
        loads = [
            lr.Load(dirichlet={"left": 0, "right": 0}, point_sources=[(growth * WELLS[k], -RATE)])
            for k in PUMPED
        ]
        rng = np.random.default_rng(arguments.seed)
        readings = rng.normal(observation.predict(image.window(rng, domain), loads), 0.01)
        misfit = lr.Misfit(observation, loads, readings, sigma=0.012)
        patches = lr.Patches(space, spacing=SIDE / CELLS)
        training, *trained = measured(lr.train, patches, image, max_steps=1)
        options = {"count": 1, "calibration": False}
        lr.draw(training.regularizer, misfit, levels=1, **options)  # Compiles the forms.
        _, *drawn = measured(lr.draw, training.regularizer, misfit, **options)
        numbers = [(cells + 1) ** 2, *trained, *drawn]
        names = ("points", "training_seconds", "training_mb", "chain_seconds", "chain_mb")
        rows.append(dict(zip(names, numbers, strict=True)))
        common.say(", ".join(f"{name} {value:.5g}" for name, value in rows[-1].items()))
    common.save(arguments.out, {"processor": timing.processor(), "rows": rows})


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--cells", type=common.positive, nargs="+", default=[32, 58, 104])
    common.run(main, parser)
