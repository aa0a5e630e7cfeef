"""Where examples come from: windows of images, or whole fields on the lattice."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.learning.denoising.image import Image, filled, looked_up, require_axes
from learnreg_fem.regularizers.patches.lattice import Lattice

# By dimension: the longest side of a window, which bounds the cost of an update, and the points
# along a spacing over which an example is averaged.
WINDOW, SUBPOINTS = {1: 160, 2: 36, 3: 14}, {1: 8, 2: 4, 3: 2}
# An image must span so many spacings, or the site, for the widest patch to fit.
_SMALLEST = {1: 32, 2: 16, 3: 8}
# The typical strain of a warp. A network soon learns one image by heart, but not its warps.
_STRAIN = 0.15
# Fields have a direction if they vary this much more along one line than along another.
_DIRECTED = 1.6


class Source(ABC):
    """Random examples in unknowns, a box for each coefficient.

    `shape` is that of a window. `signature` changes when the examples do.
    """

    shape: tuple[int, ...]
    signature: Array
    # The standard deviations before the lattice has averaged, where they are known.
    pixel_std: Array | float = 0.0

    def __init__(self, lattice: Lattice, isotropic: bool) -> None:
        self.lattice, self.isotropic = lattice, isotropic
        self._centres = np.argwhere(lattice.mask)

    def window(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """An example to train on, with its mask and depth."""
        centre = self._centres[rng.integers(len(self._centres))]
        corner = np.clip(centre - np.array(self.shape) // 2, 0, self._room)
        part: tuple[Any, ...] = (..., *map(slice, corner, corner + self.shape))
        x, known = self._part(rng, part)
        arrays = (x, known & self.lattice.mask[part], self.lattice.depth[part])
        if not self.isotropic:
            return arrays
        dimension, spacing = len(self.shape), self.lattice.spacing
        flips = tuple((np.flatnonzero(rng.integers(2, size=dimension)) - dimension).tolist())
        # Only axes of one spacing may change places.
        order = np.arange(dimension)
        for same in (np.flatnonzero(spacing == each) for each in np.unique(spacing)):
            order[same] = rng.permutation(same)
        axes = np.arange(dimension) - dimension
        x, mask, depth = (np.moveaxis(np.flip(a, flips), axes, axes[order]).copy() for a in arrays)
        return x, mask, depth

    @abstractmethod
    def whole(self, rng: np.random.Generator, number: int, *, unseen: bool) -> Array:
        """An example on the whole lattice: as training sees it, or one that it does not see."""

    @abstractmethod
    def _part(self, rng: np.random.Generator, part: tuple) -> tuple[Array, Array | bool]:
        """An example for this part of the lattice, and where it is known."""

    @property
    def _room(self) -> Array:
        return np.subtract(self.lattice.shape, self.shape)


class Pictures(Source):
    """Windows of `images`, anywhere and slightly warped, averaged over the lattice's cells."""

    def __init__(
        self, space: CoefficientSpace, lattice: Lattice, images: Sequence[Image], isotropic: bool
    ) -> None:
        super().__init__(lattice, isotropic)
        self._images, self._layers = images, [_unknowns(image, space) for image in images]
        dimension = len(lattice.shape)
        spans = [np.array(i.known.shape) * i.pixel_size / lattice.spacing for i in images]
        least = np.minimum(_SMALLEST[dimension], np.array(lattice.shape) - 1)
        for image, span in zip(images, spans, strict=True):
            if (span < least - 1e-6).any() or image.known.sum() < least.prod():
                raise InputError(
                    f"{image.name} is too small to learn from: its {_times(image.known.shape)} "
                    f"pixels span {_times(span * lattice.spacing)}, where at least "
                    f"{_times(least)} pixels over {_times(least * lattice.spacing)} are needed. "
                    "Check pixel_size, or give a larger image or a smaller spacing."
                )
        sides = np.minimum(np.ceil(np.min(spans, axis=0)), WINDOW[dimension])
        self.shape = tuple(int(side) for side in np.minimum(sides, lattice.shape))
        pixels = [layers[:, i.known] for layers, i in zip(self._layers, images, strict=True)]
        self.pixel_std = np.concatenate(pixels, axis=1).std(axis=1)
        areas = np.array([i.known.sum() * i.pixel_size.prod() for i in images])
        self._shares = areas / areas.sum()
        self.signature = np.array(
            [[*signature_of(m[None]), *s] for m, s in zip(self._layers, spans, strict=True)]
        ).ravel()

    def whole(self, rng: np.random.Generator, number: int, *, unseen: bool) -> Array:
        x, known = self._cut(rng, self.lattice.shape, _STRAIN * unseen)
        # Turned by half a circle, an image has the same directions and covariance, but new shapes.
        return np.flip(filled(x, known), tuple(range(1, x.ndim)) if unseen else ())

    def _part(self, rng: np.random.Generator, part: tuple) -> tuple[Array, Array]:
        return self._cut(rng, self.shape, _STRAIN)

    def _cut(
        self, rng: np.random.Generator, shape: tuple[int, ...], strain: float
    ) -> tuple[Array, Array]:
        number = rng.choice(len(self._images), p=self._shares)
        image, fine = self._images[number], SUBPOINTS[len(shape)]
        steps = self.lattice.spacing / image.pixel_size
        room = np.maximum(image.known.shape - steps * shape, 0)
        # A window may fall into a gap, but each known pixel has its chance.
        while True:
            places = warp(rng, shape, fine, strain).T * steps + rng.uniform(0, room)
            x = looked_up(self._layers[number], places.T)
            gaps = np.isnan(x[:1])
            if not gaps.any():
                return averaged(x, fine), np.ones(shape, dtype=bool)
            if not gaps.all():
                shares = averaged(1.0 - gaps, fine)
                return averaged(np.nan_to_num(x), fine) / np.maximum(shares, 1e-9), shares[0] > 0


