"""PNG, TIFF and `.npy`: rows run down from the top, and layers up from the lowest z."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL import ImageOps, ImageSequence
from PIL.TiffImagePlugin import TiffImageFile

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.images.image import Image, upright

# TIFF's tags, and the flags of the first for a page that is an overview or a mask.
_SUBFILE, _PIXEL_SCALE, _TRANSFORMATION, _NO_DATA = 254, 33550, 34264, 42113
_NO_LAYER = 0b101
_BROKEN = (OSError, ValueError, SyntaxError, EOFError, TypeError, PIL.Image.DecompressionBombError)


def read_npy(path: Path) -> Image:
    """An array of rows and columns, or of layers of them."""
    try:
        # Mapping checks the declared shape against the file before any memory is taken.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except _BROKEN as error:
        raise InputError(
            f"{path} is truncated, damaged, or holds Python objects ({error}). "
            "Save it again with numpy.save, as a plain array."
        ) from None
    if array.dtype.kind not in "fiub" or not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(
            f"{path} holds {array.dtype} of shape {array.shape}. Save real numbers with one to "
            "three axes."
        )
    return Image(path, upright(np.array(array, ndmin=3)))


def read_picture(path: Path) -> Image:
    """A PNG, or a TIFF whose pages are layers. Transparent pixels have no data."""
    try:
        with warnings.catch_warnings(action="ignore"), PIL.Image.open(path) as picture:
            tags = dict(picture.tag_v2) if isinstance(picture, TiffImageFile) else {}
            pages = [
                _page(ImageOps.exif_transpose(page))
                for page in ImageSequence.Iterator(picture)
                if not (
                    isinstance(page, TiffImageFile) and page.tag_v2.get(_SUBFILE, 0) & _NO_LAYER
                )
            ]
            layers = np.array([codes for codes, _ in pages])
            steps = _steps(path, tags)
            blank = float(str(tags.get(_NO_DATA, "nan")).strip("\0"))
    except InputError:
        raise
    except _BROKEN as error:
        return _with_gdal(path, error)
    # The mark is text, and the pixels may be in single precision.
    layers[np.isclose(layers, blank, rtol=1e-7, atol=0)] = np.nan
    colours = {code: colour for _, found in pages for code, colour in found.items()}
    return _georeferenced(path, layers, steps, colours or None)


def _page(page: PIL.Image.Image) -> tuple[Array, dict[float, tuple[int, int, int]]]:
    """A page's codes, and their colours unless the codes are plain numbers."""
    if page.mode[0] in "IF":
        codes = np.array(page, dtype=float)
        return np.where(codes == page.info.get("transparency"), np.nan, codes), {}
    pixels = np.array(page.convert("RGBA")).astype(int)
    if page.mode in ("1", "P"):
        codes = np.array(page, dtype=float)
    else:
        # Negative, so that no number of the user's is taken for one.
        codes = -1.0 - pixels[..., :3] @ [2**16, 2**8, 1]
    if (pixels[..., :3] == pixels[..., :1]).all() and page.mode not in ("1", "P"):
        return np.where(pixels[..., 3] > 0, pixels[..., 0], np.nan), {}
    found, first = np.unique(codes, return_index=True)
    colours = map(tuple, pixels.reshape(-1, 4)[first, :3].tolist())
    return np.where(pixels[..., 3] > 0, codes, np.nan), dict(zip(found, colours, strict=True))


def _steps(path: Path, tags: Mapping[int, Any]) -> tuple[float, ...] | None:
    """The steps along x and y from one column and row to the next, in a GeoTIFF."""
    if matrix := tags.get(_TRANSFORMATION):
        return _unturned(path, matrix[0], matrix[1], matrix[4], matrix[5])
    return (scale[0], -scale[1]) if (scale := tags.get(_PIXEL_SCALE)) else None


def _unturned(path: Path, *matrix: float) -> tuple[float, ...]:
    if matrix[1] or matrix[2]:
        raise InputError(f"The grid of {path} is turned against the map. Export it north up.")
    return matrix[0], matrix[3]


def _georeferenced(
    path: Path, layers: Array, steps: tuple[float, ...] | None, colours: Any = None
) -> Image:
    if steps is None or not all(steps):
        return Image(path, upright(layers), None, colours)
    layers = layers[:, :: -1 if steps[1] > 0 else 1, :: -1 if steps[0] < 0 else 1]
    return Image(path, upright(layers), tuple(map(abs, steps)), colours)


def _with_gdal(path: Path, error: Exception) -> Image:
    """Pillow reads no TIFF with 64 bits a pixel."""
    refusal = InputError(
        f"{path} is truncated, damaged, or a kind of picture that cannot be read ({error}). Save "
        "it again, with one band of at most 32 bits."
    )
    if path.suffix.lower() not in (".tif", ".tiff"):
        raise refusal from None
    try:
        import rasterio

        with warnings.catch_warnings(action="ignore"), rasterio.open(path, driver="GTiff") as file:
            if file.count > 1 or file.subdatasets or "complex" in file.dtypes[0]:
                raise refusal from None
            layers, move = file.read(masked=True).astype(float).filled(np.nan), file.transform
    except InputError:
        raise
    except (ImportError, MemoryError, *_BROKEN):
        raise refusal from None
    steps = None if move.is_identity else _unturned(path, move.a, move.b, move.d, move.e)
    return _georeferenced(path, layers, steps)
