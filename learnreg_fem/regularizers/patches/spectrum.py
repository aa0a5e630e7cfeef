"""Stationary covariances on a box of lattice points, which are diagonal in its cosines."""

from functools import cache

import numpy as np
from scipy import fft

from learnreg_fem._types import Array

# Up to this length a product with the matrix of cosines is faster than an FFT.
_SHORT = 128


def cosines(x: Array, dimension: int, *, inverse: bool = False) -> Array:
    """The orthonormal DCT-II along the last `dimension` axes, or its inverse."""
    shape = x.shape
    for axis in range(x.ndim - dimension, x.ndim):
        count, after = shape[axis], int(np.prod(shape[axis + 1 :]))
        x = x.reshape(-1, count, after)
        if count > _SHORT:
            x = (fft.idct if inverse else fft.dct)(x, axis=1, norm="ortho")
            continue
        matrix = _matrix(count, x.real.dtype)
        matrix = matrix.T if inverse else matrix
        x = x[..., 0] @ matrix.T if after == 1 else matrix @ x
    return x.reshape(shape)


def resized(spectrum: Array, shape: tuple[int, ...]) -> Array:
    """The variances of the cosines of a box of another `shape`, by their frequencies."""
    for axis, count in enumerate(shape, start=1):
        if count != (known := spectrum.shape[axis]):
            places = np.minimum(np.arange(count) * known / count, known - 1)
            below = places.astype(int)
            share = np.expand_dims(places - below, tuple(range(1, spectrum.ndim - axis)))
            low, high = (spectrum.take(k, axis, mode="clip") for k in (below, below + 1))
            spectrum = (low + share * (high - low)).astype(spectrum.dtype)
    return spectrum


@cache
def _matrix(count: int, dtype: np.dtype) -> Array:
    return np.ascontiguousarray(fft.dct(np.eye(count), axis=0, norm="ortho"), dtype=dtype)
