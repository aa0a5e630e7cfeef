"""The `Cost` of our own block, which knows its readings and their noise."""

from dataclasses import replace

import numpy as np

from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.misfit.block import BlockFunctional, MisfitBlock
from learnreg_fem.misfit.cost import Cost, Linearized
from learnreg_fem.misfit.data import DataTerm, Recording
from learnreg_fem.misfit.known import KnownTerm
from learnreg_fem.misfit.vector import Vector

# Explicit rows are dense: these are the most of them, and of their entries (400 MB).
_MOST_ROWS, _MOST_ENTRIES = 4096, 5e7
# A preconditioner factorises a matrix of their number squared, at each Newton step.
_MOST_CHEAP_ROWS = 1024
# With fewer, leaving a whole sensor out would take too much from the others.
_ENOUGH_SENSORS = 12


class ReadingsCost(Cost):
    """`functional` has `block` on its tape."""

    def __init__(
        self, functional: BlockFunctional, block: MisfitBlock, description: dict[str, str]
    ) -> None:
        super().__init__(functional, functional.space)
        self.block, self._description = block, description
        self._probe, self._recording = block.forward.probe, block.data.recording
        self._row_count = len(block.forward.solved) * self._recording.readings.shape[1]
        # The first state solve starts afresh, so that it does not depend on what ran before.
        block.equation.current = None

    def gauss_newton_action(self, m: Array, direction: Array) -> Array:
        self.actions += 1
        return self.block.action(self._control(m), direction, gauss_newton=True)

    def linearized(self, m: Array) -> Linearized | None:
        if not self._has_rows(_MOST_ROWS):
            return None
        point, known = self.block.at(self._control(m)), self.block.known
        residual, rows = self.block.data.whiten(point.weighted, point.sensitivities())
        rest = max(point.value - float(residual @ residual) / 2, 0.0)
        if known is None:
            return Linearized(residual, rows, rest, 0)
        more = known.residual(m)
        rows = np.vstack([rows, known.rows.toarray()])
        return Linearized(np.append(residual, more), rows, rest, len(more))

    @property
    def has_cheap_rows(self) -> bool:
        return self._has_rows(_MOST_CHEAP_ROWS) and self.block.forward.has_cheap_rows

    @property
    def description(self) -> dict[str, str]:
        return self._description

    @property
    def count(self) -> int:
        amounts = self._recording.amounts
        return self._present() - (0 if amounts is None else int(np.isinf(amounts).sum()))

    @property
    def noise(self) -> float | None:
        if (sigma := self._recording.sigma) is None:
            return None
        total = add_up(self._probe.comm, float(np.sum(sigma[self._recording.present] ** 2)))
        return float(np.sqrt(total / self._present()))

    def deviation(self, m: Array) -> float:
        return self.block.data.deviation(self.block.at(self._control(m)).predicted)

    def likelihood(self, factor: float = 1.0) -> "ReadingsCost":
        recording = replace(self._recording, sigma=factor * self._sigma())
        return self._with(recording, self.block.known, squares=True)

    def simulated(self, truth: Array, rng: np.random.Generator) -> "ReadingsCost":
        recording, known = self._recording, self.block.known
        readings = self.block.data.shifted(self.block.forward.predict(truth))
        readings = readings + self._sigma() * self._scatter(rng.standard_normal(self._whole()))
        if recording.terms is not None and recording.amounts is not None:
            typical = np.where(np.isinf(recording.amounts), 0, recording.amounts)
            readings += np.tensordot(rng.normal(scale=typical), recording.terms, 1)
        recording = replace(recording, readings=np.where(recording.present, readings, 0))
        return self._with(recording, known and known.simulated(truth, rng))

    def folds(self, count: int, rng: np.random.Generator) -> list[tuple[Cost, Cost]] | None:
        recording, whole = self._recording, self._whole()
        shape = (whole[0], 1, 1) if whole[0] >= _ENOUGH_SENSORS else whole
        parts = rng.permutation(int(np.prod(shape))).reshape(shape) % count
        parts, pairs = self._scatter(np.broadcast_to(parts, whole)), list[tuple[Cost, Cost]]()
        for number in range(count):
            kept, left = (
                recording.present & (parts != number),
                recording.present & (parts == number),
            )
            if all(anywhere(self._probe.comm, part.any()) for part in (kept, left)):
                others = self._with(replace(recording, present=kept), self.block.known)
                pairs.append((others, self._with(replace(recording, present=left), None)))
        return pairs or None

    def apart(self) -> tuple[Cost, KnownTerm | None]:
        return self._with(self._recording, None), self.block.known

    def _control(self, m: Array) -> Vector:
        self.value(m)
        return self.functional.controls[0].tape_value()

    def _has_rows(self, most: int) -> bool:
        rows, unknowns = self._row_count, self.algebra.total
        return self._probe.has_sensors and rows <= most and rows * unknowns <= _MOST_ENTRIES

    def _present(self) -> int:
        return int(add_up(self._probe.comm, float(self._recording.present.sum())))

    def _sigma(self) -> Array:
        sigma = self._recording.sigma
        return np.ones_like(self._recording.readings) if sigma is None else sigma

    def _whole(self) -> tuple[int, int, int]:
        """The shape of all ranks' readings, with the points first."""
        return self._probe.numbering.total, len(self._probe.components), len(self._sigma())

    def _scatter(self, whole: Array) -> Array:
        return self._probe.numbering.scatter(whole).T.reshape(self._recording.readings.shape)

    def _with(
        self, recording: Recording, known: KnownTerm | None, *, squares: bool = False
    ) -> "ReadingsCost":
        forward, squares = self.block.forward, squares or self.block.data.squares
        data = DataTerm(forward.probe, forward.mixing, recording, squares=squares)
        block = MisfitBlock(forward, data, known)
        return ReadingsCost(BlockFunctional(block), block, self._description)
