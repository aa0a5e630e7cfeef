"""What a study file may give as a function of position: a formula, or a column of a table."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import Mistakes
from learnreg_fem.formats.tables import Table, Wanted, read_table, without_marks
from learnreg_fem.formats.text import AXES
from learnreg_fem.study.places.extent import Extent
from learnreg_fem.study.places.formula import Formula
from learnreg_fem.study.places.matching import scattered

MEASURED = "measured"


@dataclass(frozen=True)
class Column:
    """`{ file = "rim.csv", column = "east" }`, read."""

    table: Table
    name: str


class Measured(float):
    """The Dirichlet value "measured": zero, until a sample's readings take its place."""


def parse_value(raw: Any, folder: Path, depth: int = 0) -> Any:
    """A number, `Formula` or `Column`; a list of them for a vector, a mapping for components."""
    if isinstance(raw, str):
        formula = Formula(raw)
        return float(formula(np.zeros((3, 1)))[0]) if formula.is_constant else formula
    if type(raw) in (int, float) and abs(raw) < 1e300:
        return float(raw)
    if isinstance(raw, dict) and raw.keys() & {"file", "column"}:
        return _column(raw, folder)
    if not isinstance(raw, list | dict) or depth > 1:
        raise InputError(
            f'{str(raw)[:60]} is no value. Give a number, a formula such as "sin(pi*y)", or '
            '{ file = "rim.csv", column = "east" }.'
        )
    mistakes, parts = Mistakes(), {}
    for key, part in raw.items() if isinstance(raw, dict) else enumerate(raw):
        with mistakes.noting():
            parts[key] = parse_value(part, folder, depth + 1)
    mistakes.raise_any()
    return parts if isinstance(raw, dict) else list(parts.values())


def on_mesh(value: Any, extent: Extent) -> Any:
    """`value` as a `Load` takes it: each column becomes a function of coordinates."""
    if isinstance(value, Column):
        return scattered(value.table, value.name, extent)
    if isinstance(value, str) and value == MEASURED:
        return Measured()
    if isinstance(value, Mapping):
        return {key: on_mesh(part, extent) for key, part in value.items()}
    if isinstance(value, list):
        return [on_mesh(part, extent) for part in value]
    return value


def files_in(setting: Any) -> Iterator[Path]:
    """The files that a setting names, at any depth."""
    match setting:
        case Path() if setting.is_file():
            yield setting
        case Column():
            yield setting.table.path
        case BaseModel() | Mapping():
            yield from files_in(list(dict(setting).values()))
        case list():
            for part in setting:
                yield from files_in(part)


def _column(raw: dict[str, Any], folder: Path) -> Column:
    for key in raw.keys() - {"file", "column"}:
        raise InputError(f"Unknown key {key!r}. {suggest(key, ['file', 'column'])}")
    if not all(isinstance(raw.get(key), str) for key in ("file", "column")):
        raise InputError('A table needs both names, as in { file = "rim.csv", column = "east" }.')
    table = read_table(beside(folder, raw["file"]), Wanted([*AXES, raw["column"]]))
    table[raw["column"]]
    return Column(without_marks(table, [raw["column"]], None), raw["column"])


def beside(folder: Path, name: str) -> Path:
    """The path `name`, with either kind of slash, as seen from `folder`."""
    if "\0" in name or max(map(len, name.encode().split(b"/"))) > 255 or len(name) > 3000:
        raise InputError(f"{name[:60]!r} is not a possible path. Correct it.")
    return folder / name.strip().replace("\\", "/")
