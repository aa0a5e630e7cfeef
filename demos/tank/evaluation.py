"""Reconstructions of many targets, spread over the ranks, and their scores."""

import numpy as np
from common import WORLD

import learnreg_fem as lr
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


def solve_all(tank, methods, makers, count, seed):
    """The targets that `makers` make, and for each of the named `methods` its fields for them."""

    def work(make):
        target = make()
        return target, {
            name: way.fields(tank, target, count, seed) for name, way in methods.items()
        }

    targets, found = zip(*spread(work, makers), strict=True)
    return targets, {name: [each[name] for each in found] for name in methods}


def classify_all(tank, method, found):
    """The classes for each target's fields."""
    return spread(lambda fields: method.classes(tank, fields), found)


def scores(targets, classes):
    """Each target's score, the mean at each level, and the mean of all."""
    each = np.array([score(t.truth, c) for t, c in zip(targets, classes, strict=True)])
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
