"""A training image: a picture of what the coefficient looks like."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from scipy import ndimage

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array, PathLike
from learnreg_fem.formats.images import read_image
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.regularizers.patches.regularizer import per_axis


class Image:
    """Physical `values[ix, iy, iz]` on pixels of `pixel_size`, in the mesh's units.

    x comes first and y runs upwards. NaN marks pixels without data. For several coefficients,
    `values` maps each name to an array. `name` is for messages.
    """

    def __init__(
        self,
        values: Array | Mapping[str, Array],
        pixel_size: float | Sequence[float],
        name: str = "",
    ) -> None:
        self.name = name or "The image"
        self.names = tuple(values) if isinstance(values, Mapping) else None
        try:
            layers = list(values.values()) if isinstance(values, Mapping) else [values]
            self.layers = np.array(layers, dtype=float)
        except (TypeError, ValueError):
            self.layers = np.zeros(0)
        self.known = np.isfinite(self.layers).all(axis=0)
        if not 1 <= self.known.ndim <= 3 or not self.known.any():
            raise InputError(
                f"{self.name} must hold numbers along 1, 2 or 3 axes, in arrays of one shape."
            )
        self.pixel_size = per_axis("pixel_size", pixel_size, self.known.ndim)

    @classmethod
    def read(
        cls,
        path: PathLike,
        pixel_size: float | Sequence[float] | None = None,
        values: Mapping[Any, float] | None = None,
        size: Sequence[int] | None = None,
    ) -> Self:
        """From GSLIB/SGeMS, PNG, TIFF, `.npy` or an ESRI grid.

        `values` gives the coefficient of each code, and `size` the pixels along each axis of a
        file that does not state them. Maps state their own `pixel_size`.
        """
        image = read_image(path, size)
        pixel_size = image.pixel_size if pixel_size is None else pixel_size
        if pixel_size is None:
            raise InputError(f"{path} does not say how large a pixel is. Give pixel_size.")
        return cls(image.values(values), pixel_size, str(path))

    def window(self, rng: np.random.Generator, domain: Domain) -> Any:
        """A random part of the image, laid over `domain`, as a truth: a function of coordinates.

        An image that is too small is mirrored at its edges, and gaps take the nearest value.
        """
        require_axes(self, domain)
        axes, layers = list(domain.axes), filled(self.layers, self.known)
        low, high = domain.bounding_box[:, axes]
        room = np.maximum(self.known.shape - (high - low) / self.pixel_size, 0)
        corner = low - rng.uniform(0, room) * self.pixel_size

        def truth(layer: Array) -> Callable[[Array], Array]:
            return lambda x: looked_up(layer[None], ((x[axes].T - corner) / self.pixel_size).T)[0]

        truths = [truth(layer) for layer in layers]
        return truths[0] if self.names is None else dict(zip(self.names, truths, strict=True))


def require_axes(image: Image, domain: Domain) -> None:
    """Raise unless the image has as many axes as the mesh."""
    if image.known.ndim != len(domain.axes):
        raise InputError(
            f"{image.name} has {image.known.ndim} axes, but the mesh has {len(domain.axes)}. "
            "Give an image of the mesh's dimension."
        )


def filled(layers: Array, known: Array) -> Array:
    """`layers`, with the nearest `known` value at each other point."""
    if known.all():
        return layers
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return layers[(..., *nearest)]


def looked_up(layers: Array, places: Array) -> Array:
    """The pixels at `places`, which count pixels along each axis, mirrored at the edges."""
    flat: Any = 0
    for place, count in zip(places, layers.shape[1:], strict=True):
        index = np.floor(place).astype(np.intp)
        if index.size and not 0 <= index.min() <= index.max() < count:
            index = np.minimum(index % (2 * count), (-1 - index) % (2 * count))
        flat = flat * count + index
    return layers.reshape(len(layers), -1).take(flat, axis=1)
