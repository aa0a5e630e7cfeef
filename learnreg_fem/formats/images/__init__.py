"""Training images, the right way up."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import PathLike
from learnreg_fem.formats.images.grids import read_grid
from learnreg_fem.formats.images.image import Image
from learnreg_fem.formats.images.pictures import read_npy, read_picture
from learnreg_fem.formats.limits import TABLE_BYTES, require_size

__all__ = ["Image", "read_image"]

_PICTURE_MARKS = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_image(path: PathLike, size: Sequence[int] | None = None) -> Image:
    """A GSLIB or SGeMS grid, an ESRI grid, a PNG, a TIFF or a `.npy`, told by its contents.

    `size` is the number of pixels along x, y and z, which a classic GSLIB file does not state.
    """
    path = Path(path)
    require_size(path, TABLE_BYTES)
    try:
        with path.open("rb") as file:
            head = file.read(8)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if head.startswith(_PICTURE_MARKS):
        image = read_picture(path)
    elif head.startswith(b"\x93NUMPY"):
        image = read_npy(path)
    elif head.startswith((b"\xff\xd8", b"GIF8", b"PK\3\4", b"%PDF")):
        raise InputError(f"Cannot read an image from {path}. Save it as PNG, TIFF or .npy.")
    else:
        image = read_grid(path, size)
    image = replace(image, codes=image.codes.reshape(_trimmed(image.codes.shape)))
    if size is not None and _trimmed(size) != image.codes.shape:
        raise InputError(
            f"{path} has {list(image.codes.shape)} pixels, not {list(size)}. Leave the size out."
        )
    if np.isinf(image.codes).any() or np.isnan(image.codes).all():
        raise InputError(f"{path} holds infinite values, or no data at all. Export it again.")
    return image


def _trimmed(shape: Sequence[int]) -> tuple[int, ...]:
    """A vertical section, of nx × 1 × nz, is a plane image too."""
    return tuple(count for count in shape if count != 1) or (1,)
