"""The grounds on which a specimen's result is trusted or doubted. `docs/report.md` lists them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._types import Array
from learnreg_fem.study.reports.figures.residuals import Residuals, place_of, rms
from learnreg_fem.study.reports.record import Check
from learnreg_fem.study.reports.words import counted, number

# A stated noise is seldom known better than to this factor.
_MOST_RESIDUAL = 1.5
# Noise that is fitted can absorb any misfit, but not this share of the readings' own variation.
_MOST_UNEXPLAINED = 1 / 3
# Gaussian noise strays so far once in two million readings. Such readings pull the result once
# they make up this share of the sum of squares.
_OUTLIER, _MOST_OUTLYING = 5.0, 0.1
# Neighbours this alike carry a third of the information that independent readings would.
_MOST_CORRELATION = 0.5
_MOST_AT_BOUNDS = 0.1
# One field has few independent patches, so its coverage scatters widely around 90%.
_LEAST_COVERAGE = 0.7
# Chance is allowed this many standard deviations.
_CHANCE = 3.0


def converged(did: bool) -> Check:
    """Whether the search ended at an answer."""
    finding = "It converged." if did else "It did not converge, so the result is only approximate."
    return Check("Did the solver converge?", did, finding)


def within_noise(residuals: Residuals) -> Check:
    """Whether the residuals are no larger than the noise."""
    question, size = "Are the readings fitted to within their noise?", residuals.size
    figure = f"The residuals are {number(size, digits=2)} times the noise"
    if not size <= max(_MOST_RESIDUAL, 1 + _CHANCE / np.sqrt(2 * residuals.given.sum())):
        causes = "Check the loads, their signs, the units and the noise, or refine the mesh."
        return Check(question, False, f"{figure}, where about 1 is right. {causes}")
    if residuals.measured.noise_is_fitted:
        why = "but the noise was estimated from these readings, so that proves nothing"
        return Check(question, None, f"{figure}, {why}.")
    if size < 1 / 3:
        why = "the noise is overstated, or the readings are too few to show a misfit"
        return Check(question, None, f"{figure}: {why}.")
    return Check(question, True, f"{figure}; about 1, or somewhat less, is right.")


def explained(residuals: Residuals) -> Check | None:
    """Whether the residuals are small beside the readings' variation, whatever the noise."""
    given = residuals.given & (residuals.given.sum(axis=1, keepdims=True) >= 3)
    values, weights = np.where(given, residuals.measured.values, 0), np.zeros(given.shape)
    weights[given] = residuals.noise[given] ** -2.0
    means = (weights * values).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
    variation = (weights * (values - means[:, None]) ** 2).sum()
    if not variation:
        return None
    left = np.sqrt(np.sum(residuals.ratios[given] ** 2) / variation)
    passed = bool(left <= _MOST_UNEXPLAINED)
    finding = f"The residuals are {number(100 * left, digits=2)}% of the readings' own variation"
    doubt = ": the model does not suit them, or they are mostly noise."
    return Check(
        "Does the model follow the readings?", passed, finding + ("." if passed else doubt)
    )


def beats_uniform(residuals: Residuals, uniform: Array) -> Check:
    """Whether the structure that was found fits better than none, by more than chance."""
    theirs = Residuals(residuals.measured, uniform).size
    passed = bool(
        theirs**2 > residuals.size**2 * (1 + _CHANCE * np.sqrt(2 / residuals.given.sum()))
    )
    finding = (
        f"A uniform specimen leaves residuals of {number(theirs)} times the noise, against this "
        f"result's {number(residuals.size)}."
    )
    doubt = " The readings are no evidence for any structure that the result shows."
    return Check("Do the readings call for any structure?", passed, finding + doubt * (not passed))


def without_outliers(residuals: Residuals) -> Check:
    """Whether no few readings are far worse than the rest."""
    sizes = np.where(residuals.given, abs(residuals.ratios), 0)
    # The median size of a normal deviate is 0.6745. A misfit of all readings is no outlier.
    usual = max(1, np.median(sizes[residuals.given]) / 0.6745)
    outlying = sizes > _OUTLIER * usual
    passed = bool(np.sum(sizes[outlying] ** 2) <= _MOST_OUTLYING * np.sum(sizes**2))
    measured, (column, row) = residuals.measured, divmod(int(sizes.argmax()), sizes.shape[1])
    time = "" if measured.times is None else f", time {measured.times[row]:g}"
    worst = (
        f"The worst is {measured.columns[column]} at {place_of(measured, row)}{time}, "
        f"which is off by {number(sizes.max(), digits=2)} times the noise."
    )
    if not passed:
        count = counted(int(outlying.sum()), "reading")
        worst = (
            f"The result is pulled by {count} far from the rest. {worst} Check it for a mistake."
        )
    return Check("Are the readings free of outliers?", passed, worst)


def without_pattern(residuals: Residuals) -> Check | None:
    """Whether each residual is unlike that of the nearest other sensor.

    Along a logger's curve they are expected to be alike, and the intervals allow for it.
    """
    points, pairs = residuals.measured.points, []
    if points is None or residuals.measured.times is not None:
        return None
    for given, ratios in zip(residuals.given, residuals.ratios, strict=True):
        if given.sum() > 1:
            nearest = KDTree(points[given]).query(points[given], 2)[1]
            pairs.append(ratios[given][nearest])
    own, other = np.concatenate([np.empty((0, 2)), *pairs]).T
    # With fewer, chance alone would reach the limit.
    if len(own) < (_CHANCE / _MOST_CORRELATION) ** 2 or not own.any():
        return None
    correlation = np.mean(own * other) / rms(own) ** 2
    passed = bool(correlation <= _MOST_CORRELATION)
    finding = f"Neighbouring residuals have a correlation of {correlation:.2f}; noise has about 0."
    doubt = (
        " The model misses something, or the errors hang together. Intervals are then too narrow."
    )
    return Check("Are the residuals free of a pattern?", passed, finding + doubt * (not passed))


def off_bounds(m: Array, lower: Array, upper: Array) -> Check | None:
    """Whether the readings set the values, and not the bounds. Each has a row per coefficient."""
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    slack = 1e-3 * np.ptp(m, axis=1, keepdims=True)
    share = ((m <= lower + slack) | (m >= upper - slack)).mean(axis=1).max()
    passed = bool(share <= _MOST_AT_BOUNDS)
    finding = f"{share:.0%} of the values lie at a bound."
    doubt = " Widen the bounds, or check the units and signs."
    return Check("Does the result keep off its bounds?", passed, finding + doubt * (not passed))


def covers(lower: Array, upper: Array, truth: Array) -> Check:
    """Whether the interval holds the truth about as often as it claims."""
    share = np.mean((lower <= truth) & (truth <= upper))
    finding = f"The 90% interval holds {share:.0%} of the true values."
    return Check("Does the interval hold the truth?", bool(share >= _LEAST_COVERAGE), finding)


def verdict(checks: Sequence[Check]) -> tuple[bool, str]:
    """Whether none of `checks` has failed, and a sentence that says so, or says why."""
    made = [check for check in checks if check.passed is not None]
    if failed := [check.finding for check in made if not check.passed]:
        count = f"{len(failed)} of {counted(len(made), 'check')}"
        return False, f"Treat this result with care: it fails {count}. {' '.join(failed)}"
    count = f"{len(made)} of {counted(len(made), 'check')}"
    left = f", and {len(checks) - len(made)} more had nothing to go by" * (len(made) < len(checks))
    return True, f"Nothing speaks against this result: it passes {count}{left}."
