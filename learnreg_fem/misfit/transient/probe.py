"""The inside of an observation in time."""

from collections.abc import Sequence
from typing import Self
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.transient.equation import TransientEquation
from learnreg_fem.fem.transient.schedule import schedules_of
from learnreg_fem.fem.transient.steps import RESOLUTION, choose_steps
from learnreg_fem.misfit.probe import Probe, Reading
from learnreg_fem.misfit.transient.correlation import whitening
from learnreg_fem.misfit.transient.history import Tap


class TimedProbe(Probe):
    """Flat reading i is number `entries[i]` of the steady probe `base`, at `times[moments[i]]`.

    `drift` is the share of the errors' variance that is correlated in time, or None for the
    usual one. `points` are the base's, or else whole on every rank.
    """

    equation: TransientEquation

    def __init__(
        self,
        base: Probe,
        components: Sequence[str],
        points: Array,
        layout: tuple[Array, Array, Array],
        drift: float | None = 0.0,
    ) -> None:
        super().__init__(base.equation, components, points, np.arange(len(points)), MPI.COMM_SELF)
        if points is base.points:
            self.comm, self.numbering = base.comm, base.numbering
        self._base, self.has_sensors, self.drift = base, base.has_sensors, drift
        self._times, self._moments, self._entries = layout
        self._taps: WeakKeyDictionary[Load, Tap] = WeakKeyDictionary()

    def read(self) -> Reading:
        return self._base.read()

    def weigh(self, residual: Array) -> Array:
        frames = residual.reshape(len(self._times), -1)
        return np.concatenate([self._base.weigh(frame) for frame in frames])

    def complete(self, share: Array) -> Array:
        return self._base.complete(share)

    def tap(self, load: Load) -> Tap:
        """How the run of a load is read. Tasks that share a `Load` share it."""
        if load not in self._taps:
            run, sensors = self.equation.run(load, self._times), self.read().by_state
            weights, count = (
                run.steps.interpolation(self._times)[self._moments].tocoo(),
                sensors.shape[0],
            )
            columns = weights.col.astype(np.int64) * count + self._entries[weights.row]
            shape = (weights.shape[0], weights.shape[1] * count)
            matrix = sparse.csr_array((weights.data, (weights.row, columns)), shape=shape)
            self._taps[load] = Tap(run, sensors, matrix)
        return self._taps[load]

    def whitening(self, load: Load, scales: Array, share: float) -> sparse.csr_array:
        """From a load's errors to independent ones. `scales` are inverse noise levels, or zero."""
        present = np.flatnonzero(scales)
        if not present.size:
            return sparse.csr_array((0, len(scales)))
        # The usual steps count the doublings, so that the model's own steps change no error.
        nodes = choose_steps(self._times, schedules_of(load)).nodes
        clock = np.interp(self._times, nodes, np.arange(len(nodes)) / RESOLUTION)
        matrix = whitening(self._entries[present], clock[self._moments[present]], share)
        return matrix @ sparse.diags_array(scales, format="csr")[present]

    def numbered(self, count: int) -> Self:
        """A probe of `count` numbers that are made from these readings."""
        layout = (self._times, self._moments, self._entries)
        return type(self)(self._base, ["mean"], np.arange(count, dtype=float)[:, None], layout)
