"""Random objects in the tank, as 256×256 classes: 0 water, 1 resistive, 2 conductive."""

import numpy as np
from matplotlib.path import Path
from scipy import ndimage

from tank.geometry import PIXELS, RADIUS

_CIRCLE = np.exp(2j * np.pi * np.arange(48) / 48)


def _circle(rng):
    return _CIRCLE


def _ellipse(rng):
    return _CIRCLE.real + 1j * rng.uniform(0.4, 1) * _CIRCLE.imag


def _rectangle(rng):
    return np.array([1, -1, -1, 1]) + 1j * rng.uniform(0.35, 1) * np.array([1, 1, -1, -1])


def _polygon(rng):
    count = rng.integers(3, 7)
    return np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.6, count)) / count)


def _star(rng):
    return _CIRCLE * (1 + rng.uniform(0.2, 0.5) * (_CIRCLE ** rng.integers(3, 6)).real)


def _angle(rng):
    width, arm = rng.uniform(0.3, 0.5), rng.uniform(0.7, 1)
    return np.array([0, 1, 1 + 1j * width, width + 1j * width, width + 1j * arm, 1j * arm])


def _horseshoe(rng):
    arc = np.exp(1j * np.linspace(0, rng.uniform(3, 5), 24))
    return np.concatenate([arc, rng.uniform(0.35, 0.6) * arc[::-1]])


# Each gives an outline in the complex plane, and has this share of the objects.
SHAPES = {
    _circle: 0.25,
    _ellipse: 0.1,
    _rectangle: 0.15,
    _polygon: 0.2,
    _star: 0.1,
    _angle: 0.1,
    _horseshoe: 0.1,
}


def phantom(rng):
    """One to four objects that keep 8 mm from each other and from the wall."""
    classes, room = np.zeros((256, 256), dtype=np.uint8), np.ones((256, 256), dtype=bool)
    for _ in range(rng.choice([1, 2, 3, 4], p=[0.25, 0.4, 0.25, 0.1])):
        for _ in range(50):
            mask = _random_object(rng)
            if mask is not None and room[mask].all():
                classes[mask] = rng.integers(1, 3)
                room = ndimage.distance_transform_edt(classes == 0) > 0.008 * 128 / RADIUS
                break
    return classes


def _random_object(rng):
    """A mask with the area of a disc of radius 16 to 42 mm, or None if it nears the wall."""
    outline = rng.choice(list(SHAPES), p=list(SHAPES.values()))(rng)
    area = abs((outline.conj() * np.roll(outline, -1)).imag.sum()) / 2
    turn, direction = np.exp(2j * np.pi * rng.uniform(size=2))
    outline = (outline - outline.mean()) * turn * rng.uniform(0.016, 0.042) / np.sqrt(area / np.pi)
    outline += direction * 0.8 * RADIUS * np.sqrt(rng.uniform())
    if abs(outline).max() > RADIUS - 0.008:
        return None
    path = Path(np.column_stack([outline.real, outline.imag]))
    return path.contains_points(PIXELS.reshape(2, -1).T).reshape(256, 256)
