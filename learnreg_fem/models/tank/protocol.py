"""Which electrodes drive and which read, and what they would read in a uniform body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from learnreg_fem._types import Array

# An electrode with a smaller share of a pattern, such as a leak, is not counted as part of it.
_TRACE = 0.01


def pairs(count: int, skip: int = 0) -> Array:
    """A row for each electrode: 1 there, and −1 at the one that follows after `skip` others."""
    return np.eye(count) - np.roll(np.eye(count), skip + 1, axis=1)


def touched(patterns: Array) -> Array:
    """The electrodes that each row singles out. A constant added to a row means nothing."""
    offsets = abs(patterns - np.median(patterns, axis=1, keepdims=True))
    return offsets > _TRACE * offsets.max(axis=1, keepdims=True)


@dataclass(frozen=True)
class Protocol:
    """A row of `currents` for each drive, and one of `patterns` for each of its readings.

    `transfer` takes currents to potentials in the uniform body. Readings have a row for each drive.
    """

    currents: Array
    patterns: Array
    transfer: Array

    @cached_property
    def uniform(self) -> Array:
        """The readings of the uniform body."""
        return self.currents @ self.transfer @ self.patterns.T

    @cached_property
    def driven(self) -> Array:
        """Which readings use an electrode that carries current."""
        return touched(self.currents) @ touched(self.patterns).T

    @cached_property
    def contacts(self) -> Array:
        """What a unit resistance before each electrode adds to the readings."""
        return self.currents.T[:, :, None] * self.patterns.T[:, None]

    @cached_property
    def grounds(self) -> Array:
        """What another ground adds to each drive: nothing, unless single potentials are read."""
        drives, count = self.uniform.shape
        if (touched(self.patterns).sum(axis=1) > 1).any():
            return np.empty((0, drives, count))
        return np.eye(drives)[:, :, None] * self.patterns.max(axis=1)

    @cached_property
    def along(self) -> Array:
        """The matrix of slopes between each electrode's two neighbours, for a step of one place.

        Neighbours are those to which the resistance is least, so no geometry is needed.
        """
        own = np.diag(self.transfer)
        resistances = own + own[:, None] - 2 * self.transfer
        # Rounding must not choose among neighbours that are equally near.
        order = np.argsort((resistances / resistances.max()).round(6), axis=1, kind="stable")
        each = np.eye(len(own))
        return (each[order[:, 1]] - each[order[:, min(2, len(own) - 1)]]) / 2

    def grounded(self, potentials: Array) -> Array:
        """Each drive's `potentials` against the electrode that draws the most current."""
        sinks = self.currents.argmin(axis=1)[:, None]
        return potentials - np.take_along_axis(potentials, sinks, axis=1)
