"""The rule that turns an image of the log conductivity into classes, and its choice."""

from itertools import product

import numpy as np
from scipy import ndimage

from tank.score import similarity

# The sign of the log conductivity in each class.
SIGNS = {1: -1, 2: 1}
CANDIDATES = [
    {"floor": floor, "fraction": fraction, "mass": mass}
    for floor, fraction, mass in product(
        (0.2, 0.35, 0.5, 0.75, 1.0, 1.25, 1.5), (0, 0.3, 0.4, 0.5, 0.6), (0.002, 0.005, 0.01, 0.02)
    )
]


def classify(image, rule):
    """The classes for `image`. `rule` has the settings of `objects` for each of the two."""
    pairs = zip(SIGNS.items(), rule, strict=True)
    masks = [kind * objects(sign * image, **settings) for (kind, sign), settings in pairs]
    return np.sum(masks, axis=0, dtype=np.uint8)


def objects(image, floor, fraction, mass):
    """Patches above `floor` that add `mass` to the mean, cut at `fraction` of their peaks."""
    patches, count = ndimage.label(image > floor)
    mask = np.zeros(image.shape, dtype=bool)
    for label in range(1, count + 1):
        patch = image * (patches == label)
        if patch.mean() >= mass:
            mask |= patch > fraction * patch.max()
    return mask


def choose_rule(images, truths):
    """The candidates that score best on these pairs, judged on every fourth pixel for speed."""
    pairs = [(i[2::4, 2::4], t[2::4, 2::4]) for i, t in zip(images, truths, strict=True)]

    def best(kind, sign):
        def total(settings):
            return sum(similarity(t == kind, objects(sign * i, **settings)) for i, t in pairs)

        return max(CANDIDATES, key=total)

    return [best(kind, sign) for kind, sign in SIGNS.items()]
