"""Readings that are known by their position: single sensors, and whole fields."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table, Wanted, read_table
from learnreg_fem.formats.text import AXES
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.base import Instrument, Recording
from learnreg_fem.study.samples.readings import sensors
from learnreg_fem.study.samples.stacked import LOAD

# Sensors that span less of the mesh than this may be in another unit.
_HUDDLED = 1 / 50
# With fewer rows for each node than this, a table is hardly a field.
_SPARSE = 1 / 10


class Sensors(Instrument):
    """Each row is read where it lies. A row's place is its value of each of `keys`."""

    keys: Sequence[str] = AXES

    @property
    def needed_keys(self) -> Sequence[str]:
        """A coordinate that is the same all over the mesh may be left out."""
        return [*self.problem.extent.varying, *self.keys[3:]]

    def places(self, table: Table) -> Array:
        """A row for each of the table's: its position in three coordinates, then other `keys`."""
        return self.problem.extent.positions(table)

    def observation_at(self, problem: Problem, places: Array) -> Observation:
        """What reads the state of `problem` at such `places`."""
        return problem.observation_at(places)

    def observe(self, table: Table, names: list[str]) -> tuple[Observation, Array, Array | None]:
        """Rows without readings are points too, if they lie on the mesh, so as to be predicted."""
        places, given = self.places(table), np.array([table[name] for name in names])
        kept = np.flatnonzero(self._on_mesh(table, places[:, :3], given[: len(self.names)]))
        places, given, points = places[kept], given[:, kept], np.arange(len(kept))
        if LOAD in table:
            places, given, points = _shared(places, given, table[LOAD][kept])
        # Rounding then does not depend on the order of the rows.
        order = np.lexsort([*given, *places.T[::-1][:-3], *places.T[:3]])
        rows = np.full(len(table[names[0]]), -1)
        rows[kept] = np.argsort(order)[points]
        return self.observation_at(self.problem, places[order]), given[:, order], rows

    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """The rows of `simulate.points`."""
        problem, settings = self.problem, self.problem.settings
        if settings.simulate.points is None:
            raise InputError(
                f"{problem.path}: simulate.points: Missing. Name a table of the sensors' "
                'coordinates, as in points = "sensors.csv".'
            )
        wanted = Wanted(self.keys, renamed=settings.data.columns, texts=True)
        table = read_table(settings.simulate.points, wanted)
        sensors(problem, table)
        keys = table.texts | {key: table[key] for key in self.needed_keys}
        return keys, self.observation_at(fine, self.places(table))

    def _on_mesh(self, table: Table, points: Array, readings: Array) -> Array:
        extent = self.problem.extent
        outside = extent.outside(points)
        if (bad := outside & ~np.isnan(readings).all(axis=0)).any():
            raise InputError(
                f"{extent.report(table, points, bad)} Correct or remove them."
                f"{extent.hint(points, slack=5)}"
            )
        if outside.any():
            warn(f"{extent.report(table, points, outside)} They have no readings, and get none.")
        # A mesh that the study makes is meant to reach far beyond its wells.
        huddled = np.ptp(points, axis=0).max() < _HUDDLED * extent.size
        if huddled and self.problem.settings.mesh.file and (hint := extent.units_hint(points, 5)):
            warn(f"{table.path}:{hint}")
        return ~outside


class Field(Sensors):
    """The rows are matched or interpolated to the nodes that the problem observes."""

    def observe(self, table: Table, names: list[str]) -> tuple[Observation, Array, None]:
        """Nodes far from every row are missing readings."""
        values = self.problem.reading_sites.values(table, names)
        if (count := len(table[names[0]])) < _SPARSE * values.shape[1]:
            warn(
                f"{table.path}: {count} rows are interpolated to {values.shape[1]} nodes. "
                'For single sensors, set kind = "points" under [observation].'
            )
        return self.problem.observation, values, None

    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """The observed nodes, unless there are `simulate.points`."""
        if self.problem.settings.simulate.points:
            return super().layout(fine)
        points = self.problem.reading_sites.points
        return self.problem.extent.columns(points), fine.observation_at(points)

    def at_rows(self, recording: Recording, fitted: Array, m: Array) -> Array:
        """The state at the rows' own positions, and NaN outside the mesh."""
        problem, loads = self.problem, recording.loads
        coefficient, points = problem.space.physical(m), self.places(recording.readings.table)
        inside = ~problem.extent.outside(points)
        values = np.full((len(self.names), len(points)), np.nan)
        values[:, inside] = problem.predict(
            problem.observation_at(points[inside]), coefficient, loads
        )
        if recording.reference is not None or problem.settings.observation.drift:
            # Their share is known only where the misfit looks.
            share = fitted - problem.predict(problem.observation, coefficient, loads)
            values += share[:, KDTree(problem.reading_sites.points).query(points)[1]]
        return values


def _shared(places: Array, given: Array, loads: Array) -> tuple[Array, Array, Array]:
    """One point for the rows of different loads at one place: the points, readings and rows.

    A load that was read twice at a place has two points there.
    """
    seen: dict[tuple[float, ...], int] = {}
    repeats = np.zeros(len(loads))
    for row, key in enumerate(map(tuple, np.column_stack([places, loads]).tolist())):
        repeats[row] = seen[key] = seen.get(key, -1) + 1
    distinct, points = np.unique(np.column_stack([places, repeats]), axis=0, return_inverse=True)
    merged = np.full((len(distinct), len(given)), np.nan)
    np.fmax.at(merged, points, given.T)
    return distinct[:, :-1], merged.T, points
