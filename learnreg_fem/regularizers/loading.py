"""From a file's header and arrays to a regularizer of the class that it names."""

from collections.abc import Mapping
from typing import Any

from learnreg_fem import _archive
from learnreg_fem._errors import InputError
from learnreg_fem._types import Array, PathLike
from learnreg_fem.fem.space import CoefficientSpace

# Importing a class registers its kind.
from learnreg_fem.regularizers import classical, density, network  # noqa: F401
from learnreg_fem.regularizers.base import KINDS, Regularizer
from learnreg_fem.regularizers.files import read_regularizer
from learnreg_fem.regularizers.matern import matern  # noqa: F401
from learnreg_fem.regularizers.patches import regularizer as _patches  # noqa: F401


def load_regularizer(path: PathLike, space: CoefficientSpace) -> Regularizer:
    """Read a regularizer for use on `space`, whose mesh may differ from that of training.

    Raises where its weights would mean something else, and warns of smaller differences.
    """
    header, arrays = read_regularizer(path, space)
    with _archive.naming_damage(path, "regularizer"):
        return unpack(header, arrays, space)


def unpack(
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
    space: CoefficientSpace,
    prefix: str = "",
) -> Regularizer:
    """The inverse of `pack`."""
    if header["kind"] not in KINDS:
        raise InputError(
            f"The file holds a regularizer of the kind {header['kind']!r}. Import the class of "
            "that name before you load it, or upgrade learnreg-fem."
        )
    regularizer = KINDS[header["kind"]](space, **header["settings"])
    regularizer = regularizer.with_weights(arrays[prefix + "weights"])
    if header["scales"]:
        regularizer.scales = {name: arrays[prefix + name] for name in header["scales"]}
    regularizer.trained_for = dict(header["trained_for"])
    if "precursor" in header:
        regularizer.precursor = unpack(header["precursor"], arrays, space, prefix + "precursor.")
    return regularizer
