"""Readings as tables: `measured.csv` and `predicted.csv`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.observations import Observation
from learnreg_fem.study.formula import AXES
from learnreg_fem.study.mistakes import Mistakes, warn
from learnreg_fem.study.problem import Problem
from learnreg_fem.study.tables import Table, Wanted, read_table


@dataclass(frozen=True)
class Readings:
    """`values` and their `sigma`, of shape (columns, points of `observation`), NaN if not given.

    They are whole on every rank.
    """

    table: Table
    observation: Observation
    values: Array
    sigma: Array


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
    table = read_table(path, Wanted([*AXES, *names, *(c for two in choices.values() for c in two)]))
    sigmas = {n: found[0] for n in names if (found := [c for c in choices[n] if c in table])}
    _check_columns(table, [*problem.extent.axes, *names], sigmas)
    wanted = [*names, *sigmas.values()]
    if problem.settings.observation.kind == "points":
        points, values = sensors(problem, table), np.array([table[name] for name in wanted])
        order = np.lexsort([*values, *points.T])
        observation, values = problem.observation_at(points[order]), values[:, order]
    else:
        observation, values = problem.observation, problem.reading_sites.values(table, wanted)
        if len(table[names[0]]) < values.shape[1] / 10:
            warn(
                f"{path}: {len(table[names[0]])} rows are interpolated to {values.shape[1]} nodes. "
                'For single sensors, set kind = "points" under [observation].'
            )
    sigma = np.full_like(values[: len(names)], np.nan)
    for (name, column), row in zip(sigmas.items(), values[len(names) :], strict=True):
        # Extrapolation may undershoot.
        sigma[names.index(name)] = np.maximum(row, np.fmin.reduce(table[column]))
    return Readings(table, observation, values[: len(names)], sigma)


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


def predicted_columns(
    problem: Problem, readings: Readings, coefficient: Any, loads: Sequence[Load]
) -> dict[str, Array]:
    """The model's readings in the rows of the measured table; NaN outside the mesh."""
    table, names = readings.table, headings(problem)
    points = problem.extent.positions(table)
    inside = ~problem.extent.outside(points)
    values = np.full((len(names), len(points)), np.nan)
    values[:, inside] = problem.predict(problem.observation_at(points[inside]), coefficient, loads)
    columns = table.columns | dict(zip(names, values, strict=True))
    return {name: column for name, column in columns.items() if name in (*AXES, *names)}


def _check_columns(table: Table, names: list[str], sigmas: dict[str, str]) -> None:
    mistakes = Mistakes()
    for name in names:
        with mistakes.noting():
            table[name]
    for name, column in sigmas.items():
        if name in table and (bad := (table[column] <= 0) & ~np.isnan(table[name])).any():
            mistakes.append(
                f"{table.path}, {table.row(int(bad.argmax()))}, column {column!r}: a standard "
                "deviation must be positive. Correct it, or leave the cell empty."
            )
    mistakes.raise_any()
    measured = [name for name in names if name not in AXES]
    empty = [name for name in measured if np.isnan(table[name]).all()]
    if empty == measured:
        raise InputError(f"{table.path} holds no readings: {', '.join(empty)} are empty.")
    if empty:
        warn(f"{table.path} has no readings of {', '.join(empty)}.")
