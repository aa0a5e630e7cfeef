"""Current and measurement patterns as a study gives them, and readings by their index."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.models import ElectrodeModel


def pattern(model: ElectrodeModel, given: Mapping[str, float] | Sequence[float]) -> Array:
    """A number for each electrode, from a list of them all or a table of those that are not 0."""
    if not isinstance(given, Mapping):
        if len(given) != len(model.electrodes):
            raise InputError(f"Give {len(model.electrodes)} numbers, not {len(given)}.")
        return np.array(given)
    row = np.zeros(len(model.electrodes))
    for key, value in given.items():
        label = model.domain.group(key).label
        if label not in model.electrodes:
            raise InputError(f"{key!r} is no electrode. {suggest(key, model.electrodes)}")
        row[model.electrodes.index(label)] = value
    return row


def measurement_patterns(model: ElectrodeModel, given: Any) -> Array:
    """The rows of `observation.patterns`."""
    each = np.eye(len(model.electrodes))
    if given == "adjacent":
        return each - np.roll(each, 1, axis=1)
    return each if given in (None, "potentials") else np.array([pattern(model, p) for p in given])


def indices(table: Table, count: int) -> Array:
    """The `reading` column: distinct whole numbers below `count`."""
    column, seen = table["reading"], set()
    for row, index in enumerate(column):
        place = f"{table.path}, {table.row(row)}: reading {index:g}"
        if not (0 <= index < count and index == int(index)):
            raise InputError(
                f"{place} is no measurement pattern. They count from 0 to {count - 1}."
            )
        if index in seen:
            raise InputError(f"{place} is listed twice. Remove one row.")
        seen.add(index)
    return column.astype(int)
