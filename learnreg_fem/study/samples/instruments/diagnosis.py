"""What a uniform body and reciprocity say about voltages: a wrong layout, drive, sign or lead."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.models.tank.calibration import calibrate
from learnreg_fem.models.tank.protocol import Protocol
from learnreg_fem.study.samples.instruments.layouts import (
    Layout,
    best_layout,
    layouts,
    other_protocols,
)

# The shares of a recording that a uniform body misses. Water in a real tank stays below the
# first, and large objects below the second. Scrambled readings lie above it.
_UNEVEN, _SCRAMBLED = 0.2, 0.75
# Another protocol or order is named if it leaves at most this share of the study's miss.
_FAR_BETTER = 0.4
# The drift between two recordings of one tank, in the same units, stays within this factor.
_DRIFT = 1.5
_COUNTED = {"first": "from electrode 1", "drive": "from its drive on"}


def layout_of(matrix: Array, protocol: Protocol, counted_from: str | None, path: Path) -> Layout:
    """The layout of the file `path`. It is said aloud unless it is the stated or the usual one."""
    candidates = list(layouts(protocol, matrix.shape))
    stated = counted_from or "first"
    candidates.sort(key=lambda layout: layout.counted_from != stated)
    layout, miss = best_layout(candidates, matrix)
    if miss > _UNEVEN:
        _refuse_other_protocols(matrix, protocol, miss, path)
    if miss > _SCRAMBLED:
        raise InputError(
            f"{path} is unlike a tank's readings in every layout: a uniform body misses {miss:.0%} "
            "of it at best. Check model.drive, observation.patterns and the electrodes' order."
        )
    if layout.counted_from != stated:
        text = (
            f"{path}: each row is counted {_COUNTED[layout.counted_from]}, not {_COUNTED[stated]}: "
            f"a uniform body then misses {miss:.0%} of it, against "
            f"{candidates[0].miss(matrix):.0%}."
        )
        key = f'counted_from = "{layout.counted_from}" under [observation]'
        if counted_from:
            raise InputError(f"{text} Set {key}.")
        warn(f"{text} It is read so. To confirm this layout, set {key}.")
    if layout.magnitudes:
        warn(f"{path} holds magnitudes. Each takes the sign that it has in a uniform body.")
    return layout


def require_readings(readings: Array, reference: Array | None) -> None:
    """Raise unless there is something to fit."""
    if np.isnan(readings if reference is None else readings + reference).all():
        raise InputError(
            "No reading is left: each is missing in the sample or in its reference, or is at a "
            "driven electrode while observation.driven is false."
        )


def require_reciprocity(protocol: Protocol, readings: Array, reference: Array) -> None:
    """Raise if the readings go round the tank against the drives, which water does not show."""
    currents, patterns, uniform = protocol.currents, protocol.patterns, protocol.uniform
    if currents.shape != patterns.shape or not np.allclose(currents / currents.max(), patterns):
        return
    count = len(uniform)
    own = np.arange(count)[:, None]
    mirror = own, (2 * own - np.arange(count)) % count
    with np.errstate(all="ignore"):
        change = np.where(protocol.driven, np.nan, readings / reference)
    if not np.isfinite(change).any() or not np.allclose(uniform[mirror], uniform, rtol=_UNEVEN):
        return
    change = np.where(np.isfinite(change), change - np.median(change[np.isfinite(change)]), np.nan)
    given, turned = (np.nansum((each - each.T) ** 2) ** 0.5 for each in (change, change[mirror]))
    # Rounding alone breaks reciprocity at random.
    if turned < _FAR_BETTER * given and given > 1e-3 * count and count > 6:
        raise InputError(
            "The changes from the reference break reciprocity, but keep it if each row's layout is "
            "reversed about its drive. So the readings go round the tank against the drives. "
            "Reverse their order in each row."
        )


def check_calibration(
    protocol: Protocol, readings: Array, reference: Array | None, names: Sequence[str], path: Path
) -> None:
    """Say what calibration makes good, and raise for what it cannot."""
    found = calibrate(protocol, readings if reference is None else reference)
    what = str(path) if reference is None else f"The reference of {path}"
    if found.miss > _SCRAMBLED:
        raise InputError(
            f"{what} is unlike a tank's readings: a uniform body misses {found.miss:.0%} of it. "
            "Check its layout and signs, the drives, and observation.patterns."
        )
    if found.gain < 0:
        warn(
            f"{what} has the opposite sign to the model's readings. The gain is taken as "
            f"{found.gain:.3g}, which makes up for it."
        )
    if reference is None:
        warn(
            f"{path} has no reference, so it is calibrated on itself, and the tank's own flaws may "
            "show as objects. Name a recording of water alone as data.reference."
        )
        return
    if found.faulty.any():
        drives = [name for name, row in zip(names, found.faulty, strict=True) if row.mean() > 0.5]
        channels = [f"reading {k}" for k in np.flatnonzero(found.faulty.mean(axis=0) > 0.5)]
        where = f", most of all in {', '.join(drives + channels)}" if drives or channels else ""
        warn(
            f"{what} has {found.faulty.sum()} readings far from a uniform body's{where}. They are "
            "left out. Check the leads and their signs."
        )
    elif found.miss > _UNEVEN:
        warn(
            f"{what} misses a uniform body by {found.miss:.0%}, where real tanks do by under 10%. "
            "Check that it is of water alone, and the electrodes' places."
        )
    both = ~np.isnan(readings + reference)
    ratio = readings[both] @ reference[both] / (np.sum(reference[both] ** 2) or 1)
    if ratio > 0 and not 1 / _DRIFT < ratio < _DRIFT:
        warn(f"{path} is {ratio:.3g} times its reference. Check that both are in one unit.")


def _refuse_other_protocols(matrix: Array, protocol: Protocol, miss: float, path: Path) -> None:
    fits = {
        words: best_layout(candidates, matrix)[1]
        for words, other in other_protocols(protocol)
        if (candidates := list(layouts(other, matrix.shape)))
    }
    if fits and fits[best := min(fits, key=lambda words: fits[words])] < _FAR_BETTER * miss:
        raise InputError(
            f"{path} does not suit the study's drives and patterns: a uniform body misses "
            f"{miss:.0%} of it, but only {fits[best]:.0%} with {best}. Set these."
        )
