"""What the network sees at each lattice point: patches of a field, blurred more as they widen."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from learnreg_fem._types import Array

_DILATIONS = (1, 2, 4)
_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16
# Blurring lowers the noise, and this gain per level keeps the features of one size.
_GAIN = 1.5
_NOISE_STEPS = np.arange(-2, 3)


def feature_count(coefficients: int, dimension: int) -> int:
    """The number of the network's inputs."""
    patch, border = _offsets(dimension)
    return coefficients * len(_DILATIONS) * len(patch) + len(border) + 2 + len(_NOISE_STEPS)


class Window:
    """A box of lattice points, of which `mask` marks those that count.

    Fields have shape (coefficients, *mask.shape). `depth` is a further feature of each point:
    its distance from the domain's boundary, where the examples know of one.
    """

    def __init__(self, mask: Array, depth: Array, coefficients: int) -> None:
        self.mask = mask
        patch, border = _offsets(mask.ndim)
        reach = _DILATIONS[-1] * int(patch.max())
        padded = np.pad(mask, reach)
        strides = np.array(padded.strides) // padded.itemsize
        points = np.flatnonzero(padded)[:, None]
        self._shape = (len(_DILATIONS), coefficients, *padded.shape)
        self._inner: tuple[Any, ...] = (..., *[slice(reach, -reach)] * mask.ndim)
        boxes = padded.size * np.arange(len(_DILATIONS) * coefficients)[:, None]
        steps = np.repeat(_DILATIONS, coefficients)[:, None] * (patch @ strides)
        self._table = points + (boxes + steps).ravel()
        outside = padded.take(points + border @ strides) - np.float32(1)
        self._fixed = np.column_stack([outside, depth[mask].astype(np.float32)])

    def features(self, x: Array, sigma: float | None) -> Array:
        """A row for each point. Without `sigma`, only the part that is linear in `x`."""
        pyramid = np.zeros(self._shape, dtype=x.dtype)
        for level in range(len(_DILATIONS)):
            x = self.mask * (_blurred(x, level - 1) if level else x)
            pyramid[level][self._inner] = x
        count, width = self._table.shape
        rows = np.zeros((count, feature_count(len(x), self.mask.ndim)), dtype=x.dtype)
        rows[:, :width] = pyramid.take(self._table)
        if sigma is not None:
            log = np.log(sigma)
            rows[:, width : -1 - len(_NOISE_STEPS)] = self._fixed
            rows[:, -1 - len(_NOISE_STEPS) :] = [log / 2, *np.tanh(log - _NOISE_STEPS)]
        return rows

    def collect(self, rows: Array) -> Array:
        """The transpose of the linear part of `features`."""
        pyramid = np.zeros(self._shape, dtype=rows.dtype)
        np.add.at(pyramid.ravel(), self._table.ravel(), rows[:, : self._table.shape[1]].ravel())
        *finer, x = pyramid[self._inner]
        for level in reversed(range(len(finer))):
            x = finer[level] + _blurred(self.mask * x, level)
        return self.mask * x


def _blurred(x: Array, level: int) -> Array:
    kernel = np.zeros(4 * _DILATIONS[level] + 1)
    kernel[:: _DILATIONS[level]] = _BINOMIAL
    for axis in range(1, x.ndim):
        x = ndimage.correlate1d(x, kernel, axis, mode="constant")
    return _GAIN * x


@cache
def _offsets(dimension: int) -> tuple[Array, Array]:
    """The points of a patch, and those at which the mask is looked at."""
    cube = np.array(list(product((-1, 0, 1), repeat=dimension)))
    axes = cube[abs(cube).sum(axis=1) == 1]
    if dimension == 3:
        # A whole 5×5×5 patch would make the first layer four times as costly.
        return np.vstack([cube, 2 * axes]), np.vstack([k * axes for k in (1, 2, 4, 8)])
    radius = 4 if dimension == 1 else 2
    patch = np.array(list(product(range(-radius, radius + 1), repeat=dimension)))
    ring = cube[cube.any(axis=1)]
    return patch, np.vstack([axes, 2 * ring, 4 * axes, 8 * ring])
