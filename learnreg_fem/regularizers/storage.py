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
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import H1, L2, TV
from learnreg_fem.regularizers.density import Density
from learnreg_fem.regularizers.network import Network

_KINDS: dict[str, Any] = {cls.kind: cls for cls in (L2, H1, TV, Density, Network)}


def save_regularizer(regularizer: Regularizer, path: PathLike) -> None:
    """Write `regularizer`. Collective over the ranks that share its mesh."""
    regularizer._require_scales()
    header, arrays = pack(regularizer)
    header |= {"space": describe_space(regularizer.space), "written_by": __version__}

    def write() -> None:
        # Each group of ranks has its own copy, and all of them may be saving it.
        with _archive.writing(path, "regularizer", header, MPI.COMM_WORLD.rank) as add:
            for name, array in arrays.items():
                add(name, array)

    on_root(regularizer.space.domain.comm, write)


def load_regularizer(path: PathLike, space: CoefficientSpace) -> Regularizer:
    """Read a regularizer for use on `space`, whose mesh may differ from that of training.

    Raises where its weights would mean something else, and warns of smaller differences.
    """

    def read() -> tuple[dict[str, Any], dict[str, Array]]:
        with _archive.reading(path, "regularizer") as (header, arrays):
            return header, dict(arrays)

    header, arrays = on_root(space.domain.comm, read)
    with _archive.naming_damage(path, "regularizer"):
        _check_fit(path, header["space"], describe_space(space))
        return unpack(header, arrays, space)


def pack(regularizer: Regularizer, prefix: str = "") -> tuple[dict[str, Any], dict[str, Array]]:
    """A JSON header and the arrays, with `prefix` before their names."""
    scales = regularizer._scales or {}
    header = {
        "kind": regularizer.kind,
        "settings": regularizer._settings,
        "scales": list(scales),
        "trained_for": regularizer.trained_for,
    }
    arrays = {prefix + name: a for name, a in {"weights": regularizer.weights, **scales}.items()}
    if regularizer.precursor is not None:
        header["precursor"], more = pack(regularizer.precursor, prefix + "precursor.")
        arrays |= more
    return header, arrays


def unpack(
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    space: CoefficientSpace,
    prefix: str = "",
) -> Regularizer:
    """The inverse of `pack`."""
    regularizer = _KINDS[header["kind"]](space, **header["settings"])
    regularizer = regularizer.with_weights(arrays[prefix + "weights"])
    regularizer._scales = {name: arrays[prefix + name] for name in header["scales"]} or None
    regularizer.trained_for = dict(header["trained_for"])
    if "precursor" in header:
        regularizer.precursor = unpack(header["precursor"], arrays, space, prefix + "precursor.")
    return regularizer


def describe_space(space: CoefficientSpace) -> dict[str, Any]:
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
            warnings.warn(f"{text} It may do worse here.", LearnregWarning, stacklevel=3)
    ratio = max(then["diameter"] / now["diameter"], now["diameter"] / then["diameter"])
    text = (
        f"{path} was trained on a mesh of size {then['diameter']:.4g}, not {now['diameter']:.4g}."
    )
    if ratio > 20:
        raise InputError(f"{text} Use the same unit of length, or train a new regularizer.")
    if ratio > 1.5:
        warnings.warn(f"{text} It may do worse here.", LearnregWarning, stacklevel=3)
