"""Displacements at scattered points: rigid motion, signs, and values at an edge nearby."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations, product
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array, Operator

# So many readings give the value at a point of an edge. In a plane they reach about five spacings
# inwards, and the value is about as noisy as one of them.
_NEIGHBOURS = 40
# Errors of an edge's values up to this degree reach the readings. Finer ones fade before them.
_EDGE_DEGREE = 6
# A component has the wrong sign if turning it round leaves so many times less of it unexplained.
_BETTER_FLIPPED = 2.0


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


def polynomials(edge: Array) -> list[Operator]:
    """The monomials of low degree along the points `edge`, each at most about one on them."""
    centre = edge.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(edge - centre, full_matrices=False)
    axes = directions.T[spreads > 1e-3 * spreads[0]]
    axes = axes / abs(axes @ (edge - centre)).max(axis=1, keepdims=True)
    degree = min(_EDGE_DEGREE, edge.shape[1])
    powers = [p for p in product(range(degree + 1), repeat=len(axes)) if sum(p) <= degree]

    def monomial(power: tuple[int, ...], x: Array) -> Array:
        return np.asarray(np.prod((axes @ (x - centre)).T ** power, axis=1))

    return [partial(monomial, power) for power in powers]


def _unexplained(readings: Array, shapes: Array) -> tuple[Array, Array]:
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


def flipped(values: Array, expected: Array, motions: Array) -> list[int]:
    """The components whose opposites are plainly more like `expected`, up to a rigid motion."""
    if np.isfinite(values).sum() < 10 * len(motions):
        return []

    def misses(signs: tuple[int, ...]) -> Array:
        turned = np.array(signs)[:, None] * values
        left, amounts = _unexplained(turned, np.concatenate([expected[None], motions]))
        # No modulus is negative.
        return np.nansum(
            (left if amounts[0] > 0 else _unexplained(turned, motions)[0]) ** 2, axis=1
        )

    options = {signs: misses(signs) for signs in product((1, -1), repeat=len(values))}
    best = min(options, key=lambda signs: options[signs].sum())
    wrong = [row for row, sign in enumerate(best) if sign < 0]
    as_given = options[(1,) * len(values)]
    return wrong if as_given[wrong].sum() > _BETTER_FLIPPED**2 * options[best][wrong].sum() else []


def span(values: Array) -> float:
    """The widest range of any row."""
    given = [row[np.isfinite(row)] for row in values]
    return max((float(np.ptp(row)) for row in given if row.size), default=0.0)
