"""Electrical impedance tomography on the tank of the Kuopio Tomography Challenge 2023.

A regularizer learned from simulations alone reconstructs measured targets. See docs/eit.md.
"""

import argparse
from functools import partial
from pathlib import Path

import common
import numpy as np
from common import say
from tank.classes import choose_rule, classify
from tank.evaluation import scores, solve, solve_all, spread, table
from tank.geometry import LEVELS
from tank.inversion import Tank
from tank.pictures import draw_comparison, draw_result
from tank.recordings import SOURCE, read_reference, read_target
from tank.samples import Samples

import learnreg_fem as lr

WEIGHTS = Path(__file__).parent / "tank" / "regularizer.npz"
# The features between which the validation targets choose.
CANDIDATES = {"plain": {}, "position": {"position": True}}


def train(arguments):
    """Learn the regularizer, and the rules for the classes, from simulations."""
    tank, samples, out = Tank(), Samples(arguments.seed), arguments.out
    tasks = samples.tasks(tank, arguments.samples)
    trained = {}
    for name, features in CANDIDATES.items():
        say(f"Training the density {name!r}")
        trained[name] = lr.train(
            lr.Density(tank.space, start=trained.get("tv"), **features),
            tasks,
            max_steps=arguments.steps,
            checkpoint=out / f"checkpoint-{name}.npz",
            resume=arguments.resume,
            progress=True,
        ).regularizer
        trained["tv"] = trained[name].precursor

    say("Choosing the rules and the features on the validation targets")
    targets, images = solve_all(tank, trained, samples.targets("validation", arguments.validation))
    truths = [target.truth for target in targets]
    rules = {name: choose_rule(images[name], truths) for name in trained}
    results = {name: scores(targets, images[name], rules[name]) for name in trained}
    best = max(CANDIDATES, key=lambda name: results[name]["mean"])
    say(f"{table(results)}\nKeeping {best}")
    trained[best].trained_for["rules"] = {"learned": rules[best], "tv": rules["tv"]}
    spread(trained[best].save, [out / WEIGHTS.name])
    common.save(out, {"features": best, "rules": rules, "validation": results})


def reconstruct(arguments):
    """Write the classes and a picture of each file, or of three simulated targets."""
    if arguments.files:
        if arguments.reference is None:
            raise lr.InputError(f"Measured targets need --reference ref.mat. {SOURCE}")
        reference = read_reference(arguments.reference)
        targets = [read_target(path, reference, arguments.level) for path in arguments.files]
    else:
        say(f"No files are given, so the targets are simulated. {SOURCE}")
        samples = Samples(arguments.seed)
        targets = [samples.target("test", number, arguments.level) for number in range(3)]
    names = [target.name for target in targets]
    if twice := [name for name in names if names.count(name) > 1]:
        raise lr.InputError(f"Two files would both give {twice[0]}.npy. Rename one of them.")
    tank, kind = Tank(), arguments.regularizer
    regularizers, rules = load(arguments.weights, tank)

    def work(target):
        needed = {name: regularizers[name] for name in ("tv", kind)}
        image = tank.image(solve(tank, needed, target)[kind])
        classes = classify(image, rules[kind])
        np.save(arguments.out / f"{target.name}.npy", classes)
        draw_result(target, image, classes).savefig(arguments.out / f"{target.name}.png", dpi=110)
        print(f"{target.name}, level {target.level}: {arguments.out / target.name}.npy", flush=True)

    spread(work, targets)


def evaluate(arguments):
    """Score the learned regularizer and TV, on simulated or on measured targets."""
    makers = Samples(arguments.seed).targets("test", arguments.samples)
    if folder := arguments.data:
        read = partial(read_target, reference=read_reference(folder / "ref.mat"))
        makers = [
            partial(read, path, level=level, truth=folder / path.name.replace("data", "true"))
            for path in sorted(folder.glob("data*.mat"))
            for level in arguments.levels
        ]
        if not makers:
            raise lr.InputError(f"{folder} has no files data*.mat. {SOURCE}")
    tank = Tank()
    regularizers, rules = load(arguments.weights, tank)
    targets, images = solve_all(tank, regularizers, makers)
    results = {name: scores(targets, images[name], rules[name]) for name in images}
    say(table(results))
    shown = [k for k, target in enumerate(targets) if target.level in (1, 4, 7)][:12] or [0]
    figure = draw_comparison(
        [targets[k] for k in shown],
        {name: [classify(images[name][k], rules[name]) for k in shown] for name in images},
        {name: [results[name]["targets"][k] for k in shown] for name in images},
    )
    common.save(arguments.out, results, comparison=figure)


def load(path, tank):
    """The regularizers in a file that `train` wrote, and the rule of each."""
    learned = lr.load_regularizer(path, tank.space)
    if "rules" not in learned.trained_for:
        raise lr.InputError(f"{path} has no rule for the classes. Make one with eit_tank.py train.")
    return {"tv": learned.precursor, "learned": learned}, learned.trained_for["rules"]


def positive(text):
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parser():
    top = argparse.ArgumentParser(description=__doc__)
    commands = top.add_subparsers(required=True)

    def command(action):
        shared = {"parents": [common.parser("")], "add_help": False}
        sub = commands.add_parser(action.__name__, help=action.__doc__, **shared)
        sub.set_defaults(action=action)
        if action is not train:
            sub.add_argument("--weights", type=Path, default=WEIGHTS, help="a file from train")
        return sub.add_argument

    add = command(train)
    add("--samples", type=positive, default=49, help="training targets")
    add("--validation", type=positive, default=70, help="validation targets")
    add("--steps", type=positive, default=12, help="outer steps for each regularizer")
    add("--resume", action="store_true", help="go on from the checkpoints in the folder")
    add = command(reconstruct)
    add("files", nargs="*", type=Path, help="measured targets, data*.mat")
    add("--reference", type=Path, help="the recording of water alone, ref.mat")
    add("--level", type=int, choices=LEVELS, default=1, help="drop this level's readings")
    add("--regularizer", choices=["learned", "tv"], default="learned")
    add = command(evaluate)
    add("--data", type=Path, help="a folder with ref.mat, data*.mat and true*.mat")
    add("--levels", type=int, nargs="+", choices=LEVELS, default=LEVELS, help="with --data")
    add("--samples", type=positive, default=70, help="simulated targets, without --data")
    return top


if __name__ == "__main__":
    common.run(lambda arguments: arguments.action(arguments), parser())
