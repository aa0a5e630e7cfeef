"""How the tank's readings differ from the ideal model's, at unit current and conductivity.

The forms and sizes of the errors were fitted to the five public recordings. The instrument reads
each electrode's potential against the one that draws the current, through a channel of its own.
"""

import numpy as np

from tank.geometry import DIFFERENCES, ELECTRODES, protocol

CURRENTS = protocol()
SOURCES, SINKS = (CURRENTS > 0).astype(float), (CURRENTS < 0).astype(float)
# Each electrode loses this current per unit of potential, which bypasses the sink.
LEAKAGE = 1e-3
# The channel of electrode 31 is not linear.
FAULTY = 30

_EACH = np.eye(ELECTRODES)
ALONG_WALL = (np.roll(_EACH, 1, axis=1) - np.roll(_EACH, -1, axis=1)) / 2


def grounded(potentials):
    """Each pattern's `potentials` against its sink."""
    return potentials - (SINKS * potentials).sum(axis=1, keepdims=True)


def potentials_of(readings):
    """The potentials behind the `readings`: NaN where missing ones cut the path to the sink."""
    start = np.zeros((len(readings), 1))
    potentials = grounded(np.hstack([start, -np.nancumsum(readings, axis=1)]))
    gaps = grounded(np.hstack([start, np.cumsum(np.isnan(readings), axis=1)]))
    return np.where(gaps == 0, potentials, np.nan)


def leaks(potentials):
    """What leakage adds to each pattern's currents."""
    return LEAKAGE * (SINKS * potentials.sum(axis=1, keepdims=True) - potentials)


def changes(transfer):
    """Ways in which the readings change between two recordings, each at its typical size.

    `transfer` takes the currents to the potentials.
    """
    potentials = grounded(CURRENTS @ transfer)
    patterns = np.eye(len(CURRENTS))[:, :, None]
    kinds = [
        # The current of each pattern, the gain of each channel, and the leakage.
        patterns * potentials * (1e-3 + 2e-3 * SOURCES[:, [FAULTY]]),
        _EACH[:, None] * potentials * 5e-4,
        [0.1 * leaks(potentials) @ transfer],
        # The contact of each driven electrode, and the water just before each electrode.
        _EACH[::2, None] * CURRENTS * 2e-3,
        [1.5e-3 * np.outer(CURRENTS @ field, field) for field in ALONG_WALL @ transfer],
    ]
    return np.concatenate(kinds) @ DIFFERENCES.T


def misplacements(change):
    """What moving each electrode by one place would add to a measured `change` of the readings.

    There is a term for each electrode as a sensor, and one for each that is driven.
    """
    known, change = ~np.isnan(change).all(axis=1), np.nan_to_num(change)
    sensing = [np.outer(change @ abs(pair) / 2, pair) for pair in DIFFERENCES.T]
    by_electrode = np.linalg.pinv(CURRENTS[known]) @ change[known]
    slopes = (np.roll(by_electrode, -2, axis=0) - np.roll(by_electrode, 2, axis=0)) / 4
    return np.array(
        sensing + [np.outer(CURRENTS[:, k], slopes[k]) for k in range(0, ELECTRODES, 2)]
    )


def scatter():
    """The standard deviation of each reading's own noise."""
    beside = abs(DIFFERENCES.T)
    return np.sqrt(1.5e-4**2 + 5e-4**2 * abs(CURRENTS) @ beside + 5e-3**2 * beside[FAULTY])


def channel_gains(reference):
    """The gains, near 1, with which the `reference` of some level best obeys superposition."""
    rows, columns = (~np.isnan(reference).all(axis=axis) for axis in (1, 0))
    pairs, potentials = DIFFERENCES[columns], np.nan_to_num(potentials_of(reference)[rows])
    read = pairs.any(axis=0)
    breach = np.eye(rows.sum()) - CURRENTS[rows] @ np.linalg.pinv(CURRENTS[rows])
    terms = (breach @ (_EACH[read, None] * potentials) @ pairs.T).reshape(read.sum(), -1)
    # The smallest combination of the channels' terms whose factors add up to a given sum.
    gram = terms @ terms.T + 1e-12 * potentials.var() * np.eye(len(terms))
    factors, gains = np.linalg.solve(gram, np.ones(len(terms))), np.ones(ELECTRODES)
    gains[read] = factors.mean() / factors
    return gains
