"""What all demos share: their arguments, their output, and a clean exit on bad input."""

import argparse
import json
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import learnreg_fem as lr

WORLD = MPI.COMM_WORLD


def parser(description, *, method=False):
    """The arguments that every demo takes."""
    parser = argparse.ArgumentParser(description=description)
    default = Path("out") / Path(sys.argv[0]).stem
    parser.add_argument("--out", type=Path, default=default, help="folder for the results")
    parser.add_argument("--seed", type=whole_number, default=0, help="seed of all random numbers")
    if method:
        parser.add_argument("--method", choices=["fast", "paper"], default="fast")
    return parser


def whole_number(text, least=0):
    if int(text) < least:
        raise ValueError(text)
    return int(text)


def positive(text):
    return whole_number(text, least=1)


def run(main, parser):
    """Call `main(arguments)`. Our own errors are printed once, without a traceback."""
    arguments = parser.parse_args()
    try:
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise lr.InputError(
                f"--out {arguments.out}: {error.strerror}. Choose another."
            ) from None
        main(arguments)
    except lr.LearnregError as error:
        say(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def say(text, **options):
    """Print once, however many ranks there are."""
    if WORLD.rank == 0:
        print(text, flush=True, **options)


def save(out, summary, **figures):
    """Write `summary.json` and each figure as a PNG file."""
    if WORLD.rank == 0:
        (out / "summary.json").write_text(json.dumps({"format_version": 1, **summary}, indent=1))
        for name, figure in figures.items():
            figure.savefig(out / f"{name}.png", dpi=110)
        print(f"Wrote {out}", flush=True)


def panels(rows, columns, width=4.4, height=3.4, **options):
    """A figure and its axes, which need no screen."""
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def draw_history(training):
    """The misfit at each outer step."""
    figure, axes = panels(1, 1, width=5.5)
    axes.semilogy([100 * step.error for step in training.history], ".-", label="training")
    if training.validation:
        errors = [100 * step.validation_error for step in training.history]
        axes.semilogy(errors, ".-", label="validation")
        axes.legend()
    axes.set(xlabel="outer step", ylabel="misfit of the coefficients (%)")
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3, which="both")
    return figure


def draw_section(regularizer, truths, labels):
    """A regularizer over its first two unknowns, with the others at the mean of `truths`."""
    margin = 0.2 * np.ptp(truths, axis=0)
    first, second = np.linspace(truths.min(axis=0) - margin, truths.max(axis=0) + margin, 41).T[:2]
    rest = truths.mean(axis=0)[2:]
    values = [[regularizer.at(np.array([a, b, *rest])).value for a in first] for b in second]
    figure, axes = panels(1, 1, width=5.2, height=4.2)
    figure.colorbar(axes.contourf(first, second, values, 24), label="learned regularizer")
    axes.plot(*truths.T[:2], "o", color="white", markeredgecolor="black", label="training truths")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.legend()
    return figure
