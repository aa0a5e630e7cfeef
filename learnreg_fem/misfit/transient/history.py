"""One load's run at one coefficient: its readings, and their derivatives by sweeps in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.transient.equation import TransientEquation
from learnreg_fem.fem.transient.model import stretches
from learnreg_fem.fem.transient.run import Run
from learnreg_fem.fem.transient.stretch import Bend, Stretch


@dataclass(frozen=True, eq=False)
class Tap:
    """How a run is read: `sensors` act on the state at each node, and `weights` on all that.

    The columns of `weights` have all sensors at the first node, then all at the second, and so on.
    """

    run: Run
    sensors: sparse.csr_array
    weights: sparse.csr_array

    def read(self, nodes: slice, states: Array) -> Array:
        """The share of the readings that comes from the `states` at these nodes."""
        return self._part(nodes) @ (self.sensors @ states.T).T.ravel()

    def pulls(self, nodes: slice, weighted: Array) -> Array:
        """The transpose of `read`."""
        later, sensors = self._transposes
        on_sensors = (later if (part := self._part(nodes)) is self.later else part.T) @ weighted
        return (sensors @ on_sensors.reshape(nodes.stop - nodes.start, -1).T).T

    @cached_property
    def _transposes(self) -> tuple[sparse.sparray, sparse.sparray]:
        return self.later.T, self.sensors.T

    def _part(self, nodes: slice) -> sparse.csr_array:
        if (nodes.start, nodes.stop) == (1, len(self.run.steps.nodes)):
            return self.later
        count = self.sensors.shape[0]
        return self.weights[:, nodes.start * count : nodes.stop * count]

    @cached_property
    def later(self) -> sparse.csr_array:
        """`weights` without the initial state's columns."""
        return self.weights[:, self.sensors.shape[0] :]


class History:
    """`readings` are this rank's share. The run is one of so many `runs` that are held at once.

    A run that fits into memory is kept `whole`. Of a longer one only the start of each stretch is
    kept, and each sweep solves it again.
    """

    def __init__(self, equation: TransientEquation, tap: Tap, runs: int) -> None:
        self.tap, self._again, self._zero = tap, [], np.zeros(equation.dofs.local)
        self.readings = tap.read(slice(0, 1), equation.initial[None])
        for stretch in stretches(equation, tap.run, runs):
            self.readings += tap.read(stretch.nodes, stretch.states[1::2])
            self._again.append(
                partial(type(stretch), equation, tap.run, stretch.stages, stretch.start)
            )
        self.whole = stretch if len(self._again) == 1 else None
        self._bend: Bend | None = None

    def pull_back(self, weighted: Array, out: Array) -> None:
        """Add the transposed derivative of the readings, times `weighted`, to `out`."""
        pull = self._zero
        for stretch in self._stretches(-1):
            adjoints, pull = stretch.adjoint(pull, self.tap.pulls(stretch.nodes, weighted))
            stretch.pull_back(adjoints, out)

    def tangent(self, dm: Sequence[Array]) -> Array:
        """This rank's share of the change of the readings."""
        change, self._starts = np.zeros_like(self.readings), [self._zero]
        for stretch in self._stretches(1):
            states, _ = self._tangent = stretch.tangent(dm, self._starts[-1])
            change += self.tap.read(stretch.nodes, states[1::2])
            self._starts.append(states[-1].copy())
        return change

    def second_pull_back(
        self, dm: Sequence[Array], weighted: Array, change: Array, out: Array
    ) -> None:
        """The change of `pull_back(weighted)` with `dm`, the last `tangent`, and with `change`."""
        first = second = self._zero
        for stretch, start in zip(self._stretches(-1), self._starts[-2::-1], strict=True):
            if not (self.whole and self._bend):
                adjoints, first = stretch.adjoint(first, self.tap.pulls(stretch.nodes, weighted))
                self._bend = stretch.bend(adjoints)
            bends = self._bend(
                dm, *(self._tangent if self.whole else stretch.tangent(dm, start)), out
            )
            adjoints, second = stretch.adjoint(second, self.tap.pulls(stretch.nodes, change), bends)
            stretch.pull_back(adjoints, out)

    def _stretches(self, direction: int) -> Iterator[Stretch]:
        return (self.whole or solve() for solve in self._again[::direction])
