"""Current and measurement patterns as a study gives them, and readings by their index."""

import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import placing
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Table
from learnreg_fem.formats.tables.matrices import read_matrices, trimmed
from learnreg_fem.formats.text import keyword
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.models import ElectrodeModel
from learnreg_fem.models.tank.protocol import pairs
from learnreg_fem.study.file.conflicts import look_up
from learnreg_fem.study.file.values import beside

# A study with one of these is calibrated unless it says otherwise. Earlier ones have none.
_OF_TANKS = (
    ("mesh", "electrodes"),
    ("model", "drive"),
    ("observation", "driven"),
    ("observation", "counted_from"),
    ("data", "variable"),
)
# Of a drive's range, which its own electrodes set. That is about 1% of its smallest reading.
_SIMULATED_NOISE = 1e-4


def completed(raw: dict[str, Any], path: Path, domain: Domain | None) -> dict[str, Any]:
    """The tables of the study at `path`, with what a tank's keys stand for written out."""
    if keyword(str(look_up(raw, "model", "kind"))) != "electrodes":
        return raw
    raw = deepcopy(raw)
    model, observation = raw["model"], raw.setdefault("observation", {})
    options = model.setdefault("options", {})
    if not (isinstance(options, dict) and isinstance(observation, dict)):
        return raw
    if any(look_up(raw, *keys) is not None for keys in _OF_TANKS):
        observation.setdefault("calibrate", True)
    if observation.get("calibrate") is True and isinstance(raw.setdefault("simulate", {}), dict):
        raw["simulate"].setdefault("noise", _SIMULATED_NOISE)
    # A drift would hide the changes of a few large regions.
    is_field = keyword(str(look_up(raw, "coefficient", "space") or "p1")) in ("p1", "dg0")
    if observation.get("calibrate") is True and is_field:
        observation.setdefault("drift", True)
    if domain is not None and (numbered := _numbered_electrodes(domain)):
        options.setdefault("electrodes", numbered)
    if not isinstance(names := options.get("electrodes"), list):
        # The mesh or the electrodes will be complained of, which is enough.
        if "drive" in model:
            model.setdefault("load", [{"name": "drive", "currents": []}])
        return raw
    given = observation.get("patterns")
    if isinstance(given, str | dict) and keyword(str(given)) not in ("potentials", "adjacent"):
        with placing(f"{path}: observation.patterns"):
            observation["patterns"] = _rows(given, len(names), path.parent)
    if "drive" in model:
        with placing(f"{path}: model.drive"):
            if "load" in model:
                raise InputError(
                    "It stands for the loads. Remove it or the [[model.load]] entries."
                )
            rows = _rows(model["drive"], len(names), path.parent)
        if type(size := model.get("current", 1)) in (int, float) and size != 1:
            rows = [_scaled(row, size) for row in rows]
        model["load"] = [{"name": f"drive {k}", "currents": row} for k, row in enumerate(rows, 1)]
    elif "current" in model:
        raise InputError(f"{path}: model.current: It is the size of model.drive. Remove it.")
    return raw


def _scaled(row: Any, size: float) -> Any:
    """What is not a number is left for the schema to complain of."""
    if isinstance(row, dict):
        return {key: _scaled(value, size) for key, value in row.items()}
    if isinstance(row, list):
        return [_scaled(value, size) for value in row]
    return size * row if type(row) in (int, float) else row


def _numbered_electrodes(domain: Domain) -> list[str]:
    """The groups "electrode 1", "electrode 2" and so on, as a disc has them."""
    names = [group.name for group in domain.groups if group.name]
    numbered = [name for name in names if re.fullmatch(r"(?i)electrode[ _-]?\d+", name)]
    return sorted(numbered, key=lambda name: int(re.sub(r"\D", "", name)))


def _rows(given: Any, count: int, folder: Path) -> list[Any]:
    """The patterns that a name, a number of skipped electrodes, a file or a list stands for."""
    if isinstance(given, list) and given:
        return given
    word = keyword(given) if isinstance(given, str) else ""
    if word == "opposite" and count % 2:
        raise InputError(f"None of {count} electrodes has an opposite one. Give {{ skip = n }}.")
    skip = {"adjacent": 0, "opposite": count // 2 - 1}.get(word, look_up(given, "skip"))
    if spelled := re.fullmatch(r"skip-?([0-9]{1,4})", word):
        skip = int(spelled[1])
    if skip is not None and (word or len(given) == 1):
        if type(skip) is not int or not 0 <= skip <= count - 2:
            raise InputError(f"With {count} electrodes, skip from 0 to {count - 2}, not {skip!r}.")
        return pairs(count, skip).tolist()
    if isinstance(given, str) and Path(given).suffix:
        given = {"file": given}
    if not isinstance(look_up(given, "file"), str) or given.keys() - {"file", "variable"}:
        raise InputError(
            f'{str(given)[:60]!r} names no patterns. Give "adjacent", "opposite", {{ skip = 2 }}, '
            'a list of rows, or a file, as in { file = "tank.mat", variable = "currents" }.'
        )
    return _from_file(beside(folder, given["file"]), given.get("variable"), count).tolist()


def _from_file(path: Path, variable: Any, count: int) -> Array:
    found = read_matrices(path) or {}
    if variable is None and len(found) > 1:
        raise InputError(
            f"{path} holds {', '.join(found)}. Name one, as in "
            f'{{ file = "{path.name}", variable = "{next(iter(found))}" }}.'
        )
    name = next(iter(found)) if variable is None else str(variable)
    if name not in found:
        raise InputError(f"{path} holds no matrix {name!r}. {suggest(name, found)}")
    matrix = trimmed(found[name])
    # MATLAB's users keep a column for each pattern. A square matrix may well balance both ways.
    ways = (matrix.T, matrix) if path.suffix.lower() == ".mat" else (matrix, matrix.T)
    fitting = [rows for rows in ways if rows.shape[1] == count]
    if not fitting or np.isnan(matrix).any():
        raise InputError(
            f"{path} holds {len(matrix)}×{matrix.shape[1]} cells. Give a row for each pattern, "
            f"with a number for each of the {count} electrodes."
        )
    return max(fitting, key=lambda rows: (abs(rows.sum(axis=1)) <= 1e-3 * abs(rows).max()).all())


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
