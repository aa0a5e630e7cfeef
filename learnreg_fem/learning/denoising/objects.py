"""Random objects of many outlines in a uniform background, inside any domain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.path import Path
from scipy import ndimage

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.mesh.points import outside
from learnreg_fem.regularizers.patches.lattice import Grid

# By dimension, the points of the raster on which objects are placed.
_RASTER = {1: 1024, 2: 96**2, 3: 32**3}
_TRIES = 40
_CIRCLE = np.exp(2j * np.pi * np.arange(48) / 48)


class Objects:
    """Makes examples: called with a NumPy generator, it gives a truth as a function of x.

    There are from `count[0]` to `count[1]` objects: discs, ellipses, rectangles, polygons, stars,
    angles and horseshoes, or in 3D ellipsoids and prisms of those outlines. Each is as large as a
    disc or ball whose radius is uniform in `radius`. Its coefficient is the space's initial value
    times one of `factors`. For several coefficients, `factors` may map names to lists of one
    length, an entry for each material.

    Objects keep `gap` from each other and from the boundary, by default half the least radius.
    One that finds no room is left out, but the first is then cut off by the boundary.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        *,
        count: int | Sequence[int] = (1, 3),
        radius: float | Sequence[float],
        factors: Sequence[float] | Mapping[str, Sequence[float]],
        gap: float | None = None,
    ) -> None:
        self._count, self._radius = _range("count", count), _range("radius", radius)
        self._gap = self._radius[0] / 2 if gap is None else gap
        if (self._count % 1).any() or self._count[1] < 1:
            raise InputError(f"count is {count!r}. Give whole numbers, the larger at least 1.")
        domain = space.domain
        if not (self._radius[0] > 0 and domain.diameter / 1e3 < self._radius[1] < domain.diameter):
            raise InputError(
                f"radius is {radius!r}, but the mesh is {domain.diameter:.4g} across. "
                "Give positive lengths in the mesh's units."
            )
        if not 0 <= self._gap < np.inf:
            raise InputError(f"gap is {gap!r}. Give a length of 0 or more.")
        self._materials = _materials(space, factors)
        self._axes = list(domain.axes)
        sides = np.diff(domain.bounding_box, axis=0)[0, self._axes]
        step = (sides.prod() / _RASTER[len(sides)]) ** (1 / len(sides))
        self._grid = Grid(domain, sides / np.ceil(sides / step))
        self._points = self._grid.points[:, self._axes].T
        self._inside = ~outside(domain, self._grid.points).reshape(self._grid.shape)
        self._room = self._clear_of(np.pad(~self._inside, 1, constant_values=True))
        self._room = self._room[(slice(1, -1),) * len(sides)].ravel()

    def __call__(self, rng: np.random.Generator) -> Any:
        """One function of coordinates, or a list with one for each coefficient."""
        bodies, room = [], self._room
        for _ in range(rng.integers(self._count[0], self._count[1] + 1)):
            for _ in range(_TRIES if room.any() else 0):
                body = self._body(rng, room)
                if room[(taken := body.holds(self._points))].all():
                    bodies.append(body)
                    if taken.any():
                        room = room & self._clear_of(taken.reshape(self._grid.shape)).ravel()
                    break
            else:
                bodies = bodies or [self._body(rng, self._inside.ravel())]
        materials = rng.integers(1, self._materials.shape[1], size=len(bodies))

        def truth(values: Array) -> Callable[[Array], Array]:
            def coefficient(x: Array) -> Array:
                u = np.full(x.shape[1], values[0])
                for body, material in zip(bodies, materials, strict=True):
                    u[body.holds(x[self._axes])] = values[material]
                return u

            return coefficient

        truths = [truth(values) for values in self._materials]
        return truths[0] if len(truths) == 1 else truths

    def _clear_of(self, taken: Array) -> Array:
        """The raster's points that keep the gap. The edge lies about half a step beyond `taken`."""
        spacing = self._grid.spacing
        return ndimage.distance_transform_edt(~taken, spacing) > self._gap + spacing.min() / 2

    def _body(self, rng: np.random.Generator, room: Array) -> "_Body":
        dimension = len(self._axes)
        centre = self._points[:, rng.choice(np.flatnonzero(room))]
        centre = centre + self._grid.spacing * rng.uniform(-0.5, 0.5, dimension)
        make = rng.choice(list(_OUTLINES), p=list(_OUTLINES.values()))
        sides, outline = np.ones(dimension), None
        if make == "ellipse":
            sides = rng.uniform(0.4, 1, dimension)
            sides /= sides.prod() ** (1 / dimension)
        elif make != "disc" and dimension > 1:
            corners = make(rng)
            area = abs((corners.conj() * np.roll(corners, -1)).imag.sum()) / 2
            outline = (corners - corners.mean()) * np.sqrt(np.pi / area)
            if dimension == 3:
                half = rng.uniform(0.5, 1)
                sides = np.array([*[(2 / 3 / half) ** 0.5] * 2, half])
        turn = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
        turn *= rng.choice([-1, 1], (dimension, 1))
        return _Body(centre, turn / (rng.uniform(*self._radius) * sides[:, None]), outline)


