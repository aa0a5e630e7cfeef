"""The map from the unknowns to readings in time, as the pyadjoint block needs it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.misfit.data import DataTerm, Recording
from learnreg_fem.misfit.forward import Forward, Linearization
from learnreg_fem.misfit.probe import Probe
from learnreg_fem.misfit.transient.correlation import SHARE_OF_ESTIMATED, SHARE_OF_STATED
from learnreg_fem.misfit.transient.history import History, Tap
from learnreg_fem.misfit.transient.probe import TimedProbe
from learnreg_fem.misfit.transient.rows import MOST_STEPS, add_rows

# Up to so many readings, a preconditioner with their rows saves more than it costs.
_FEW_READINGS = 1000


class TransientForward(Forward):
    """A run of each load, read by its tap. Unless `taps` are given, they are the probe's."""

    probe: TimedProbe

    def __init__(self, probe: Probe, loads: Sequence[Load], taps: Sequence[Tap] = ()) -> None:
        super().__init__(probe, loads)
        self._taps = taps or [self.probe.tap(load) for load in loads]

    def predict(self, m: Array) -> Array:
        self.probe.equation.begin(m)
        shares = [History(self.probe.equation, tap, 1).readings for tap in self._taps]
        return self.probe.complete(np.array(shares))

    def linearize(self, m: Array, data: DataTerm, previous: Linearization | None) -> Linearization:
        if previous is not None:
            # Let go of the old states before the new ones are made.
            vars(previous).clear()
        return _TransientPoint(self.probe, self._taps, data, m)

    @property
    def has_cheap_rows(self) -> bool:
        few = sum(tap.weights.shape[0] for tap in self._taps) <= _FEW_READINGS
        short = all(len(tap.run.steps.lengths) <= MOST_STEPS for tap in self._taps)
        return self.probe.has_sensors and self.probe.equation.is_invariant and few and short

    def condensed(self, recording: Recording) -> tuple[Forward, Recording]:
        if self.probe.drift == 0:
            return self, recording
        present, sigma = recording.present, recording.sigma
        level = 1.0 if sigma is None else np.sqrt(np.mean(sigma[present] ** 2))
        scales = present * (1.0 if sigma is None else level / sigma)
        share = self.probe.drift or (SHARE_OF_ESTIMATED if sigma is None else SHARE_OF_STATED)
        pairs = zip(self.solved, scales, strict=True)
        matrices = [self.probe.whitening(load, row, share) for load, row in pairs]
        counts = np.array([matrix.shape[0] for matrix in matrices])
        for matrix in matrices:
            matrix.resize(counts.max(), matrix.shape[1])

        def condense(rows: Array) -> Array:
            return np.array([matrix @ row for matrix, row in zip(matrices, rows, strict=True)])

        taps = [
            replace(tap, weights=sparse.csr_array(matrix @ tap.weights))
            for matrix, tap in zip(matrices, self._taps, strict=True)
        ]
        kept, offset, terms = (
            np.arange(counts.max()) < counts[:, None],
            recording.offset,
            recording.terms,
        )
        return TransientForward(self.probe.numbered(counts.max()), self.solved, taps), replace(
            recording,
            readings=condense(recording.readings),
            present=kept,
            sigma=None if sigma is None else np.full(kept.shape, level),
            offset=None if offset is None else condense(offset),
            terms=None if terms is None else np.array([condense(term) for term in terms]),
        )


class _TransientPoint(Linearization):
    """Valid while it is the equation's `current` one, since the equation holds the factors."""

    def __init__(self, probe: TimedProbe, taps: Sequence[Tap], data: DataTerm, m: Array) -> None:
        self._probe, self._algebra = probe, algebra_of(probe.equation.space)
        probe.equation.begin(m)
        self._histories = [History(probe.equation, tap, len(taps)) for tap in taps]
        super().__init__(data, probe.complete(np.array([h.readings for h in self._histories])))

    @cached_property
    def gradient(self) -> Array:
        out = self._zeros()
        for history, weighted in zip(self._histories, self.weighted, strict=True):
            history.pull_back(weighted, out)
        return self._algebra.collect(out)

    def hessian_action(self, direction: Array, *, gauss_newton: bool = False) -> Array:
        dm, out = self._algebra.extend(direction), self._zeros()
        shares = np.array([history.tangent(dm) for history in self._histories])
        changes = self.data.weigh(self._probe.complete(shares))
        for history, weighted, change in zip(self._histories, self.weighted, changes, strict=True):
            if gauss_newton:
                history.pull_back(change, out)
            else:
                history.second_pull_back(dm, weighted, change, out)
        return self._algebra.collect(out)

    def sensitivities(self) -> Array:
        rows = np.zeros((*self.predicted.shape, *self._zeros().shape))
        bases: dict[Hashable, Array] = {}
        for history, out in zip(self._histories, rows, strict=True):
            add_rows(history, out, bases)
        return self._algebra.collect_each(rows.reshape(self.predicted.size, *rows.shape[2:]))

    def _zeros(self) -> Array:
        return np.zeros((self._algebra.shape[0], self._algebra.dofs.local))
