"""The keys that make a study's loads start, stop and vary in time."""

from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from learnreg_fem._errors import InputError
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.transient.schedule import Schedule
from learnreg_fem.study.file.keys import Number, Section


def _in_order(pairs: list[tuple[float, float]]) -> list[tuple[float, float]]:
    for (earlier, _), (later, _) in pairwise(pairs):
        if later <= earlier:
            raise InputError(f"The time {later:g} follows {earlier:g}. Give rising times.")
    return pairs


Time = Annotated[Number, Field(ge=0)]
Factors = Annotated[list[tuple[Time, Number]], Field(min_length=1), AfterValidator(_in_order)]


class Timing(Section):
    """When a point source acts, or all the sources and fluxes of a load."""

    start: Time | None = None
    stop: Time | None = None
    schedule: Factors | None = None
    ramp: bool | None = None

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        if self.schedule and (self.start, self.stop) != (None, None):
            raise InputError("Give either a schedule, or start and stop.")
        if self.stop is not None and self.stop <= (self.start or 0):
            raise InputError(f"stop is {self.stop:g}. Give a time after the start.")
        return self

    def timed(self, value: Any) -> Any:
        """`value` as a `Load` takes it. One that has a timing of its own keeps it."""
        if value is None or isinstance(value, Schedule):
            return value
        if self.schedule:
            return Schedule(dict(self.schedule), value, bool(self.ramp))
        if (self.start, self.stop) == (None, None):
            return value
        return Schedule({self.start or 0: 1.0} | ({self.stop: 0.0} if self.stop else {}), value)


class LoadTiming(Timing):
    """Dirichlet data have a schedule of their own, since a river stays when a pump stops."""

    dirichlet_schedule: Factors | None = None

    def applied_to(self, load: Load) -> Load:
        """`load` with these schedules."""
        held = Timing(schedule=self.dirichlet_schedule, ramp=self.ramp)
        return replace(
            load,
            source=self.timed(load.source),
            dirichlet={group: held.timed(value) for group, value in load.dirichlet.items()},
            neumann={group: self.timed(value) for group, value in load.neumann.items()},
            grip={group: self.timed(value) for group, value in load.grip.items()},
            point_sources=[(point, self.timed(value)) for point, value in load.point_sources],
        )
