"""How real readings differ from the model's, as sums of terms with random amounts.

Each kind of error is an array of terms, laid out like the readings and of their typical size.
The sizes were fitted to recordings of the Kuopio Tomography Challenge's tank.
"""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.models.tank.protocol import Protocol


def unsteady_currents(protocol: Protocol) -> Array:
    """Each drive's current changes from one recording to the next."""
    return 1e-3 * _by_drive(protocol.uniform)


def between_recordings(protocol: Protocol) -> list[Array]:
    """So do the channels' gains, the contacts, the water before each electrode, and the ground."""
    potentials = protocol.currents @ protocol.transfer
    slopes = protocol.along @ protocol.transfer
    # The resistance between neighbours, against which the contacts' changes are measured.
    near = np.sqrt(np.mean(slopes**2, axis=1).sum())
    films = (protocol.currents @ slopes.T).T[:, :, None] * (slopes @ protocol.patterns.T)[:, None]
    return [
        5e-4 * _by_channel(protocol, protocol.grounded(potentials)),
        2.5e-3 * near * protocol.contacts,
        1.3e-3 / near * films,
        # A ground that objects can move is as good as unknown.
        near * protocol.grounds,
    ]


def in_both_recordings(protocol: Protocol, change: Array) -> list[Array]:
    """What lasting flaws add to a measured `change`: wrong currents, gains and positions."""
    sensed = _at_electrodes(protocol.patterns, change, protocol.along)
    # By reciprocity, each reading has potentials too, which the drives read.
    driving = _at_electrodes(protocol.currents, change.T, protocol.along)
    moved = _by_channel(protocol, sensed @ protocol.along.T)
    moved += protocol.currents.T[:, :, None] * (protocol.along @ driving.T)[:, None]
    return [
        6e-3 * _by_drive(np.nan_to_num(change)),
        5e-3 * _by_channel(protocol, protocol.grounded(sensed)),
        0.02 * moved,
    ]


def _by_drive(readings: Array) -> Array:
    return np.eye(len(readings))[:, :, None] * readings


def _by_channel(protocol: Protocol, potentials: Array) -> Array:
    """Each electrode's part in the readings of `potentials`."""
    return potentials.T[:, :, None] * protocol.patterns.T[:, None]


def _at_electrodes(patterns: Array, readings: Array, along: Array) -> Array:
    """For each row of `readings`, potentials that give it. Gaps are bridged smoothly."""
    bends = np.eye(len(along)) - abs(along)
    roughness = bends.T @ bends + 1e-6 * np.eye(len(along))
    roughness *= 1e-2 * np.mean(np.sum(patterns**2, axis=1))
    return np.array(
        [
            np.linalg.solve(patterns[k].T @ patterns[k] + roughness, row[k] @ patterns[k])
            for row, k in zip(readings, ~np.isnan(readings), strict=True)
        ]
    )
