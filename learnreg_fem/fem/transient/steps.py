"""Time steps that suit the readings and the loads, and values between their ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.transient.schedule import Schedule

# Steps for each doubling of the time since a switch. Decay at any rate is then right to 0.4%.
RESOLUTION = 4
# What happens sooner than this share of the run is not resolved.
_SHORTEST = 1e-7
# The last step before a switch may be stretched by this factor, so that no sliver is left.
_STRETCH = 1.25
# Beyond this many steps a key is likelier to be wrong than the run to be wanted.
_MOST_STEPS = 200_000
# Irregular, so that no periodic load is the same at all of them.
_PROBES = np.array([0.13, 0.29, 0.5, 0.68, 0.91])


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of these `lengths` between `nodes`. Loads jump only at the nodes numbered `breaks`."""

    nodes: Array
    lengths: Array
    breaks: Array

    def interpolation(self, times: Array) -> sparse.csr_array:
        """The matrix from values at the nodes to `times`, by cubics that cross no switch."""
        times = times.clip(0)[:, None]
        after = np.searchsorted(self.nodes, times).clip(1)
        phase = np.searchsorted(self.breaks, after)
        # The state at a switch fits badly with those after it, so it counts in the first step only.
        low, high = np.minimum(self.breaks[phase - 1] + 1, after - 1), self.breaks[phase]
        nodes = np.maximum(np.minimum(after - 2, high - 3), low) + np.arange(4)
        used, nodes = nodes <= high, np.minimum(nodes, high)
        weights, at = used.astype(float), self.nodes[nodes]
        for i, j in np.argwhere(~np.eye(4, dtype=bool)):
            both = used[:, i] & used[:, j]
            weights[both, i] *= (times[both, 0] - at[both, j]) / (at[both, i] - at[both, j])
        used &= abs(weights) > 1e-12
        entries = (weights[used], (np.nonzero(used)[0], nodes[used]))
        return sparse.csr_array(entries, shape=(len(times), len(self.nodes)))


def checked_times(times: Any) -> Array:
    """The times of readings as an array. Those up to zero see the initial state."""
    try:
        array = np.array(times, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError("The times must be a list of finite numbers. Correct them.")
    if not (array > 0).any():
        raise InputError("No time is positive. Count them from the start of the loads, at zero.")
    return array


def choose_steps(
    times: Array,
    schedules: Sequence[Schedule],
    resolution: int = RESOLUTION,
    step: float | None = None,
) -> Steps:
    """Steps from 0 to the last of `times`: all of length `step`, or else growing after each switch.

    They start short enough for the first reading, and double after every `resolution` of them, as
    long as the schedules are nearly straight over a step. So few lengths occur.
    """
    times = np.unique(times[times > 0])
    end = times[-1]
    switches = np.concatenate([[0, end], *(schedule.switches for schedule in schedules)])
    unit = max(times[0], _SHORTEST * end) / resolution
    curves = [_Curve(s, end, resolution) for s in schedules if not s.is_stepwise]
    nodes, lengths, breaks = [0.0], [], [0]
    for start, stop in pairwise(np.unique(switches[switches <= end])):
        first = min(times[np.searchsorted(times, start, side="right")], stop) - start
        first, age = max(first, _SHORTEST * end), 0.0
        while (now := nodes[-1]) < stop:
            length = step or unit * 2 ** np.floor(
                np.log2(max(first, age) / resolution / unit) + 1e-9
            )
            while (
                not step and length > _SHORTEST * end and any(c.bends(now, length) for c in curves)
            ):
                length /= 2
                first, age = resolution * length, 0.0
            if last := stop - now <= _STRETCH * length:
                # Rounded, so that phases of one duration share their factors.
                length = length if np.isclose(stop - now, length, 1e-10, 0) else _round(stop - now)
            nodes.append(stop if last else now + length)
            lengths.append(length)
            age += length
            if len(lengths) > _MOST_STEPS:
                raise InputError(
                    f"Reaching the time {end:g} takes over {_MOST_STEPS:,} steps. Check the units "
                    "of the times and of `step`, or give the loads fewer changes."
                )
        breaks.append(len(lengths))
    return Steps(np.array(nodes), np.array(lengths), np.array(breaks))


class _Curve:
    """A schedule that changes between its switches."""

    def __init__(self, schedule: Schedule, end: float, resolution: int) -> None:
        self._schedule, self._knots, self._end = schedule, schedule.table[0], end
        levels = schedule.at(np.append(np.linspace(0, end, 1009), self._knots[self._knots < end]))
        # 1% of the level's range at the usual resolution, and of second order like the scheme.
        self._tolerance = 0.16 / resolution**2 * max(np.ptp(levels), 1e-9 * abs(levels).max())

    def bends(self, start: float, length: float) -> bool:
        """Whether the level strays from a straight line over this step."""
        switches = self._schedule.switches
        stop = min(start + length, self._end, *switches[switches > start])
        knots = self._knots[slice(*np.searchsorted(self._knots, [start, stop], side="right"))]
        times = np.concatenate([start + (stop - start) * np.append(1e-6, _PROBES), knots, [stop]])
        levels = self._schedule.at(times)
        line = np.interp(times, times[[0, -1]], levels[[0, -1]])
        return bool(abs(levels - line).max() > self._tolerance)


def _round(length: float) -> float:
    return float(f"{length:.11e}")
