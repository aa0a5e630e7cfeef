"""Readings as tables: `measured.csv` and `reference.csv`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import Mistakes, warn
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table, Wanted, read_table, without_marks
from learnreg_fem.formats.tables.table import is_naming, spellings
from learnreg_fem.formats.text import fold
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.stacked import unstacked

# Before the name of a column that `data.valid` uses. No load can have such a name.
_JUDGED = "\tvalid "


@dataclass(frozen=True)
class Readings:
    """`values` and their `sigma`, of shape (columns, points of `observation`), NaN if not given.

    They are whole on every rank, and in the model's units. `rows` has the point of each of the
    table's rows, or -1; it is None where the rows were interpolated.
    """

    table: Table
    observation: Observation
    values: Array
    sigma: Array
    rows: Array | None = None

    def own_part(self, whole: Array) -> Array:
        """An array laid out like `values`, as this rank's misfit takes it."""
        loads = len(whole) // len(self.observation.components)
        return self.observation.scatter(whole).reshape(loads, *self.observation.shape)

    @property
    def labels(self) -> list[str] | None:
        """The name of each point, such as a well's, if the table has a column of them."""
        if self.rows is None:
            return None
        points, first = np.unique(self.rows, return_index=True)
        if (points >= 0).sum() < self.values.shape[1]:
            return None
        choices = [
            (is_naming(heading), len(set(column[first])), list(column[first[points >= 0]]))
            for heading, column in self.table.texts.items()
            if any(column) and not spellings(heading)[1].startswith(("load", "test"))
        ]
        return max(choices)[2] if choices else None


def headings(problem: Problem) -> list[str]:
    """The column of each load and component."""
    return [name for names in problem.columns for name in names]


def sigma_columns(problem: Problem) -> dict[str, list[str]]:
    """For each column, those that may hold its standard deviation, the nearest first."""
    shared = ["sigma"] if problem.settings.data.heading("sigma") else []
    return {
        name: [f"{name}.sigma", f"{load.name}.sigma", *shared]
        for load, names in zip(problem.settings.model.load, problem.columns, strict=True)
        for name in names
    }


def check_renaming(problem: Problem, keys: Sequence[str]) -> None:
    """Raise if `data.columns` renames a column that no table of the study has."""
    known = [*keys, *headings(problem), "load", "value", "sigma", "coefficient", "region", "side"]
    known += [f"value.{part}" for part in problem.observation.components]
    known += [f"coefficient.{name}" for name in problem.names]
    loads = [load.name for load in problem.settings.model.load]
    allowed = {*map(fold, known), *(fold(f"{name}.sigma") for name in (*known, *loads))}
    Mistakes(
        f"{problem.path}: data.columns: The study has no column {name!r}. Put its own names on "
        f"the left, and the tables' on the right. {suggest(name, known[: len(keys) + 30])}"
        for name in problem.settings.data.columns or ()
        if fold(name) not in allowed
    ).raise_any()


def read_columns(problem: Problem, path: Path, keys: Sequence[str]) -> Table:
    """A table's `keys`, such as coordinates, and a column for each load and component.

    Marks for no data and the readings of rows that are not `data.valid` become NaN.
    """
    data, names = problem.settings.data, headings(problem)
    sigmas = [name for choices in sigma_columns(problem).values() for name in choices]
    judged = {_JUDGED + name: name for name in (data.valid.names if data.valid else ())}

    def read(columns: list[str]) -> Table:
        renamed = (data.columns or {}) | judged
        return read_table(path, Wanted([*keys, *columns, *judged], renamed=renamed, texts=True))

    table = read([*names, *sigmas])
    if not any(name in table for name in names):
        table = unstacked(problem, table, read) or table
    valid = _valid(problem, table)
    columns = {
        name: np.where(valid, column, np.nan) if name in names else column
        for name, column in table.columns.items()
        if name not in judged
    }
    if "time" not in keys and any("time" in spellings(heading) for heading in table.others):
        warn(
            f"{path} has a column 'time', which a steady model passes over: all rows count as "
            'readings of one steady state. For curves, use kind = "transient-darcy" or '
            '"transient-heat".'
        )
    table = without_marks(replace(table, columns=columns), [*names, *sigmas], data.no_data)
    return _without_lost_rows(table, keys, names)


def check_columns(
    table: Table, keys: Sequence[str], names: list[str], sigmas: dict[str, str]
) -> None:
    """Raise unless the table has its `keys` and some readings, with positive `sigmas`."""
    mistakes = Mistakes()
    for name in (*keys, *names):
        with mistakes.noting():
            table[name]
    for name, column in sigmas.items():
        if name in table and (bad := (table[column] <= 0) & ~np.isnan(table[name])).any():
            mistakes.append(
                f"{table.path}, {table.row(int(bad.argmax()))}, column {table.heading(column)!r}: "
                "a standard deviation must be positive. Correct it, or leave the cell empty."
            )
    mistakes.raise_any()
    empty = [name for name in names if np.isnan(table[name]).all()]
    if empty == names:
        raise InputError(f"{table.path} holds no readings: {', '.join(empty)} are empty.")
    if empty:
        warn(f"{table.path} has no readings of {', '.join(empty)}, so these are only predicted.")


def sensors(problem: Problem, table: Table) -> Array:
    """The table's positions, all of which must lie on the mesh."""
    extent = problem.extent
    points = extent.positions(table)
    if (outside := extent.outside(points)).any():
        raise InputError(
            f"{extent.report(table, points, outside)} Correct or remove them."
            f"{extent.hint(points, slack=5)}"
        )
    return points


def _valid(problem: Problem, table: Table) -> Array:
    """Whether each row passes `data.valid`, whose names are the file's headings or ours."""
    if (formula := problem.settings.data.valid) is None:
        return np.array(True)
    columns = {fold(name): column for name, column in table.columns.items()}
    variables = {n: table.columns.get(_JUDGED + n, columns.get(n)) for n in formula.names}
    for name in (name for name, column in variables.items() if column is None):
        # A table with nothing but readings, such as a simulated one, has no failed rows.
        if not table.others:
            return np.array(True)
        raise InputError(
            f"{table.path} has no column {name!r}, which data.valid uses. Its other columns are: "
            f"{', '.join(table.others[:30])}. Correct the formula."
        )
    valid = np.nan_to_num(formula.evaluate(variables)) != 0
    if not valid.any():
        raise InputError(f"{table.path}: no row passes data.valid, {formula.text!r}. Check both.")
    return valid


def _without_lost_rows(table: Table, keys: Sequence[str], names: list[str]) -> Table:
    """A row that has neither a place nor a reading says nothing."""
    places, readings = ([table[n] for n in some if n in table] for some in (keys, names))
    if not places or not readings:
        return table
    lost = ~(np.abs(places) < 1e29).all(axis=0) & np.isnan(readings).all(axis=0)
    return table.select(~lost) if not lost.all() else table
