"""Values of a load that vary in time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load


@dataclass(frozen=True, eq=False)
class Schedule:
    """A value in a `Load` that varies in time: a level, times `shape`.

    `levels` maps times to levels. Each holds until the next, or with `ramp` changes steadily into
    it, and the level is zero before the first: `{0: 0.3, 3600: 0}` is a pump that runs for an
    hour. `levels` may also be a smooth function of the time. `shape` is any value that the load
    takes in this place, such as a function of coordinates.
    """

    levels: Mapping[float, float] | Callable[[float], float]
    shape: Any = 1.0
    ramp: bool = False

    def __post_init__(self) -> None:
        self.table  # noqa: B018

    @cached_property
    def table(self) -> Array:
        """The times in order, and their levels. A function has none."""
        if callable(self.levels):
            return np.empty((2, 0))
        try:
            times, _ = table = np.array(sorted(self.levels.items()), dtype=float).T
            if table.ndim == 2 and np.isfinite(table).all() and times[0] >= 0:
                return table
        except (AttributeError, TypeError, ValueError):
            pass
        raise InputError(
            f"The schedule has the levels {self.levels!r}. Give a function of time, or map times "
            "from 0 on to finite numbers, like {0: 0.3, 3600: 0}."
        )

    @property
    def switches(self) -> Array:
        """The times at which the level jumps."""
        times, levels = self.table[:, :1] if self.ramp else self.table
        return times[np.diff(levels, prepend=0) != 0]

    @property
    def is_stepwise(self) -> bool:
        """Whether the level is constant between the switches."""
        return not (self.ramp or callable(self.levels))

    def at(self, times: Array) -> Array:
        """The levels at `times`. At a switch, that is the level before it."""
        if callable(self.levels):
            found = np.array([self.levels(float(time)) for time in times], dtype=float)
            if found.shape != times.shape or not np.isfinite(found).all():
                raise InputError("A schedule's function must give one finite number at each time.")
            return found
        knots, levels = self.table
        if self.ramp:
            return np.where(times > knots[0], np.interp(times, knots, levels), 0)
        return np.append(0, levels)[np.searchsorted(knots, times)]


def schedules_of(load: Load) -> list[Schedule]:
    """The distinct schedules in a load."""
    values = [load.source, *load.dirichlet.values(), *load.neumann.values(), *load.grip.values()]
    values += [*load.parameters.values(), *(value for _, value in load.point_sources)]
    return list(dict.fromkeys(value for value in values if isinstance(value, Schedule)))


def split(load: Load) -> Iterator[tuple[Schedule | None, Load]]:
    """Loads without schedules, of which `load` is the sum: the constant part, then one for each.

    All parts hold the same groups, and have the shapes of scheduled parameters.
    """
    for schedule in (None, *schedules_of(load)):
        yield schedule, _part(load, schedule)


def _part(load: Load, schedule: Schedule | None) -> Load:
    def share(value: Any) -> Any:
        if (value if isinstance(value, Schedule) else None) is schedule:
            return _shape(value)
        return dict.fromkeys(_shape(value), 0.0) if isinstance(_shape(value), Mapping) else 0.0

    return replace(
        load,
        source=share(load.source),
        dirichlet={group: share(value) for group, value in load.dirichlet.items()},
        neumann={group: share(value) for group, value in load.neumann.items()},
        grip={group: share(value) for group, value in load.grip.items()},
        point_sources=[(point, share(value)) for point, value in load.point_sources],
        parameters={name: _shape(value) for name, value in load.parameters.items()},
    )


def _shape(value: Any) -> Any:
    return value.shape if isinstance(value, Schedule) else value
