"""Displacements at scattered points: their rigid motion, and their values at an edge nearby."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array

# So many readings give the value at a point of an edge. In a plane they reach about five spacings
# inwards, and the value is about as noisy as one of them.
_NEIGHBOURS = 40


@dataclass(frozen=True)
class Motion:
    """A finite rotation `turn` about `centre`, then a `shift`. Vectors are columns."""

    turn: Array
    centre: Array
    shift: Array

    @classmethod
    def fit(cls, x: Array, displacements: Array) -> Self:
        """The motion that comes nearest to the displacements at `x`, by Kabsch's method."""
        whole = np.isfinite(displacements).all(axis=0)
        if whole.sum() <= len(x):
            return cls(np.eye(len(x)), np.zeros((len(x), 1)), np.zeros((len(x), 1)))
        x, displacements = x[:, whole], displacements[:, whole]
        centre, shift = (a.mean(axis=1, keepdims=True) for a in (x, displacements))
        left, _, right = np.linalg.svd((x - centre + displacements - shift) @ (x - centre).T)
        # Points in one plane leave the handedness open.
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        return cls(left @ right, centre, shift)

    def removed(self, x: Array, displacements: Array) -> Array:
        """The displacements as a camera would see them that moved along."""
        moved = displacements - self._rigid(x)
        return np.where(np.isnan(moved), np.nan, self.turn.T @ np.nan_to_num(moved))

    def added(self, x: Array, displacements: Array) -> Array:
        """The inverse of `removed`."""
        return self.turn @ displacements + self._rigid(x)

    def _rigid(self, x: Array) -> Array:
        return self.shift + (self.turn - np.eye(len(x))) @ (x - self.centre)


def small_motions(x: Array) -> Array:
    """The shifts and the small rotations at `x`, each of its shape."""
    arms = x - x.mean(axis=1, keepdims=True)
    motions = list(np.eye(len(x))[:, :, None] * np.ones(x.shape))
    for i, j in combinations(range(len(x)), 2):
        motions.append(np.zeros(x.shape))
        motions[-1][i], motions[-1][j] = -arms[j], arms[i]
    return np.array(motions)


def unexplained(readings: Array, shapes: Array) -> tuple[Array, Array]:
    """What the best sum of `shapes` leaves of the readings, and the amount of each."""
    given = np.isfinite(readings)
    columns = shapes[:, given].T
    sizes = np.linalg.norm(columns, axis=0).clip(np.finfo(float).tiny)
    amounts = np.linalg.lstsq(columns / sizes, readings[given])[0] / sizes
    return readings - np.tensordot(amounts, shapes, 1), amounts


class Extrapolation:
    """One component's readings as a smooth function: a plane through the nearest of them."""

    def __init__(self, points: Array, values: Array) -> None:
        given = np.isfinite(values)
        self._tree, self._values = KDTree(points[given]), values[given]

    def reaches(self, x: Array) -> Array:
        """Whether each column of `x` is no further from its readings than they are spread."""
        if self._tree.n < _NEIGHBOURS:
            return np.zeros(x.shape[1], dtype=bool)
        distances, rows = self._tree.query(x.T, _NEIGHBOURS)
        used = self._tree.data[rows]
        spread = np.linalg.norm(used - used.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        return distances[:, 0] <= spread

    def scatter(self) -> float:
        """How far a few hundred of the readings lie from the function, as a root mean square."""
        some = slice(None, None, self._tree.n // 200 + 1)
        return float(np.sqrt(np.mean((self(self._tree.data[some].T) - self._values[some]) ** 2)))

    def __call__(self, x: Array) -> Array:
        distances, rows = self._tree.query(x.T, _NEIGHBOURS)
        # Weights fall to zero at the last reading, so that the function has no jumps.
        roots = 1 - (distances / distances[:, -1:]) ** 4 + 1e-6
        used = self._tree.data[rows]
        centres = used.mean(axis=1, keepdims=True)

        def plane(points: Array) -> Array:
            arms = (points - centres) / distances[:, -1:, None]
            return np.dstack([np.ones(arms.shape[:2]), arms])

        # Readings on a surface say nothing about the slope across it, which stays zero.
        fit = np.linalg.pinv(roots[..., None] * plane(used), rtol=1e-3)
        return (plane(x.T[:, None]) @ fit @ (roots * self._values[rows])[..., None]).ravel()
