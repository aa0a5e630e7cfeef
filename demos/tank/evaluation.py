"""Reconstructions of many targets, spread over the ranks, and their scores."""

import numpy as np
from common import WORLD

import learnreg_fem as lr
from tank.classes import classify
from tank.geometry import LEVELS
from tank.score import score


def spread(work, items):
    """`work` for each of `items`, on every rank. An error on one rank is raised on all."""
    done, failure = {}, None
    try:
        for index in range(WORLD.rank, len(items), WORLD.size):
            done[index] = work(items[index])
    except (lr.LearnregError, OSError) as error:
        failure = str(error)
    for part, message in WORLD.allgather((done, failure)):
        if message is not None:
            raise lr.LearnregError(message)
        done |= part
    return [done[index] for index in range(len(items))]


def solve(tank, regularizers, target):
    """The unknowns for each of the named `regularizers`. "tv" gives the others their start."""
    misfit = tank.misfit(target.readings, target.reference)

    def minimiser(name, start=None):
        settings = {"start": start, "tolerance": 1e-3, "strict": False}
        return lr.reconstruct(regularizers[name], misfit, **settings).unknowns

    first = minimiser("tv")
    return {name: first if name == "tv" else minimiser(name, first) for name in regularizers}


def solve_all(tank, regularizers, makers):
    """The targets that `makers` make, and for each regularizer its images of them."""

    def work(make):
        target = make()
        return target, solve(tank, regularizers, target)

    targets, found = zip(*spread(work, makers), strict=True)
    return targets, {name: [tank.image(each[name]) for each in found] for name in regularizers}


def scores(targets, images, rule):
    """Each target's score, the mean at each level, and the mean of all."""
    each = np.array(
        [score(t.truth, classify(i, rule)) for t, i in zip(targets, images, strict=True)]
    )
    levels = np.array([target.level for target in targets])
    by_level = {level: each[levels == level].mean() for level in LEVELS if level in levels}
    return {"mean": each.mean(), "levels": by_level, "targets": each.tolist()}


def table(results):
    """The `scores` of each regularizer as text."""
    levels = next(iter(results.values()))["levels"]
    lines = [f"{'level':10}" + "".join(f"{level:7}" for level in levels) + "   mean"]
    for name, result in results.items():
        row = [*result["levels"].values(), result["mean"]]
        lines.append(f"{name:10}" + "".join(f"{value:7.3f}" for value in row))
    return "\n".join(lines)
