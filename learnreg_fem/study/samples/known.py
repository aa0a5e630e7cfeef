"""`known.csv`: the coefficient at a few points, such as boreholes."""

from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table, Wanted, read_table, without_marks
from learnreg_fem.formats.text import AXES
from learnreg_fem.misfit.known import Known
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.coefficients import headings
from learnreg_fem.study.samples.readings import sensors


def read_known(problem: Problem, path: Path) -> tuple[list[Known], Table]:
    """The values of each coefficient that has any, and the table. Empty cells are not known."""
    data, names = problem.settings.data, headings(problem)
    sigmas = [*(f"{name}.sigma" for name in names), "sigma"]
    table = read_table(path, Wanted([*AXES, *names, *sigmas], renamed=data.columns))
    table = without_marks(table, [*names, *sigmas], data.no_data, positive=False)
    if not any(name in table for name in names):
        table[names[0]]
    found = []
    for name, column in zip(problem.names, names, strict=True):
        if column not in table or np.isnan(table[column]).all():
            continue
        rows = table.select(~np.isnan(table[column]))
        sigma = rows.columns.get(f"{column}.sigma", rows.columns.get("sigma"))
        _check(problem, rows, name, rows[column], sigma)
        points = sensors(problem, rows)[:, : len(problem.extent.axes)]
        found.append(Known(points, rows[column], sigma, name))
    return found, table


def _check(problem: Problem, table: Table, name: str, values: Array, sigma: Array | None) -> None:
    lower, upper = problem.bounds(name)
    is_log = problem.space.transforms[problem.names.index(name)] == "log"
    for bad, complaint in (
        (is_log & (values <= 0), "has no logarithm. Give the coefficient in physical units"),
        (
            (values < lower) | (values > upper),
            f"is outside the bounds [{lower:g}, {upper:g}]. Check its unit, or widen them",
        ),
        (
            np.array(sigma, float) <= 0,
            "needs a positive sigma. Correct it, or leave its cell empty",
        ),
    ):
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{table.path}, {table.row(row)}: {values[row]:g} {complaint}.")
