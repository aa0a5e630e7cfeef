"""Regularizer files, and the check that one fits the space it is loaded for."""

import warnings
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from learnreg_fem import __version__, _archive
from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array, PathLike
from learnreg_fem.fem.space import CoefficientSpace

# Ratios of mesh sizes that mean another unit of length, and a specimen of another size.
_OTHER_UNITS, _OTHER_SIZE = 20, 1.5


def write_regularizer(
    path: PathLike, space: CoefficientSpace, header: dict[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write a packed regularizer. Collective over the ranks that share the mesh."""
    header |= {"space": _describe(space), "written_by": __version__}

    def write() -> None:
        # Each group of ranks has its own copy, and all of them may be saving it.
        with _archive.writing(path, "regularizer", header, MPI.COMM_WORLD.rank) as add:
            for name, array in arrays.items():
                add(name, array)

    on_root(space.domain.comm, write)


def read_regularizer(
    path: PathLike, space: CoefficientSpace
) -> tuple[dict[str, Any], dict[str, Array]]:
    """What `write_regularizer` wrote, if it suits `space`."""

    def read() -> tuple[dict[str, Any], dict[str, Array]]:
        with _archive.reading(path, "regularizer") as (header, arrays):
            return header, dict(arrays)

    header, arrays = on_root(space.domain.comm, read)
    with _archive.naming_damage(path, "regularizer"):
        _check_fit(path, header["space"], _describe(space))
    return header, arrays


def _describe(space: CoefficientSpace) -> dict[str, Any]:
    """What the meaning of a regularizer's weights depends on."""
    return {
        "kind": space.kind,
        "coefficients": list(space.names),
        "transforms": list(space.transforms),
        "regions": list(space.regions),
        "dimension": space.domain.dimension,
        "coordinates": space.domain.mesh.geometry.dim,
        "diameter": space.domain.diameter,
    }


def _check_fit(path: PathLike, then: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    fields = {then["kind"], now["kind"]} <= {"P1", "DG0"}
    for key in ("kind", "coefficients", "transforms", "regions", "dimension", "coordinates"):
        if then[key] != now[key]:
            text = f"{path} was trained for a space with {key} {then[key]!r}, not {now[key]!r}."
            if not (key == "kind" and fields):
                raise InputError(f"{text} Use the same, or train a new regularizer.")
            warnings.warn(f"{text} It may do worse here.", LearnregWarning, stacklevel=4)
    ratio = max(then["diameter"] / now["diameter"], now["diameter"] / then["diameter"])
    text = (
        f"{path} was trained on a mesh of size {then['diameter']:.4g}, not {now['diameter']:.4g}."
    )
    if ratio > _OTHER_UNITS:
        raise InputError(f"{text} Use the same unit of length, or train a new regularizer.")
    if ratio > _OTHER_SIZE:
        warnings.warn(f"{text} It may do worse here.", LearnregWarning, stacklevel=4)
