"""The gain and the contacts with which a uniform body explains a recording best."""

from dataclasses import dataclass

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.models.tank.protocol import Protocol

# Real tanks miss a uniform model by 4 to 8%, and single readings by 20%. A reading is faulty if
# it misses by this share of its size, and by this many times the median miss.
_FAULTY_SHARE, _FAULTY_MEDIANS = 0.4, 8.0


@dataclass(frozen=True)
class Calibration:
    """`gain` times the model's readings, plus what `contacts` and ground add, is near a recording.

    `miss` is the share of the recording that this leaves: 0 for a perfect fit, and 1 for none.
    `faulty` marks readings that are far off, such as those of a loose lead.
    """

    gain: float
    contacts: Array
    miss: float
    faulty: Array


def calibrate(protocol: Protocol, readings: Array, *, robust: bool = True) -> Calibration:
    """Fit `readings`, in which NaN marks a missing one. Small readings count as much as large.

    Only a `robust` fit looks for faulty readings. The `miss` counts them either way.
    """
    present = ~np.isnan(readings)
    uniform, measured = protocol.uniform[present], readings[present]
    sizes = np.hypot(uniform, np.median(abs(uniform)) + 1e-6 * abs(protocol.uniform).max())
    terms, driven = protocol.grounds, protocol.driven[present]
    # Only driven electrodes show their contacts, and only other readings tell those from the gain.
    if driven.any() and not driven.all():
        terms = np.concatenate([terms, protocol.contacts])
    design, scaled = (
        np.column_stack([uniform, terms[:, present].T]) / sizes[:, None],
        measured / sizes,
    )
    units = np.linalg.norm(design, axis=0).clip(1e-300)

    def fit(rows: Array) -> Array:
        return np.linalg.lstsq(design[rows] / units, scaled[rows], rcond=1e-9)[0] / units

    faulty = np.zeros_like(present)
    amounts = fit(~faulty[present])
    miss = _share(scaled - design @ amounts, scaled - design[:, 1:] @ amounts[1:])
    # The first fit is pulled towards faulty readings, so it shows only the worst of them.
    for _ in range(3 if robust else 0):
        misses = abs(scaled - design @ amounts)
        limit = max(_FAULTY_SHARE * abs(amounts[0]), _FAULTY_MEDIANS * np.median(misses))
        faulty[present] = misses > limit
        amounts = fit(~faulty[present])
    return Calibration(float(amounts[0]), np.tensordot(amounts[1:], terms, 1), miss, faulty)


def _share(part: Array, whole: Array) -> float:
    return float(np.linalg.norm(part) / np.linalg.norm(whole)) if whole.any() else 1.0
