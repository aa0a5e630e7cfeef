"""GeoTIFF files for a GIS, through the optional `rasterio`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from learnreg_fem._archive import FORMAT_VERSION, replacing
from learnreg_fem._errors import InputError
from learnreg_fem._types import Array, PathLike


def coordinate_system(text: str) -> Any:
    """The system that `text` names, such as "EPSG:32632". It raises if rasterio is missing."""
    rasterio = _rasterio()
    try:
        # Without an environment, GDAL prints the error as well.
        with rasterio.Env():
            return rasterio.CRS.from_user_input(text)
    except ValueError:
        raise InputError(
            f'{text!r} is no known coordinate system. Give its EPSG code, such as "EPSG:32632".'
        ) from None


def write_geotiff(
    path: PathLike,
    bands: Mapping[str, Array],
    corner: Array,
    pixel: float,
    crs: str,
    units: Sequence[str | None] = (),
) -> None:
    """Write named `bands`, whose rows run northwards from the lower left `corner`.

    The file has north up, as a GIS expects, and NaN for no data.
    """
    rasterio, values = _rasterio(), np.array(list(bands.values()), np.float32)[:, ::-1]
    count, height, width = values.shape
    profile = {
        "driver": "GTiff",
        "dtype": "float32",
        "nodata": np.nan,
        "compress": "deflate",
        "predictor": 3,
        "zlevel": 1,
        "crs": coordinate_system(crs),
        "transform": rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1] + height * pixel),
    }
    with rasterio.MemoryFile() as memory:
        with memory.open(count=count, height=height, width=width, **profile) as raster:
            raster.write(values)
            raster.descriptions = tuple(bands)
            raster.units = tuple(unit or "" for unit in units or [""] * count)
            raster.update_tags(format_version=FORMAT_VERSION)
        with replacing(path) as file:
            file.write(memory.read())


def _rasterio() -> Any:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "A GeoTIFF needs the package rasterio. Install it with `pip install rasterio`, or "
            "leave out the coordinate system to do without the raster."
        ) from None
    return rasterio
