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
# The logarithms of the contrast at which a draw's objects may be taken to end.
CUTS = (0.9, 1.2, 1.5, 1.8, 2.1)
# The draws' agreement is smoothed over this share of the picture's width, as they are few.
BLUR = 0.015
# The shares of the draws that may be asked to agree on a pixel.
SHARES = (0.2, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7)
# A patch below this share of the picture, a disc of radius 7 mm, is no object.
SPECK = 0.003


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


def best_guess(images, rule):
    """The classes with the best expected score, if the truth is like one of the drawn `images`."""
    pairs = zip(SIGNS.items(), rule, strict=True)
    masks = [kind * _best_mask(sign * images, **settings) for (kind, sign), settings in pairs]
    return np.max(masks, axis=0).astype(np.uint8)


def choose_cuts(stacks, truths):
    """The rule for `best_guess` that scores best on these pairs of drawn images and truths."""

    def best(kind, sign):
        def total(settings):
            pairs = zip(stacks, truths, strict=True)
            return sum(similarity(t == kind, _best_mask(sign * s, **settings)) for s, t in pairs)

        return max(({"cut": cut} for cut in CUTS), key=total)

    return [best(kind, sign) for kind, sign in SIGNS.items()]


def _best_mask(images, cut, blur=BLUR):
    """Candidates are the pixels that enough draws agree on, less any of their patches."""
    drawn = np.array([_without_specks(image > cut) for image in images])
    agreement = ndimage.gaussian_filter(drawn.mean(axis=0), blur * len(images[0]))
    step = len(images[0]) // 64
    few = np.s_[..., step // 2 :: step, step // 2 :: step]

    def expected(mask):
        return similarity(drawn[few], mask[few], stride=4)

    candidates = [np.zeros_like(drawn[0])]
    for share in SHARES:
        patches, count = ndimage.label(agreement > share)
        mask = patches > 0
        for label in range(1, count + 1):
            mask = max(mask, mask & (patches != label), key=expected)
        candidates.append(mask)
    return max(candidates, key=expected)


def _without_specks(mask):
    patches, _ = ndimage.label(mask)
    return mask & (np.bincount(patches.ravel()) > SPECK * mask.size)[patches]
