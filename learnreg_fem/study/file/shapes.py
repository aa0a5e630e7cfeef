"""`[mesh] shape`: the mesh that a study describes, fine around its sources and sensors."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import Wanted, find_file, find_table, read_table
from learnreg_fem.formats.toml import read_toml
from learnreg_fem.mesh import Electrodes, disc, polygon, rectangle
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.study.file.conflicts import SHAPES, look_up, observation_kind
from learnreg_fem.study.file.keys import Context, Section
from learnreg_fem.study.file.schema import DataSection, MeshSection, SimulateSection

# Points closer than this share of their spread are one, written with other rounding.
_SAME_PLACE = 1e-7


def make_shape(
    raw: dict[str, Any], folder: Path, samples: Sequence[Path], comm: MPI.Comm
) -> Domain | None:
    """The shape of the study `raw`, or None if its keys have mistakes, which are listed later.

    Without a size it is fine around the point sources, and around the sensors of
    `simulate.points`, of the training and validation samples, and of `samples`. So all commands
    share one mesh as long as they meet no new sensor.
    """
    mesh = _section(MeshSection, raw, "mesh", folder)
    if not mesh or not mesh.shape or SHAPES[mesh.shape][0] not in mesh.model_fields_set:
        return None
    data = _section(DataSection, raw, "data", folder) or DataSection()
    options: dict[str, Any] = {"size": mesh.size, "comm": comm}
    if mesh.size is None:
        options |= on_root(comm, lambda: _wells(raw, folder, data, samples))
    if mesh.shape == "rectangle":
        return rectangle(np.array(mesh.corners), **options)
    if mesh.outline and mesh.shape == "polygon":
        path = mesh.outline
        return polygon(*on_root(comm, lambda: _outline(path, data)), **options)
    electrodes = Electrodes(**dict(mesh.electrodes)) if mesh.electrodes else None
    return disc(mesh.radius or 0, centre=mesh.centre or (0, 0), electrodes=electrodes, **options)


def _section[S: Section](schema: type[S], raw: dict[str, Any], key: str, folder: Path) -> S | None:
    with suppress(ValueError):
        return schema.model_validate(raw.get(key, {}), context=Context(folder, None))
    return None


def _outline(path: Path, data: DataSection) -> tuple[Array, list[str] | None]:
    """A polygon's corners in the mesh's own units, and the name of the side after each."""
    table = read_table(path, Wanted(["x", "y"], ["side"], renamed=data.columns))
    corners = np.column_stack([table["x"], table["y"]])
    if (bad := np.isnan(corners).any(axis=1)).any():
        raise InputError(
            f"{path}, {table.row(int(bad.argmax()))}: a coordinate is missing. Add it."
        )
    return corners, [name.strip() for name in table["side"]] if "side" in table else None


def _wells(
    raw: dict[str, Any], folder: Path, data: DataSection, samples: Sequence[Path]
) -> dict[str, Array]:
    """Files that cannot be read count for nothing here: they are named when they are used."""
    simulate = _section(SimulateSection, raw, "simulate", folder) or SimulateSection()
    sources, tables, sensors = list(_sources(raw)), [simulate.points], []
    for sample in (*data.train, *(data.validation or ()), *samples):
        with suppress(InputError):
            tables.append(find_table(sample, "measured"))
            if path := find_file(sample, ["sample.toml"]):
                sources += _sources(read_toml(path))
    for path in filter(None, tables if observation_kind(raw) == "points" else ()):
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            table = read_table(path, Wanted(["x", "y"], renamed=data.columns))
            sensors += list(np.transpose([data.frame.to_mesh(axis, table[axis]) for axis in "xy"]))
    return {"sources": _distinct(sources), "sensors": _distinct(sensors)}


def _sources(raw: dict[str, Any]) -> Iterator[Array]:
    with suppress(TypeError, ValueError):
        for load in look_up(raw, "model", "load"):
            for source in look_up(load, "point_sources") or ():
                yield np.array(look_up(source, "at")[:2], dtype=float).reshape(2)


def _distinct(points: Sequence[Array]) -> Array:
    found = np.reshape(points, (-1, 2))
    found = found[np.isfinite(found).all(axis=1)]
    if len(found) < 2 or not (spread := np.ptp(found, axis=0).max()):
        return found[:1]
    cells = np.rint((found - found[0]) / (_SAME_PLACE * spread))
    return np.asarray(found[np.unique(cells, axis=0, return_index=True)[1]])
