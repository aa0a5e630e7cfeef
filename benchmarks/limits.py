"""Where learning stops helping, on the 2D inclusions benchmark. Run demos/inclusions.py first."""

import warnings
from pathlib import Path

import numpy as np
import timing  # noqa: F401  (it puts the demos on the path)

# isort: split
import common
from inclusion_samples import NOISE, Benchmark
from inclusions import SIZES

import learnreg_fem as lr
from learnreg_fem.fem.space import algebra_of


def smooth(rng, dim):
    """One to three Gaussian bumps, placed and sized like the inclusions."""
    bumps = [
        (rng.uniform(0.25, 0.75, (dim, 1)), rng.uniform(0.08, 0.2), rng.choice([-1, 1]))
        for _ in range(rng.integers(1, 4))
    ]
    return lambda x: sum(
        sign * np.exp(-np.sum((x[:dim] - centre) ** 2, axis=0) / radius**2)
        for centre, radius, sign in bumps
    )


def errors(regularizer, tasks):
    """The error; that left after the best constant shift of each field; the solves that warned."""
    space, sums = regularizer.space, np.zeros(4)
    for make in tasks[common.WORLD.rank :: common.WORLD.size]:
        task = make()
        truth = space.unknowns(task.truth)
        with warnings.catch_warnings(record=True, action="always") as caught:
            miss = (
                lr.reconstruct(regularizer, task.misfit, tolerance=1e-4, strict=False).unknowns
                - truth
            )
        parts = (miss, miss - algebra_of(space).shares @ miss, truth)
        sums += [*(space.norm(part) ** 2 for part in parts), bool(caught)]
    whole, shifted, size, warned = common.WORLD.allreduce(sums).tolist()
    return {
        "error": (whole / size) ** 0.5,
        "without_offset": (shifted / size) ** 0.5,
        "warned": int(warned),
    }


def main(arguments):
    benchmark, seed, (_, count, steps) = Benchmark(), arguments.seed, SIZES[2]
    path, tests, summary = arguments.regularizer, benchmark.tasks(seed, "test", count), {}
    learned = lr.load_regularizer(path, benchmark.space)

    def compare(name, density, tasks):
        summary[name] = {"tv": errors(density.precursor, tasks), "learned": errors(density, tasks)}
        common.say(f"{name}: {summary[name]}")

    compare("as trained", learned, tests)
    compare("noise times 3", learned, benchmark.tasks(seed, "test", count, noise=3 * NOISE))
    compare("smooth truths", learned, benchmark.tasks(seed, "test", count, shape=smooth))
    for samples in (2, 4):
        tasks = benchmark.tasks(seed, "train", samples)
        run = lr.train(lr.Density(benchmark.space, seed=seed), tasks, max_steps=steps, seed=seed)
        compare(f"{samples} training samples", run.regularizer, tests)
    fine = Benchmark(cells=64)
    tasks = fine.tasks(seed, "test", count, noise=2 * NOISE)
    compare("64 x 64", lr.load_regularizer(path, fine.space), tasks)
    common.save(arguments.out, summary)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    default = Path("out/inclusions/regularizer.npz")
    parser.add_argument("--regularizer", type=Path, default=default, help="from the same seed")
    common.run(main, parser)
