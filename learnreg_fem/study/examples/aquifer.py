"""A well field, and a picture of its geology that does not show the site itself."""

from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path

from mpi4py import MPI

import numpy as np
import PIL.Image

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.simulation import simulate_one
from learnreg_fem.study.spreading import Progress

SAMPLE = "site"

_SILT, _SAND = 2.0, 20.0
_PIXELS, _PIXEL_SIZE = 256, 15.625
_CHANNEL_WIDTH, _CHANNEL_SPACING = 100.0, 300.0


def write(study: Path, progress: Progress) -> None:
    """The training image, the wells, and one site."""
    on_root(MPI.COMM_WORLD, partial(_write_inputs, study))
    is_sand = _channels(np.random.default_rng(1))
    simulate_one(study, study.with_name(SAMPLE), lambda x: np.where(is_sand(x), _SAND, _SILT))


def _write_inputs(study: Path) -> None:
    centres = (np.arange(_PIXELS) + 0.5) * _PIXEL_SIZE
    sand = _channels(np.random.default_rng(0))(np.array(np.meshgrid(centres, centres[::-1])))
    PIL.Image.fromarray(255 * sand.astype(np.uint8)).save(png := BytesIO(), "PNG")
    write_bytes(study.with_name("analogue.png"), png.getvalue())
    x, y = np.mgrid[100:900:6j, 100:900:6j].reshape(2, -1)
    names = np.array([f"{column}{row}" for column in "ABCDEF" for row in range(1, 7)])
    write_csv(study.with_name("wells.csv"), {"well": names, "x": x, "y": y})


def _channels(rng: np.random.Generator) -> Callable[[Array], Array]:
    """Bands of even width that meander from west to east, and now and then meet."""
    middles = np.arange(-1, _PIXELS * _PIXEL_SIZE / _CHANNEL_SPACING + 1) * _CHANNEL_SPACING
    middles += rng.uniform(-0.25, 0.25, len(middles)) * _CHANNEL_SPACING
    # Each has a short and a long wave: the swing, the wavelength and the phase.
    low, high = [[40, 650, 0], [40, 1500, 0]], [[90, 1100, 2 * np.pi], [110, 3000, 2 * np.pi]]
    waves = rng.uniform(low, high, (len(middles), 2, 3))

    def is_sand(x: Array) -> Array:
        sand = np.zeros(x.shape[1:], dtype=bool)
        for middle, (swing, wavelength, phase) in zip(middles, waves.swapaxes(1, 2), strict=True):
            angles = 2 * np.pi * x[0, ..., None] / wavelength + phase
            course, slope = (
                np.sin(angles) @ swing,
                np.cos(angles) @ (2 * np.pi * swing / wavelength),
            )
            sand |= np.abs(x[1] - middle - course) < _CHANNEL_WIDTH / 2 * np.hypot(1, slope)
        return sand

    return is_sand
