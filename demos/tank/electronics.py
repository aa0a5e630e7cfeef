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


def leaky_currents(transfer):
    """The currents in the water, whose `transfer` takes them to the potentials."""
    lost = leaks(grounded(CURRENTS @ transfer))
    # Leaks are moved to the driven electrodes, so that 15 patterns still span all.
    currents = CURRENTS + lost
    currents[:, 1::2] = 0
    currents[:, ::2] += (lost[:, 1::2] + np.roll(lost[:, 1::2], 1, axis=1)) / 2
    return currents


def quirks(transfer):
    """Changes between recordings that other tanks lack: of the leaks, and at the faulty channel."""
    potentials = grounded(CURRENTS @ transfer)
    faulty = np.eye(len(CURRENTS))[SOURCES[:, FAULTY] > 0, :, None] * potentials
    return np.array([0.1 * leaks(potentials) @ transfer, *3e-3 * faulty]) @ DIFFERENCES.T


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


def corrected(readings, gains):
    """The readings of channels whose gains are all 1, where their potentials are known."""
    errors = -np.diff(potentials_of(readings) * (1 - 1 / gains), axis=1)
    return readings - np.nan_to_num(errors)
