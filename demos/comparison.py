"""What the demos of other PDEs share: tuning all regularizers alike, testing them, and drawing."""

import time
from functools import partial

import common
import numpy as np
from matplotlib.colors import LogNorm

import learnreg_fem as lr

CLASSICAL = {"l2": lr.L2, "h1": lr.H1, "tv": lr.TV}
PARTS = ("train", "test")
SHOWN = 3


def parser(description, *, cells, samples, steps):
    """The common arguments, and the sizes of a run with these defaults."""
    parser, count = common.parser(description), common.whole_number
    parser.add_argument("--cells", type=count, default=cells, help="cells along a side")
    parser.add_argument("--steps", type=count, default=steps, help="most steps per regularizer")
    parser.add_argument(
        "--samples",
        type=count,
        nargs=2,
        default=samples,
        metavar=("TRAIN", "TEST"),
        help="numbers of samples",
    )
    return parser


def box(dimension, side, cells):
    """An interval or a square, whole on each rank. The ranks share out the samples."""
    domain = lr.unit_domain(dimension, cells, lr.rank_group())
    domain.mesh.geometry.x[:] *= side
    return domain


def ellipses(rng, background, *, centres, radii, values):
    """A function with one to three ellipses, whose numbers are uniform in the given ranges."""
    shapes = []
    for _ in range(rng.integers(1, 4)):
        angle = rng.uniform(0, np.pi)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        to_disc = turn / rng.uniform(*radii, (2, 1))
        shapes.append((rng.uniform(*centres, (2, 1)), to_disc, rng.uniform(*values)))

    def coefficient(x):
        u = np.full(x.shape[1], background)
        for centre, to_disc, value in shapes:
            u[np.linalg.norm(to_disc @ (x[:2] - centre), axis=0) <= 1] = value
        return u

    return coefficient


def compare(arguments, space, make_task, *, label, unit, **density):
    """Train on tasks from `make_task(rng)`, and report the errors on unseen ones.

    `label` names the coefficient and `unit` is that of length. `density` goes to `Density`.
    """
    if not all(arguments.samples):
        raise lr.InputError("--samples needs at least one training and one test sample.")
    began = time.perf_counter()
    training, test = (
        [partial(_task, make_task, arguments.seed, part, number) for number in range(count)]
        for part, count in enumerate(arguments.samples)
    )
    train = partial(
        lr.train, tasks=training, max_steps=arguments.steps, seed=arguments.seed, progress=True
    )
    trained = {name: train(kind(space)) for name, kind in CLASSICAL.items()}
    start = trained["tv"].regularizer
    trained["learned"] = train(lr.Density(space, start=start, seed=arguments.seed, **density))

    tests = {name: lr.assess(result.regularizer, test) for name, result in trained.items()}
    errors = {name: result.error for name, result in tests.items()}
    # Picking the classical one by its test error favours it.
    best = min(CLASSICAL, key=errors.get)
    errors["classical"] = errors[best]
    common.say("Test errors: " + ", ".join(f"{name} {error:.3f}" for name, error in errors.items()))

    columns = {f"classical ({best.upper()})": trained[best], "learned": trained["learned"]}
    figures = {}
    if common.WORLD.rank == 0:
        figures["comparison"] = _draw(space, test[:SHOWN], columns, label, unit)
    summary = {
        "seed": arguments.seed,
        "samples": dict(zip(PARTS, arguments.samples, strict=True)),
        "best_classical": best,
        "test_error": errors,
        "test_errors": {name: result.errors.tolist() for name, result in tests.items()},
        "unconverged": {name: result.failures for name, result in tests.items()},
        "steps": {name: result.history[-1].step for name, result in trained.items()},
        "warnings": {name: result.warnings for name, result in trained.items()},
        "seconds": time.perf_counter() - began,
    }
    trained["learned"].regularizer.save(arguments.out / "regularizer.npz")
    common.save(arguments.out, summary, **figures)


def _task(make_task, seed, part, number):
    """Each sample has its own random numbers, so it is the same on any number of ranks."""
    misfit, truth = make_task(np.random.default_rng([seed, part, number]))
    return lr.Task(misfit, truth, f"{PARTS[part]} {number}")


def _draw(space, sources, columns, label, unit):
    """A row for each of the first test samples: the truth, then each reconstruction."""
    flat = space.domain.dimension == 1
    figure, rows = common.panels(
        len(sources), 3, 2.7, 1.7 if flat else 2.3, squeeze=False, sharex=True, sharey=True
    )
    tasks = [source() for source in sources]
    truths = [space.unknowns(task.truth) for task in tasks]
    limits = np.exp([np.min(truths) - 0.2, np.max(truths) + 0.2])
    style = {} if flat else {"norm": LogNorm(*limits)}
    for row, task, truth in zip(rows, tasks, truths, strict=True):
        fields = {"truth": truth}
        for name, result in columns.items():
            m = lr.reconstruct(result.regularizer, task.misfit, strict=False).unknowns
            fields[f"{name}, error {space.relative_error(m, truth):.2f}"] = m
        for axes, (title, m) in zip(row, fields.items(), strict=True):
            (function,) = space.functions(m).values()
            artist = lr.sketch(function).draw(axes, limits=tuple(limits), **style)
            axes.set_title(title, fontsize=10)
            axes.set(xlabel=f"x ({unit})", ylabel="" if flat else f"y ({unit})")
            axes.locator_params(axis="x", nbins=3)  # Labels such as 0.025 would run together.
            axes.label_outer()
    if flat:
        figure.supylabel(label, fontsize=10)
    else:
        ticks = np.geomspace(*np.exp([np.min(truths), np.max(truths)]), 4)
        bar = figure.colorbar(artist, ax=rows, label=label, shrink=0.6, ticks=ticks, format="%.3g")
        bar.minorticks_off()
    return figure
