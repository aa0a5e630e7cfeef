"""A result and its interval as a raster for a GIS."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import placing
from learnreg_fem._types import Array
from learnreg_fem.formats.rasters import coordinate_system, write_geotiff
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.reports.figures.grid import Grid
from learnreg_fem.study.reports.figures.scene import Version

# Along the longer side: enough for a smooth outline, and no more than is written at once.
_PIXELS = (200, 1200)


def check_raster(problem: Problem) -> None:
    """Raise if the study asks for a raster that cannot be written."""
    if (crs := problem.settings.mesh.crs) is None:
        return
    with placing(f"{problem.path}: mesh.crs"):
        low, high = problem.domain.bounding_box
        if problem.domain.dimension != 2 or (high - low)[2:].sum() > 1e-9 * (high - low).max():
            raise InputError("A raster needs a 2D mesh in the x-y plane. Remove the key.")
        coordinate_system(crs)


def write_raster(path: Path, layers: Mapping[str, Sequence[Version]], crs: str) -> None:
    """A band for each coefficient and each of `layers`, whose key is added to its name."""
    bands, units = {}, []
    for versions in zip(*layers.values(), strict=True):
        grid = _grid(versions[0].sketch.corners)
        for suffix, version in zip(layers, versions, strict=True):
            m, quantity = (
                grid.sample(version.sketch.corners, version.sketch.values),
                version.quantity,
            )
            bands[f"{quantity.name} {suffix}".strip()] = np.exp(m) if quantity.logarithmic else m
            units.append(quantity.unit)
    write_geotiff(path, bands, grid.corner, grid.pixel, crs, units)


def _grid(triangles: Array) -> Grid:
    """Pixels of a round size, half that of the smaller cells, with edges at its multiples."""
    box = np.array([triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))])
    cells = np.sqrt(abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])))
    largest, smallest = np.ptp(box, axis=0).max() / np.array(_PIXELS)
    wanted = min(np.quantile(cells, 0.05) / 2, largest)
    sizes = np.outer(10.0 ** (np.floor(np.log10(smallest)) + np.arange(3)), [1, 2, 5]).ravel()
    sizes = sizes[sizes >= smallest * (1 - 1e-9)]
    pixel = float(sizes[sizes <= wanted].max(initial=sizes[0]))
    box[0] = np.floor(box[0] / pixel + 1e-6) * pixel
    return Grid.over(box, pixel)
