"""All that differs between kinds of readings: how they are read, weighed and written."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.formats.tables import Table, find_table
from learnreg_fem.misfit.known import Known
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.reference import doubt_about
from learnreg_fem.study.samples.readings import (
    Readings,
    check_columns,
    check_renaming,
    headings,
    read_columns,
    sigma_columns,
)
from learnreg_fem.study.samples.stacked import LOAD


@dataclass(frozen=True)
class Recording:
    """One specimen's `readings` under its `loads`, and the `known` values of its coefficients.

    `reference` is laid out like the readings' values.
    """

    loads: list[Load]
    readings: Readings
    reference: Array | None
    known: list[Known]


class Instrument(ABC):
    """From a study's tables to the arguments of a misfit, and from predictions back to tables.

    Its methods are collective over the ranks that share the mesh.
    """

    keys: Sequence[str]
    """The columns that say where a row was read."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.names = problem, headings(problem)
        parts = problem.observation.components
        factors = [problem.extent.frame.factor(part) for _ in problem.columns for part in parts]
        self._factors = np.array(factors)[:, None]
        check_renaming(problem, self.keys)

    def find(self, folder: Path, stem: str) -> Path | None:
        """The file of readings called `stem`."""
        return find_table(folder, stem)

    def table(self, path: Path) -> Table:
        """A file's `keys`, and a column for each of `names`, in the file's own units."""
        return read_columns(self.problem, path, self.keys)

    @abstractmethod
    def observe(self, table: Table, names: list[str]) -> tuple[Observation, Array, Array | None]:
        """Where the table was read, its columns `names` there, and `Readings.rows`."""

    @abstractmethod
    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """The `keys` of a simulated table, and what reads its rows on the mesh of `fine`."""

    def read(self, path: Path) -> Readings:
        """A file's readings, at the points where the problem observes."""
        table, names = self.table(path), self.names
        sigmas = {
            name: found[0]
            for name, choices in sigma_columns(self.problem).items()
            if (found := [choice for choice in choices if choice in table])
        }
        check_columns(table, self.needed_keys, names, sigmas)
        observation, values, rows = self.observe(table, [*names, *sigmas.values()])
        sigma = np.full_like(values[: len(names)], np.nan)
        for (name, column), row in zip(sigmas.items(), values[len(names) :], strict=True):
            # Extrapolation may undershoot.
            least = np.fmin.reduce(np.where(table[column] > 0, table[column], np.nan))
            sigma[names.index(name)] = np.maximum(row, least)
        scaled = self._factors * values[: len(names)], np.abs(self._factors) * sigma
        return Readings(table, observation, *scaled, rows)

    @property
    def needed_keys(self) -> Sequence[str]:
        """Those of `keys` that a table must have."""
        return self.keys

    def times(self, readings: Readings) -> Array | None:
        """The time of each point of `readings`, if they have one."""
        return None

    def checked(self, recording: Recording) -> Recording:
        """The recording as it is to be fitted. What only its parts together show is raised here."""
        readings, problem = recording.readings, self.problem
        if recording.reference is not None:
            expected = problem.predict(readings.observation, problem.initial, recording.loads)
            if doubt := doubt_about(recording.reference, expected, self.names):
                warn(f"{readings.table.path}: its reference {doubt}.")
        return recording

    def knows_noise(self, recording: Recording) -> bool:
        """Whether `arguments` weighs by true standard deviations, even if it is given none."""
        stated = self.problem.settings.observation.noise is not None
        return stated or bool(np.isfinite(recording.readings.sigma).any())

    def sigma(self, recording: Recording, noise: Mapping[str, float] | None) -> Array:
        """Each reading's standard deviation: its own, or else its column's `noise`.

        Without that it is the study's, the median of those that are given, or 1.
        """
        own = recording.readings.sigma
        usual: Any = self.problem.settings.observation.noise
        if noise is not None:
            usual = np.array([[noise[name]] for name in self.names])
        elif usual is None:
            usual = np.nanmedian(own) if np.isfinite(own).any() else 1.0
        return np.where(np.isnan(own), usual, own)

    def arguments(self, recording: Recording, noise: Mapping[str, float] | None) -> dict[str, Any]:
        """The arguments of the recording's `Misfit`, by name."""
        readings, reference = recording.readings, recording.reference
        values = readings.own_part(readings.values)
        reference = None if reference is None else readings.own_part(reference)
        drift = [values if reference is None else reference]
        return {
            "observation": readings.observation,
            "loads": recording.loads,
            "readings": values,
            "sigma": readings.own_part(self.sigma(recording, noise)),
            "reference": reference,
            "nuisance": drift if self.problem.settings.observation.drift else [],
            "known": recording.known,
        }

    def at_rows(self, recording: Recording, fitted: Array, m: Array) -> Array:
        """What the unknowns `m` give at the table's rows. At the points, they give `fitted`."""
        rows = recording.readings.rows
        assert rows is not None
        return np.where(rows >= 0, fitted[:, rows], np.nan)

    def simulated(self, keys: Mapping[str, Array], values: Array) -> dict[str, Array]:
        """The columns of a file that `read` reads as `values`, at the `keys` of `layout`."""
        columns = dict(keys) | dict(zip(self.names, values / self._factors, strict=True))
        return {self.problem.settings.data.heading(n) or n: c for n, c in columns.items()}

    def predicted(self, table: Table, values: Array) -> dict[str, Array]:
        """The columns of a file like the measured `table`, with `values` in all its rows."""
        found = dict(zip(self.names, values / self._factors, strict=True))
        if LOAD in table:
            by_load = np.reshape(
                list(found.values()), (len(self.problem.columns), -1, len(values.T))
            )
            own = by_load[table[LOAD], :, np.arange(len(values.T))].T
            own = np.where(table[LOAD] >= 0, own, np.nan)
            found = dict(zip(self.problem.columns[0], own, strict=True))
        return table.texts | {
            table.heading(name): found.get(name, column)
            for name, column in table.columns.items()
            if name in found or name in self.keys
        }
