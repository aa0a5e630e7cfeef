"""Simulated targets, which take the seven levels in turn."""

from functools import cached_property, partial

import numpy as np

import learnreg_fem as lr
from tank.geometry import CONTRAST, INSIDE, LEVELS, PIXELS, kept
from tank.recordings import Target
from tank.simulation import Simulator

PARTS = ("train", "validation", "test")
# The shares of the phantoms with one to four objects.
COUNTS = (0.25, 0.4, 0.25, 0.1)


class Samples:
    """Each sample has its own random numbers, so any rank may make it."""

    def __init__(self, space, seed):
        shapes = {"radius": (0.016, 0.042), "factors": np.exp([-CONTRAST, CONTRAST]), "gap": 0.008}
        self._objects = [lr.Objects(space, count=k + 1, **shapes) for k in range(len(COUNTS))]
        self._seed = seed

    def phantom(self, part, number):
        """The classes of sample `number` of one of `PARTS`: 0 water, 1 resistive, 2 conductive."""
        conductivity = self._conductivity(part, number)(PIXELS.reshape(2, -1)).reshape(256, 256)
        return np.select(
            [INSIDE & (conductivity < 1), INSIDE & (conductivity > 1)], np.uint8([1, 2])
        )

    def target(self, part, number, level=None):
        """That phantom, with its recordings."""
        rng = np.random.default_rng([self._seed, PARTS.index(part), number, 1])
        truth, level = self.phantom(part, number), level or LEVELS[number % len(LEVELS)]
        readings, reference = self._simulator.record(truth, rng)
        readings[~kept(level)] = np.nan
        return Target(f"{part}{number + 1}", level, readings, reference, truth)

    def targets(self, part, count):
        """Functions that make the first `count` targets of `part`."""
        return [partial(self.target, part, number) for number in range(count)]

    def examples(self, count):
        """The conductivities of `count` phantoms to learn from, as functions of position."""
        return [self._conductivity("train", number) for number in range(count)]

    def _conductivity(self, part, number):
        rng = np.random.default_rng([self._seed, PARTS.index(part), number])
        return self._objects[rng.choice(len(COUNTS), p=COUNTS)](rng)

    @cached_property
    def _simulator(self):
        return Simulator()
