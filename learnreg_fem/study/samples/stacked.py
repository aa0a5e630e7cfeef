"""Tables with a row for each sensor and load, as databases export them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import warn
from learnreg_fem.formats.tables import Table
from learnreg_fem.formats.tables.table import spellings
from learnreg_fem.formats.text import fold
from learnreg_fem.study.file.problem import Problem

LOAD = "\tload"
"""The column of each row's load, by its index, or -1. No load can have this name."""

# Where several columns could hold the readings, one with such a heading does.
_USUAL = ("value", "head", "drawdown", "temperature", "voltage", "measured")


def unstacked(problem: Problem, found: Table, read: Callable[[list[str]], Table]) -> Table | None:
    """The table with a column for each load, if `found` names the loads in one of its columns.

    `read` reads the file again, for other columns of numbers.
    """
    data, loads = problem.settings.data, [load.name for load in problem.settings.model.load]
    if (heading := _naming_loads(problem, found, loads)) is None:
        return None
    components = problem.observation.components if len(problem.model.components) > 1 else ()
    values = [f"value.{part}" for part in components] or [_value(problem, found)]
    # A sigma by which rows are judged is a quality, and no standard deviation.
    is_quality = data.valid and "sigma" in data.valid.names and not data.heading("sigma")
    table = read(values if is_quality else [*values, "sigma"])
    numbers = {fold(name): number for number, name in enumerate(loads)}
    which = np.array([numbers.get(fold(cell), -1) for cell in table.texts[heading]])
    if (foreign := which < 0).any():
        name = table.texts[heading][first := int(foreign.argmax())]
        warn(
            f"{table.path}, {table.row(first)}: the study has no load {name!r}, so "
            f"{foreign.sum()} such row(s) are passed over. {suggest(name, loads)}"
        )
    columns = {n: column for n, column in table.columns.items() if n not in (*values, "sigma")}
    headings = dict(table.headings)
    for number, names in enumerate(problem.columns):
        for name, value in zip(names, values, strict=True):
            for ours, theirs in ((name, value), (f"{name}.sigma", "sigma")):
                if theirs == value or theirs in table:
                    columns[ours] = np.where(which == number, table[theirs], np.nan)
                    headings[ours] = table.heading(theirs)
    return replace(table, columns=columns | {LOAD: which}, headings=headings)


def _naming_loads(problem: Problem, table: Table, loads: Sequence[str]) -> str | None:
    """The heading of the column that names most loads. A well may be named like its test."""
    stated, names = problem.settings.data.heading("load"), set(map(fold, loads))
    scores = {}
    for heading, cells in table.texts.items():
        share = np.mean([fold(cell) in names for cell in cells])
        if share and (not stated or fold(stated) in spellings(heading)):
            scores[heading] = spellings(heading)[1].startswith(("load", "test")), share
    best = [heading for heading in scores if scores[heading] == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{table.path}: both {best[0]!r} and {best[1]!r} name loads. Say which is meant under "
            f'[data], as in columns = {{ load = "{best[0]}" }}.'
        )
    return best[0] if best else None


def _value(problem: Problem, table: Table) -> str:
    """The column of the readings."""
    data = problem.settings.data
    if data.heading("value"):
        return "value"
    taken = {"sigma", "time", "z", fold(data.heading("sigma") or "")}
    free = [h for h in table.others if h not in table.texts and not taken & set(spellings(h))]
    usual = [heading for heading in table.others if spellings(heading)[1] in _USUAL]
    if len(likely := usual or free) != 1:
        raise InputError(
            f"{table.path} has a row for each load, but which column holds the readings? Say so "
            f'under [data], as in columns = {{ value = "{[*likely, "head"][0]}" }}.'
        )
    return likely[0]
