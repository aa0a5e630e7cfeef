"""Readings as tables: `measured.csv` and `predicted.csv`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import Mistakes, warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table, Wanted, read_table
from learnreg_fem.formats.text import AXES
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.study.file import electrodes
from learnreg_fem.study.file.problem import Problem


@dataclass(frozen=True)
class Readings:
    """`values` and their `sigma`, of shape (columns, points of `observation`), NaN if not given.

    They are whole on every rank.
    """

    table: Table
    observation: Observation
    values: Array
    sigma: Array

    def own_part(self, whole: Array) -> Array:
        """An array laid out like `values`, as this rank's misfit takes it."""
        loads = len(whole) // len(self.observation.components)
        return self.observation.scatter(whole).reshape(loads, *self.observation.shape)


def headings(problem: Problem) -> list[str]:
    """The column of each load and component."""
    return [name for names in problem.columns for name in names]


def read_readings(problem: Problem, path: Path) -> Readings:
    """A table's readings, at the points where the problem observes."""
    names = headings(problem)
    # A component's own standard deviation comes before its load's.
    choices = {
        name: [f"{name}.sigma", f"{load.name}.sigma"]
        for load, names in zip(problem.settings.model.load, problem.columns, strict=True)
        for name in names
    }
    by_index = problem.settings.observation_kind == "electrodes"
    sigma_names = [name for two in choices.values() for name in two]
    table = read_table(path, Wanted([*(["reading"] if by_index else AXES), *names, *sigma_names]))
    sigmas = {n: found[0] for n in names if (found := [c for c in choices[n] if c in table])}
    _check_columns(table, ["reading"] if by_index else problem.extent.axes, names, sigmas)
    observation, values = _observed(problem, table, [*names, *sigmas.values()])
    sigma = np.full_like(values[: len(names)], np.nan)
    for (name, column), row in zip(sigmas.items(), values[len(names) :], strict=True):
        # Extrapolation may undershoot.
        sigma[names.index(name)] = np.maximum(row, np.fmin.reduce(table[column]))
    return Readings(table, observation, values[: len(names)], sigma)


def _observed(problem: Problem, table: Table, names: list[str]) -> tuple[Observation, Array]:
    kind, given = problem.settings.observation_kind, np.array([table[name] for name in names])
    if kind == "points":
        points = sensors(problem, table)
        # Rounding then does not depend on the order of the rows.
        order = np.lexsort([*given, *points.T])
        return problem.observation_at(points[order]), given[:, order]
    if kind == "electrodes":
        values = np.full((len(names), len(problem.observation.points)), np.nan)
        values[:, electrodes.indices(table, values.shape[1])] = given
        return problem.observation, values
    values = problem.reading_sites.values(table, names)
    if given.shape[1] < values.shape[1] / 10:
        warn(
            f"{table.path}: {given.shape[1]} rows are interpolated to {values.shape[1]} nodes. "
            'For single sensors, set kind = "points" under [observation].'
        )
    return problem.observation, values


def sensors(problem: Problem, table: Table) -> Array:
    """The table's positions, all of which must lie on the mesh."""
    extent = problem.extent
    points = extent.positions(table)
    if (outside := extent.outside(points)).any():
        raise InputError(
            f"{extent.report(table, points, outside)} Correct or remove them."
            f"{extent.units_hint(points, slack=5)}"
        )
    if np.ptp(points, axis=0).max() < extent.size / 50 and (hint := extent.units_hint(points, 5)):
        warn(f"{table.path}:{hint}")
    return points


def _check_columns(
    table: Table, keys: Sequence[str], names: list[str], sigmas: dict[str, str]
) -> None:
    mistakes = Mistakes()
    for name in (*keys, *names):
        with mistakes.noting():
            table[name]
    for name, column in sigmas.items():
        if name in table and (bad := (table[column] <= 0) & ~np.isnan(table[name])).any():
            mistakes.append(
                f"{table.path}, {table.row(int(bad.argmax()))}, column {column!r}: a standard "
                "deviation must be positive. Correct it, or leave the cell empty."
            )
    mistakes.raise_any()
    empty = [name for name in names if np.isnan(table[name]).all()]
    if empty == names:
        raise InputError(f"{table.path} holds no readings: {', '.join(empty)} are empty.")
    if empty:
        warn(f"{table.path} has no readings of {', '.join(empty)}.")
