"""The challenge's score: structural similarity of each class, under a wide Gaussian window."""

from functools import cache

import numpy as np


def score(truth, classes):
    """The score of 256×256 `classes`: 0 for water, 1 for resistive and 2 for conductive."""
    return float(np.mean([similarity(truth == kind, classes == kind) for kind in (1, 2)]))


def similarity(truth, mask, stride=1):
    """The mean similarity of square masks of the whole tank: 1 if they are equal.

    `truth` may be a stack of masks. A `stride` takes the mean over fewer pixels, for speed.
    """
    window = _window(len(mask))[stride // 2 :: stride]
    p, q, both = (window @ image @ window.T for image in (truth, mask, truth & mask))
    means = (2 * p * q + 1e-4) / (p**2 + q**2 + 1e-4)
    return np.mean(means * (2 * (both - p * q) + 9e-4) / (p - p**2 + q - q**2 + 9e-4))


@cache
def _window(size):
    distances = np.subtract.outer(np.arange(size), np.arange(size)) * 256 / size
    window = np.exp(-(distances**2) / (2 * 80**2)) * (abs(distances) <= 160)
    return window / window.sum(axis=1, keepdims=True)