class Fields(Source):
    """`fields` on the whole lattice. Without `unseen` ones, their warps stand in for those."""

    def __init__(
        self, lattice: Lattice, fields: Array, unseen: Array | None, isotropic: bool | None
    ) -> None:
        if isotropic is None:
            isotropic = not _has_direction(fields, lattice)
        super().__init__(lattice, isotropic)
        self._fields, self._unseen = fields, unseen
        self.shape = tuple(min(side, WINDOW[len(lattice.shape)]) for side in lattice.shape)
        self.signature = signature_of(fields)

    def whole(self, rng: np.random.Generator, number: int, *, unseen: bool) -> Array:
        given = self._unseen if unseen and self._unseen is not None else self._fields
        x = filled(given[number % len(given)], self.lattice.mask)
        if unseen and (self._unseen is None or number >= len(given)):
            return looked_up(x, warp(rng, self.lattice.shape, 1, _STRAIN))
        return x

    def _part(self, rng: np.random.Generator, part: tuple) -> tuple[Array, bool]:
        return self._fields[rng.integers(len(self._fields))][part], True


def warp(rng: np.random.Generator, shape: tuple[int, ...], fine: int, strain: float) -> Array:
    """`fine` points along each cell of a box, counted in cells and smoothly displaced."""
    lines = [(np.arange(side * fine) + 0.5) / fine for side in shape]
    places = np.array(np.meshgrid(*lines, indexing="ij"))
    # The waves are from 20 spacings long, about twice a patch's reach, to endless.
    waves = np.arange(4) * 0.1
    lengths = 1 / np.maximum(np.linalg.norm(np.meshgrid(*[waves] * len(shape)), axis=0), waves[1])
    for place in places:
        shift = rng.normal(size=lengths.shape) * lengths * strain / 2 ** (len(shape) / 2)
        for line in lines:
            phases = rng.uniform(0, 2 * np.pi, (len(waves), 1))
            shift = np.tensordot(shift, np.cos(waves[:, None] * line + phases), (0, 0))
        place += shift
    return places


def averaged(x: Array, fine: int) -> Array:
    """The means over blocks of `fine` points along each axis but the first."""
    for axis in range(1, x.ndim):
        parts = [x[(*[slice(None)] * axis, slice(k, None, fine))] for k in range(fine)]
        x = sum(parts[1:], parts[0]) / fine
    return x


def signature_of(fields: Array) -> Array:
    """A few numbers that change with any value or its place."""
    values = np.nan_to_num(fields).ravel().astype(float)
    pattern = np.random.default_rng(0).uniform(size=values.size)
    return np.array([values.size, abs(values).mean(), (values * pattern).mean()])


def _unknowns(image: Image, space: CoefficientSpace) -> Array:
    """The image in terms of m, with NaN where it has no data."""
    require_axes(image, space.domain)
    names = image.names or space.names[:1]
    if set(names) != set(space.names):
        raise InputError(
            f"{image.name} needs an array for each of {list(space.names)}. Give them by name."
        )
    layers = np.where(image.known, image.layers[[names.index(n) for n in space.names]], np.nan)
    for layer, name, transform in zip(layers, space.names, space.transforms, strict=True):
        if transform == "log" and (least := np.nanmin(layer)) <= 0:
            raise InputError(
                f"{image.name} gives {name!r} the value {least:g}, which has no logarithm. If it "
                'holds codes, give their `values`. Or use transform "none".'
            )
        layer[:] = np.log(layer) if transform == "log" else layer
    return layers


def _has_direction(fields: Array, lattice: Lattice) -> bool:
    """Compare the squared differences along the axes, and along the diagonals."""
    dimension, mask = len(lattice.shape), lattice.mask
    variations: dict[int, list[float]] = {}
    for step in product((-2, 0, 2), repeat=dimension):
        if step > (0,) * dimension:
            both = mask & ndimage.shift(mask, step, order=0)
            change = (fields - np.roll(fields, step, range(2, fields.ndim)))[..., both]
            total = np.sum(change**2, axis=(0, 2)) / max(both.sum(), 1)
            variations.setdefault(int(np.count_nonzero(step)), []).append(total)
    return any(
        (np.max(each, axis=0) > _DIRECTED * np.min(each, axis=0)).any()
        for each in variations.values()
    )


def _times(numbers: Sequence[float] | Array) -> str:
    return " × ".join(f"{number:.4g}" for number in numbers)
