"""Readings of a transient model, each known by its position and its time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table, Wanted, read_table
from learnreg_fem.formats.text import AXES
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.misfit.transient.correlation import SHARE_OF_ESTIMATED
from learnreg_fem.misfit.transient.observations import CurveObservation
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.base import Recording
from learnreg_fem.study.samples.instruments.positions import Sensors
from learnreg_fem.study.samples.readings import Readings, sensors

# Times whose first is nearer than this share of the last are most likely read off a clock.
_LATE = 0.99
# A sensor within this share of the mesh's size of a source is the same well.
_SAME_WELL = 1e-5
# A load whose readings are below this share of the strongest one's is down to the loggers' noise.
_WEAKEST = 0.2


class Curves(Sensors):
    """Each row is read where and when it lies, be it a logger's or a camera's."""

    keys = (*AXES, "time")

    def places(self, table: Table) -> Array:
        """The position in three coordinates, then the time."""
        times = table["time"]
        if (bad := ~np.isfinite(times)).any():
            raise InputError(f"{table.path}, {table.row(int(bad.argmax()))}: Add the missing time.")
        if times.max() <= 0 or _LATE * times.max() < times.min() < times.max():
            raise InputError(
                f"{table.path}: the times run from {times.min():.12g} to {times.max():.12g}. "
                "Count them from the start of each load, at zero."
            )
        return np.column_stack([super().places(table), times])

    def times(self, readings: Readings) -> Array:
        """The time of each of the observation's points."""
        assert isinstance(readings.observation, CurveObservation)
        return readings.observation.times

    def sigma(self, recording: Recording, noise: Mapping[str, float] | None) -> Array:
        """Where nothing is known, errors are the model's, and grow with each load's readings."""
        values = recording.readings.values
        if noise is not None or self.knows_noise(recording):
            return super().sigma(recording, noise)
        sizes = np.sqrt(np.nansum(values**2, axis=1) / np.isfinite(values).sum(axis=1).clip(1))
        sizes = np.where(sizes > 0, sizes / (sizes.max() or 1), 1).clip(_WEAKEST)
        return np.broadcast_to(sizes[:, None], values.shape)

    def arguments(self, recording: Recording, noise: Mapping[str, float] | None) -> dict[str, Any]:
        """Such a sigma is no stated one, though the misfit cannot tell."""
        arguments, readings = super().arguments(recording, noise), recording.readings
        stated = self.problem.settings.observation.correlation is not None
        if noise is None and not (stated or self.knows_noise(recording)):
            arguments["observation"] = CurveObservation(
                self.problem.model,
                readings.observation.points,
                self.times(readings),
                components=readings.observation.components,
                correlation=SHARE_OF_ESTIMATED,
            )
        return arguments

    def checked(self, recording: Recording) -> Recording:
        """Warn of readings in a pumped well."""
        readings, problem = recording.readings, self.problem
        shape = (len(recording.loads), -1, readings.values.shape[1])
        present = ~np.isnan(readings.values).reshape(shape)
        for load, rows in zip(recording.loads, present.any(axis=1), strict=True):
            points = readings.observation.points[rows]
            for at, _ in load.point_sources if problem.domain.dimension > 1 else ():
                gaps = abs(points[:, : len(at)] - at[: points.shape[1]]).max(axis=1)
                if (gaps < _SAME_WELL * problem.extent.size).any():
                    warn(
                        f"{readings.table.path}: {load.name!r} has readings at its own source "
                        f"{list(at)}, where the model's value depends on the mesh. Leave the "
                        "pumped well out."
                    )
        return recording

    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """The rows of `simulate.points`, or else its sensors or the nodes at `simulate.times`."""
        problem, settings = self.problem, self.problem.settings
        if (times := settings.simulate.times) is None:
            if settings.simulate.points is None:
                raise InputError(
                    f"{problem.path}: simulate.times: Missing. List the times of the readings, or "
                    "name a table of their coordinates and times in simulate.points."
                )
            return super().layout(fine)
        points, names = problem.reading_sites.points, {}
        if settings.simulate.points:
            wanted = Wanted(AXES, renamed=settings.data.columns, texts=True)
            table = read_table(settings.simulate.points, wanted)
            points, names = sensors(problem, table), table.texts
        columns = names | problem.extent.columns(points)
        keys = {name: np.repeat(column, len(times)) for name, column in columns.items()}
        keys["time"] = np.tile(times, len(points))
        places = np.column_stack([points.repeat(len(times), axis=0), keys["time"]])
        return keys, fine.observation_at(places)
