"""The inclusions benchmark: a learned density against tuned L², H¹ and total variation."""

import time

import common
import numpy as np
from inclusion_samples import Benchmark

import learnreg_fem as lr

# By dimension: the numbers of training and of test samples, and the density's outer steps.
SIZES = {2: (16, 32, 20), 3: (8, 8, 12)}


def main(arguments):
    benchmark = Benchmark(arguments.dim, comm=lr.rank_group(arguments.group_size))
    space, seed = benchmark.space, arguments.seed
    training_size, test_size, steps = SIZES[arguments.dim]
    tasks = benchmark.tasks(seed, "train", training_size)
    tests = benchmark.tasks(seed, "test", test_size)

    trainings, errors, seconds = {}, {}, {}

    def tune(name, regularizer):
        """Every regularizer gets this same training."""
        began = time.perf_counter()
        trainings[name] = lr.train(regularizer, tasks, max_steps=steps, seed=seed, progress=True)
        seconds[name] = time.perf_counter() - began
        errors[name] = lr.assess(trainings[name].regularizer, tests).error
        common.say(f"Test error of {name}: {errors[name]:.4f}")
        return trainings[name].regularizer

    # The baselines are told the background, which is better than their estimate of it.
    tune("l2", lr.L2(space, centre=0))
    tune("h1", lr.H1(space, centre=0))
    tv = tune("tv", lr.TV(space, centre=0))
    learned = tune("learned", lr.Density(space, seed=seed))
    tune("convex", lr.Density(space, convex=True, start=learned.precursor, seed=seed))

    shown = [solutions(make(), tv, learned) for make in tests[:4]]
    # Each group of ranks has computed the same, so the first one writes.
    if arguments.group_size > common.WORLD.rank:
        learned.save(arguments.out / "regularizer.npz")
        tv.save(arguments.out / "tv.npz")
        for number, fields in enumerate(shown):
            lr.write_vtu(arguments.out / f"test_{number}.vtu", space.domain, fields)
    summary = {
        "test_error": errors,
        "training_error": {name: run.training.error for name, run in trainings.items()},
        "training_seconds": seconds,
        "warnings": {name: run.warnings for name, run in trainings.items()},
    }
    common.save(
        arguments.out,
        summary,
        comparison=draw_comparison(shown),
        density=draw_density(learned),
        history=common.draw_history(trainings["learned"]),
    )


def solutions(task, tv, learned):
    """The conductivity: true, and reconstructed with each regularizer."""
    space = tv.space
    unknowns = {
        "truth": space.unknowns(task.truth),
        "tuned TV": lr.reconstruct(tv, task.misfit, strict=False).unknowns,
        "learned": lr.reconstruct(learned, task.misfit, strict=False).unknowns,
    }
    return {name: space.functions(m)["coefficient"] for name, m in unknowns.items()}


def draw_comparison(shown):
    figure, grid = common.panels(3, len(shown), width=2.3, height=2.1)
    for column, fields in zip(grid.T, shown, strict=True):
        for axes, function in zip(column, fields.values(), strict=True):
            logarithm = function.copy()
            logarithm.x.array[:] = np.log(function.x.array)
            image = lr.sketch(logarithm).draw(axes, limits=(-1.3, 1.3), cmap="RdBu_r")
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="", title="")
    for axes, name in zip(grid[:, 0], shown[0], strict=True):
        axes.set_ylabel(name, fontsize=13)
    figure.colorbar(image, ax=grid, shrink=0.6, label="log conductivity")
    return figure


def draw_density(learned):
    values, slopes = np.linspace(-1.3, 1.3, 131), np.linspace(0, 25, 101)
    energy = learned.profile(values, slopes[:, None])
    energy -= energy.min()
    figure, (whole, cuts) = common.panels(1, 2, width=4.8)
    figure.colorbar(whole.contourf(values, slopes, energy, 30))
    whole.set(xlabel="m = log conductivity", ylabel="|∇m|", title="learned energy density")
    for row in (0, 20, 60):
        cuts.plot(values, energy[row] - energy[row].min(), label=f"|∇m| = {slopes[row]:g}")
    cuts.set(xlabel="m = log conductivity", title="cuts, each less its minimum")
    cuts.legend()
    return figure


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--dim", type=int, choices=[2, 3], default=2)
    parser.add_argument("--group-size", type=int, default=1, help="ranks that share one mesh")
    common.run(main, parser)
