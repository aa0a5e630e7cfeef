"""Electrical impedance tomography on the tank of the Kuopio Tomography Challenge 2023.

A regularizer learned from simulations alone reconstructs measured targets. See docs/kuopio.md.
"""

import argparse
from functools import partial
from pathlib import Path

from mpi4py import MPI

import common
import numpy as np
from common import WORLD, say
from tank.evaluation import classify_all, scores, solve_all, spread, table
from tank.geometry import LEVELS
from tank.inversion import SPACING, Tank
from tank.methods import TV_STRENGTHS, Method, load
from tank.pictures import draw_comparison, draw_result
from tank.recordings import SOURCE, read_reference, read_target
from tank.samples import Samples

import learnreg_fem as lr

WEIGHTS = Path(__file__).parent / "tank" / "regularizer.npz"
DRAWS = 12


def train(arguments):
    """Learn the regularizer from phantoms; choose TV's strength and the rules on simulations."""
    tank, out = Tank(), arguments.out
    samples = Samples(tank.space, arguments.seed)
    learned = lr.train(
        lr.Patches(tank.space, spacing=SPACING, isotropic=True),
        samples.examples(arguments.samples),
        max_steps=arguments.steps,
        seed=arguments.seed,
        checkpoint=out / "checkpoint.npz",
        resume=arguments.resume,
        progress=True,
    ).regularizer

    say("Choosing TV's strength and the rules on the validation targets")
    strengths = {f"tv {each['tv']}": each for each in TV_STRENGTHS}
    methods = {name: Method(lr.TV(tank.space, each)) for name, each in strengths.items()}
    methods["learned"] = Method(learned)
    makers = samples.targets("validation", arguments.validation)
    targets, found = solve_all(tank, methods, makers, arguments.draws, arguments.seed)
    results = {}
    for name, method in methods.items():
        method.choose_rule(tank, found[name], [target.truth for target in targets])
        results[name] = scores(targets, classify_all(tank, method, found[name]))
    best = max(strengths, key=lambda name: results[name]["mean"])
    say(f"{table(results)}\nKeeping {best}")
    rules = {"learned": methods["learned"].rule, "tv": methods[best].rule}
    learned.trained_for |= {"rules": rules, "tv": strengths[best]}
    spread(learned.save, [out / WEIGHTS.name])
    common.save(out, {"tv": strengths[best], "rules": rules, "validation": results})


def reconstruct(arguments):
    """Write the classes and a picture of each file, or of three simulated targets."""
    tank = Tank()
    if arguments.files:
        if arguments.reference is None:
            raise lr.InputError(f"Measured targets need --reference ref.mat. {SOURCE}")
        reference = read_reference(arguments.reference)
        targets = [read_target(path, reference, arguments.level) for path in arguments.files]
    else:
        say(f"No files are given, so the targets are simulated. {SOURCE}")
        samples = Samples(tank.space, arguments.seed)
        targets = [samples.target("test", number, arguments.level) for number in range(3)]
    names = [target.name for target in targets]
    if twice := [name for name in names if names.count(name) > 1]:
        raise lr.InputError(f"Two files would both give {twice[0]}.npy. Rename one of them.")
    method = load(arguments.weights, tank)[arguments.regularizer]

    def solve(target, comm=MPI.COMM_SELF):
        return method.fields(tank, target, arguments.draws, arguments.seed, comm)

    def write(target, fields):
        image, classes = tank.image(fields.mean(axis=0)), method.classes(tank, fields)
        np.save(arguments.out / f"{target.name}.npy", classes)
        draw_result(target, image, classes).savefig(arguments.out / f"{target.name}.png", dpi=110)
        print(f"{target.name}, level {target.level}: {arguments.out / target.name}.npy", flush=True)

    # The ranks share the draws of those targets that would leave some of them idle.
    whole = len(targets) - (len(targets) % WORLD.size if method.draws else 0)
    spread(lambda target: write(target, solve(target)), targets[:whole])
    for target in targets[whole:]:
        spread(partial(write, target), [solve(target, WORLD)])


def evaluate(arguments):
    """Score the learned regularizer and TV, on simulated or on measured targets."""
    tank = Tank()
    makers = Samples(tank.space, arguments.seed).targets("test", arguments.samples)
    if folder := arguments.data:
        read = partial(read_target, reference=read_reference(folder / "ref.mat"))
        makers = [
            partial(read, path, level=level, truth=folder / path.name.replace("data", "true"))
            for path in sorted(folder.glob("data*.mat"))
            for level in arguments.levels
        ]
        if not makers:
            raise lr.InputError(f"{folder} has no files data*.mat. {SOURCE}")
    methods = load(arguments.weights, tank)
    targets, found = solve_all(tank, methods, makers, arguments.draws, arguments.seed)
    classes = {name: classify_all(tank, methods[name], found[name]) for name in methods}
    results = {name: scores(targets, classes[name]) for name in methods}
    say(table(results))
    shown = [k for k, target in enumerate(targets) if target.level in (1, 4, 7)][:12] or [0]
    figure = draw_comparison(
        [targets[k] for k in shown],
        {name: [classes[name][k] for k in shown] for name in methods},
        {name: [results[name]["targets"][k] for k in shown] for name in methods},
    )
    common.save(arguments.out, results, comparison=figure)


def parser():
    top = argparse.ArgumentParser(description=__doc__)
    commands = top.add_subparsers(required=True)

    def command(action):
        shared = {"parents": [common.parser("")], "add_help": False}
        sub = commands.add_parser(action.__name__, help=action.__doc__, **shared)
        sub.set_defaults(action=action)
        sub.add_argument("--draws", type=common.positive, default=DRAWS, help="for each target")
        if action is not train:
            sub.add_argument("--weights", type=Path, default=WEIGHTS, help="a file from train")
        return sub.add_argument

    add = command(train)
    add("--samples", type=common.positive, default=1000, help="phantoms to learn from")
    add("--validation", type=common.positive, default=28, help="validation targets")
    add("--steps", type=common.positive, default=100, help="rounds of denoising")
    add("--resume", action="store_true", help="go on from the checkpoint in the folder")
    add = command(reconstruct)
    add("files", nargs="*", type=Path, help="measured targets, data*.mat")
    add("--reference", type=Path, help="the recording of water alone, ref.mat")
    add("--level", type=int, choices=LEVELS, default=1, help="drop this level's readings")
    add("--regularizer", choices=["learned", "tv"], default="learned")
    add = command(evaluate)
    add("--data", type=Path, help="a folder with ref.mat, data*.mat and true*.mat")
    add("--levels", type=int, nargs="+", choices=LEVELS, default=LEVELS, help="with --data")
    add("--samples", type=common.positive, default=70, help="simulated targets, without --data")
    return top


if __name__ == "__main__":
    common.run(lambda arguments: arguments.action(arguments), parser())
