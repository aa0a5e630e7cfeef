"""The derivative of each reading of a run in the unknowns, for sensors at points."""

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.transient import basis
from learnreg_fem.fem.transient.invariant import InvariantStretch
from learnreg_fem.misfit.transient.history import History

# The work with a sensor's basis grows as the square of the steps, so beyond these it loses.
MOST_STEPS = 128
# Readings of one sensor that are worked on together. More would only crowd the memory.
_BATCH = 16


def add_rows(history: History, out: Array, bases: dict[Hashable, Array]) -> None:
    """Add each reading's derivative to its entry of `out`. Runs at one m share `bases`."""
    tap, stretch = history.tap, history.whole
    weights, count = tap.later.tocoo(), tap.sensors.shape[0]
    if not isinstance(stretch, InvariantStretch) or len(tap.run.steps.lengths) > MOST_STEPS:
        for reading in np.unique(weights.row):
            history.pull_back(np.eye(1, len(out), reading)[0], out[reading])
        return
    shifts, (steps, sensors) = stretch.shifts, np.divmod(weights.col, count)
    amounts = _amounts(shifts.tobytes())
    for sensor in np.unique(sensors):
        if (key := (sensor, tap.run.constant.constraints, shifts.tobytes())) not in bases:
            bases[key] = basis.basis(shifts, tap.sensors[[sensor]].toarray()[0], stretch.retreat)
        own = sensors == sensor
        readings, places = np.unique(weights.row[own], return_inverse=True)
        by_step = np.zeros((len(readings), len(amounts)))
        by_step[places, steps[own]] = weights.data[own]
        for first in range(0, len(readings), _BATCH):
            batch = slice(first, first + _BATCH)
            # Later stages cannot matter to these readings.
            last = 1 + np.flatnonzero(by_step[batch].any(axis=0)).max(initial=0)
            mixed = np.tensordot(
                amounts[:last, : 2 * last, : 2 * last], by_step[batch, :last], (0, 1)
            )
            adjoints = np.tensordot(bases[key][: 2 * last], mixed, (0, 0))
            rows = out[readings[batch]]
            stretch.pull_back_each(adjoints, rows)
            out[readings[batch]] = rows


@lru_cache(4)
def _amounts(shifts: bytes) -> Array:
    return basis.amounts(np.frombuffer(shifts))
