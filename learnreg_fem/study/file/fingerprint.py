"""What a run was started with, so that it is never resumed with something else."""

import hashlib
import json
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from learnreg_fem.formats.tables import Table
from learnreg_fem.study.file.schema import Settings
from learnreg_fem.study.file.values import Column
from learnreg_fem.study.places.formula import Formula

# Samples and their reference count by their own digests, and the rest act only on results.
_FREE = (
    *("data.train", "data.validation", "data.test", "data.reference"),
    *("mesh.crs", "mesh.unit", "coefficient.unit", "observation.unit"),
    *("regularizer.draws", "regularizer.guard", "regularizer.calibration"),
)


def digest(thing: Any) -> str:
    """A hash of settings, tables and files by their contents, wherever they lie."""
    return hashlib.sha256(json.dumps(thing, default=_content).encode()).hexdigest()[:24]


def of_settings(settings: Settings) -> dict[str, str]:
    """A hash for each key that training depends on. Comments and layout do not count."""
    keys = {
        f"{name}.{key}": value
        for name, section in settings
        if isinstance(section, BaseModel) and name != "simulate"
        for key, value in section
    }
    if settings.mesh.shape and not settings.mesh.size:
        # The mesh is fine at these.
        keys["simulate.points"] = settings.simulate.points
    return {k: digest(value) for k, value in keys.items() if value is not None and k not in _FREE}


def _content(thing: Any) -> Any:
    match thing:
        case BaseModel():
            return {key: value for key, value in thing if value not in (None, [], {})}
        case Formula():
            return thing.text
        case Column():
            return [thing.name, thing.table]
        case Table():
            return thing.digest
        case Path():
            with thing.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return str(thing)
