"""Simulated targets, which take the seven levels in turn."""

from functools import cached_property, partial

import numpy as np

import learnreg_fem as lr
from tank.geometry import LEVELS, kept
from tank.phantoms import phantom
from tank.recordings import Target
from tank.simulation import Simulator

PARTS = ("train", "validation", "test")


class Samples:
    """Each sample has its own random numbers, so any rank may make it."""

    def __init__(self, seed):
        self._seed = seed

    def target(self, part, number, level=None):
        """Sample `number` of one of `PARTS`."""
        rng = np.random.default_rng([self._seed, PARTS.index(part), number])
        truth, level = phantom(rng), level or LEVELS[number % len(LEVELS)]
        readings, reference = self._simulator.record(truth, rng)
        readings[~kept(level)] = np.nan
        return Target(f"{part}{number + 1}", level, readings, reference, truth)

    def targets(self, part, count):
        """Functions that make the first `count` targets of `part`."""
        return [partial(self.target, part, number) for number in range(count)]

    def tasks(self, tank, count):
        """Functions that make the first `count` training tasks."""

        def task(make):
            target = make()
            misfit = tank.misfit(target.readings, target.reference)
            return lr.Task(misfit, tank.conductivity(target.truth), target.name)

        return [partial(task, make) for make in self.targets("train", count)]

    @cached_property
    def _simulator(self):
        return Simulator()
