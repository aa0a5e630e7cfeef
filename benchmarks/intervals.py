"""Time and memory of a fit with intervals and draws, on the aquifer of demos/groundwater.py.

Nothing is given but the readings. 316 cells a side are 100,489 unknowns. The mesh is partitioned
over all ranks.
"""

import resource
import time

import numpy as np
import timing

# isort: split
import common
from groundwater import LOADS, NOISE, PUMPED, SIDE, THICKNESS, WELLS, channels

import learnreg_fem as lr


def survey(cells, kind):
    domain = lr.unit_domain(2, cells, common.WORLD)
    domain.mesh.geometry.x[:] *= SIDE
    model = lr.models.darcy(lr.CoefficientSpace(domain, kind), thickness=THICKNESS)
    return lr.PointObservation(model, WELLS)


def main(arguments):
    rng, seconds, processor_seconds = np.random.default_rng(arguments.seed), {}, {}
    truth = channels(rng)
    readings = rng.normal(survey(arguments.cells * 5 // 4, "DG0").predict(truth, LOADS), NOISE)
    readings[range(len(PUMPED)), PUMPED] = np.nan

    def timed(name, work, *values, **options):
        began, spent = time.perf_counter(), time.process_time()
        result = work(*values, **options)
        seconds[name] = time.perf_counter() - began
        processor_seconds[name] = time.process_time() - spent
        common.say(f"{name}: {seconds[name]:.1f} s, {processor_seconds[name]:.1f} s of a core")
        return result

    misfit = timed("set-up", lambda: lr.Misfit(survey(arguments.cells, "P1"), LOADS, readings))
    space, rounds = misfit.space, []
    fit = timed("fit", lr.fit, lr.Matern(space), misfit, progress=rounds.append)
    ensemble = timed("intervals and draws", fit.draw, arguments.draws)
    true = space.unknowns(truth)
    inside = space.gather(1.0 * ((ensemble.interval[0] <= true) & (true <= ensemble.interval[1])))
    peak = common.WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    summary = {
        "processor": timing.processor(),
        "ranks": common.WORLD.size,
        "unknowns": inside.size,
        "linearisations": len(rounds),
        "seconds": seconds,
        "processor_seconds": processor_seconds,
        "gigabytes": peak * 1024 / 1e9,
        "noise": fit.noise,
        "error": space.norm(fit.unknowns - true),
        "coverage": inside.mean(),
        "fit_of_draws": ensemble.fits.mean(),
    }
    common.say(summary)
    common.save(arguments.out, summary)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--cells", type=common.positive, default=316, help="cells along a side")
    parser.add_argument("--draws", type=common.positive, default=24)
    common.run(main, parser)
