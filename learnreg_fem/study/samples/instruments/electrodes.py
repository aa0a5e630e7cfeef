"""Voltages, each known by the index of its measurement pattern."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.study.file.electrodes import indices
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.base import Instrument


class Electrodes(Instrument):
    """A table has a row for each measurement pattern, and a column for each drive."""

    keys = ("reading",)

    def observe(self, table: Table, names: list[str]) -> tuple[Observation, Array, Array]:
        """Patterns that the table leaves out are missing readings."""
        observation = self.problem.observation
        values = np.full((len(names), len(observation.points)), np.nan)
        rows = indices(table, values.shape[1])
        values[:, rows] = [table[name] for name in names]
        return observation, values, rows

    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """Every pattern."""
        return {"reading": np.arange(len(fine.observation.points))}, fine.observation

    def predicted(self, table: Table, values: Array) -> dict[str, Array]:
        """The indices are whole numbers."""
        index = {table.heading("reading"): table["reading"].astype(int)}
        return index | super().predicted(table, values) | index