@dataclass(frozen=True)
class _Body:
    """After `to_unit`: the unit ball, or an `outline` in the complex plane, 2 high in 3D."""

    centre: Array
    to_unit: Array
    outline: Array | None

    def holds(self, x: Array) -> Array:
        y = self.to_unit @ (x - self.centre[:, None])
        if self.outline is None:
            return np.sum(y * y, axis=0) <= 1
        near = (np.hypot(*y[:2]) <= abs(self.outline).max()) & (abs(y[2:]) <= 1).all(axis=0)
        path = Path(np.column_stack([self.outline.real, self.outline.imag]))
        near[near] = path.contains_points(y[:2, near].T)
        return near


def _rectangle(rng: np.random.Generator) -> Array:
    return np.array([1, -1, -1, 1]) + 1j * rng.uniform(0.35, 1) * np.array([1, 1, -1, -1])


def _polygon(rng: np.random.Generator) -> Array:
    count = rng.integers(3, 7)
    return np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count)


def _star(rng: np.random.Generator) -> Array:
    return _CIRCLE * (1 + rng.uniform(0.2, 0.5) * (_CIRCLE ** rng.integers(3, 6)).real)


def _angle(rng: np.random.Generator) -> Array:
    width, arm = rng.uniform(0.3, 0.5), rng.uniform(0.7, 1)
    return np.array([0, 1, 1 + 1j * width, width + 1j * width, width + 1j * arm, 1j * arm])


def _horseshoe(rng: np.random.Generator) -> Array:
    arc = np.exp(1j * np.linspace(0, rng.uniform(3, 5), 24))
    return np.concatenate([arc, rng.uniform(0.35, 0.6) * arc[::-1]])


# Each outline's share of the objects.
_OUTLINES: dict[Any, float] = {
    "disc": 0.25,
    "ellipse": 0.1,
    _rectangle: 0.15,
    _polygon: 0.2,
    _star: 0.1,
    _angle: 0.1,
    _horseshoe: 0.1,
}


def _range(name: str, given: Any) -> Array:
    try:
        ends = np.broadcast_to(np.asarray(given, dtype=float), 2)
    except (TypeError, ValueError):
        ends = np.full(2, np.nan)
    if not 0 <= ends[0] <= ends[1] < np.inf:
        raise InputError(f"{name} is {given!r}. Give one number, or the least and the greatest.")
    return ends


def _materials(space: CoefficientSpace, factors: Any) -> Array:
    """A row for each coefficient: the background's value, then each material's."""
    by_name = factors if isinstance(factors, Mapping) else dict.fromkeys(space.names, factors)
    try:
        rows = np.array([np.append(1, by_name[name]) for name in space.names], dtype=float)
    except (KeyError, TypeError, ValueError):
        rows = np.zeros((1, 1))
    if not (np.isfinite(rows) & (rows > 0)).all() or (rows == 1).all():
        raise InputError(
            f"factors is {factors!r}. Give a list of positive numbers other than 1, or such lists "
            f"of one length for each of {list(space.names)}."
        )
    starts = algebra_of(space).starts
    pairs = zip(starts, space.transforms, strict=True)
    return rows * [[np.exp(start) if transform == "log" else start] for start, transform in pairs]
