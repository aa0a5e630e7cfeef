"""The challenge's MATLAB files."""

from dataclasses import dataclass

import numpy as np
from scipy.io import loadmat

import learnreg_fem as lr
from tank.geometry import DIFFERENCES, LEVELS, kept, protocol

SOURCE = "The challenge's files are at doi:10.5281/zenodo.10986692."


@dataclass(frozen=True)
class Target:
    """`readings` in volts, NaN where missing, the water's `reference`, and the `truth` if known."""

    name: str
    level: int
    readings: np.ndarray
    reference: np.ndarray
    truth: np.ndarray | None = None


def read_reference(path):
    """The readings of the tank with water alone."""
    reference = _readings(path, "Uelref", "Injref")
    for level in LEVELS:
        if not np.isnan(reference[kept(level)]).any():
            return np.where(kept(level), reference, np.nan)
    raise lr.InputError(f"{path} lacks readings that every level keeps. Give a complete reference.")


def read_target(path, reference, level=1, truth=None):
    """The target in `path`, less the readings that `level` drops. `truth` is a file too."""
    readings = np.where(kept(level) & ~np.isnan(reference), _readings(path, "Uel", "Inj"), np.nan)
    present = ~np.isnan(readings)
    if not present.any():
        raise lr.InputError(f"{path} has no reading left at level {level}. Check the file.")
    if not 0.5 < readings[present] @ reference[present] / np.sum(reference[present] ** 2) < 2:
        raise lr.InputError(
            f"The voltages in {path} are far from the reference's. "
            "Give both in the same unit, recorded with the same water."
        )
    level = max(each for each in LEVELS if kept(each)[present].all())
    classes = None if truth is None else _variable(truth, "truth", 256**2).reshape(256, 256)
    return Target(path.stem, level, readings, reference, classes)


def _readings(path, voltages, currents):
    patterns = protocol()
    readings = _variable(path, voltages, kept(1).size).reshape(kept(1).shape)
    signs = np.sign(_variable(path, currents, patterns.size)).reshape(patterns.T.shape).T
    pairs = _variable(path, "Mpat", DIFFERENCES.size).reshape(DIFFERENCES.T.shape).T
    # Files of the higher levels may blank the patterns that they drop.
    used = ~np.isnan(readings)
    wrong = abs(signs - patterns)[used.any(axis=1)], abs(pairs - DIFFERENCES)[used.any(axis=0)]
    if any((part > 0).any() for part in wrong):
        raise lr.InputError(f"{path} has other patterns than the challenge's. {SOURCE}")
    if np.isinf(readings).any() or (used.any() and not readings[used].any()):
        raise lr.InputError(f"{path} has readings that are infinite or all zero. Correct them.")
    return readings


def _variable(path, name, size):
    try:
        with path.open("rb") as file:
            variables = loadmat(file)
    except Exception as error:  # SciPy raises many kinds for a damaged file.
        raise lr.InputError(f"Cannot read {path} as a MATLAB file: {error}. {SOURCE}") from None
    array = np.asarray(variables.get(name, []))
    if array.size != size or array.dtype.kind not in "biuf":
        known = ", ".join(key for key in variables if not key.startswith("__"))
        raise lr.InputError(f"{path} needs {name!r} with {size} numbers. It has {known}. {SOURCE}")
    return array.astype(float)
