"""The patch energy against tuned TV on the inclusions, and on data unlike its examples."""

import numpy as np
import timing  # noqa: F401  (it puts the demos on the path)

# isort: split
import common
from inclusion_samples import NOISE, Benchmark, inclusions
from inclusions import SIZES
from limits import smooth

import learnreg_fem as lr

# The noise and the truths. The draws are told the noise, and TV is tuned for it.
CASES = {
    "inclusions": (NOISE, inclusions),
    "noisy": (3 * NOISE, inclusions),
    "smooth": (NOISE, smooth),
}


def main(arguments):
    benchmark, seed = Benchmark(arguments.dim), arguments.seed
    space, (examples, tests, steps) = benchmark.space, SIZES[arguments.dim]
    examples, tests = arguments.examples or examples, arguments.tests or tests
    tasks = benchmark.tasks(seed, "train", examples)
    patches = lr.train(lr.Patches(space, seed=seed), tasks, seed=seed, progress=True).regularizer
    patches.save(arguments.out / "regularizer.npz")
    tuned, summary = {}, {"examples": examples, "tests": tests, "draws": arguments.draws}
    for name in arguments.cases:
        noise, shape = CASES[name]
        sources = benchmark.tasks(seed, "test", tests, noise=noise, shape=shape)
        squares, fits = np.zeros(2), []
        for task in (source() for source in sources):
            told = None if noise == NOISE else noise
            ensemble = lr.draw(
                patches, task.misfit, count=arguments.draws, noise=told, calibration=False
            )
            truth = space.unknowns(task.truth)
            squares += np.square([space.norm(ensemble.unknowns - truth), space.norm(truth)])
            fits.append(ensemble.fits.mean())
        summary[name] = {"patches": np.sqrt(squares[0] / squares[1]), "fit": np.mean(fits)}
        common.say(f"{name}: error {summary[name]['patches']:.3f}, fit {np.mean(fits):.2f}")
        if noise not in tuned:
            tasks = benchmark.tasks(seed, "train", examples, noise=noise)
            tuned[noise] = lr.train(lr.TV(space, centre=0), tasks, max_steps=steps).regularizer
        summary[name]["tv"] = lr.assess(tuned[noise], sources).error
        common.say(f"{name}: tuned TV {summary[name]['tv']:.3f}")
    common.save(arguments.out, summary)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--dim", type=int, choices=[2, 3], default=2)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--examples", type=common.positive, help="default: 16, or 8 in 3D")
    parser.add_argument("--tests", type=common.positive, help="default: 32, or 8 in 3D")
    parser.add_argument("--draws", type=common.positive, default=24)
    common.run(main, parser)
