"""Random coefficients for simulated samples, as levels from -1 to 1 around a background of 0."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.mesh.checks import varying

type Levels = Callable[[Array], Array]

# A mesh whose corner is so many of its lengths from the origin is in map coordinates.
_FAR = 100


def inclusions(rng: np.random.Generator, places: Array, length: float) -> Levels:
    """One to three ellipsoids of level ±1, centred at some of `places`, of shape (n, dim)."""
    axes = np.flatnonzero(varying(places))
    places, dimension = places[:, axes], len(axes)
    shapes = [
        (
            rng.choice(places),
            np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
            / (length * rng.uniform(0.12, 0.25, (dimension, 1))),
            rng.choice([-1.0, 1.0]),
        )
        for _ in range(rng.integers(1, 4))
    ]

    def levels(points: Array) -> Array:
        result = np.zeros(len(points))
        for centre, shape, level in shapes:
            result[np.linalg.norm((points[:, axes] - centre) @ shape.T, axis=1) < 1] = level
        return result

    return levels


def smooth(rng: np.random.Generator, places: Array, length: float) -> Levels:
    """A Gaussian field with a correlation length of a quarter of `length`, squashed to ±1."""
    count, axes = 48, np.flatnonzero(varying(places))
    corner = places[:, axes].min(axis=0)
    origin = np.where(np.abs(corner) > _FAR * length, corner, 0)
    waves = rng.normal(scale=4 / length, size=(count, len(axes)))
    phases = rng.uniform(0, 2 * np.pi, count)

    def levels(points: Array) -> Array:
        local = points[:, axes] - origin
        terms = (np.cos(local @ k + p) for k, p in zip(waves, phases, strict=True))
        return np.tanh(sum(terms) / np.sqrt(count))

    return levels
