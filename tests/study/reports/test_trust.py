"""Each ground for trust passes on a sound result, and fails on the fault that it is there for."""

from dataclasses import replace

import numpy as np
import pytest
from specimens import NOISE, readings

from learnreg_fem.study.reports import checks
from learnreg_fem.study.reports.figures.residuals import Residuals
from learnreg_fem.study.reports.record import Check
from learnreg_fem.study.reports.summary import judge

POINTS = np.random.default_rng(2).uniform(size=(60, 2))
MEASURED, EXACT = readings(POINTS, labels=[f"W{k}" for k in range(60)])
OF_RESIDUALS = (checks.within_noise, checks.explained, checks.without_outliers)
OF_RESIDUALS += (checks.without_pattern,)


def failing(measured=MEASURED, predicted=EXACT):
    made = {check.__name__: check(Residuals(measured, predicted)) for check in OF_RESIDUALS}
    return {name: each.finding for name, each in made.items() if each and each.passed is False}


@pytest.mark.parametrize("count", [1, 2, 5, 20, 60])
def test_noise_alone_seldom_fails_a_check(count):
    rng, (measured, exact) = np.random.default_rng(0), readings(POINTS[: max(count, 2)])
    noises = NOISE * rng.normal(size=(100, *exact.shape))
    noises[..., count:] = np.nan
    assert sum(bool(failing(replace(measured, values=exact + n), exact)) for n in noises) <= 2


def test_each_fault_fails_its_own_check():
    assert list(failing(replace(MEASURED, noise=NOISE / 2))) == ["within_noise"]
    mistyped = MEASURED.values.copy()
    mistyped[1, 7] += 8 * NOISE
    ((name, finding),) = failing(replace(MEASURED, values=mistyped)).items()
    assert name == "without_outliers" and "b at W7" in finding
    wave = 3 * NOISE * np.sin(5 * POINTS[:, 0])
    assert list(failing(replace(MEASURED, noise=2 * NOISE), EXACT + wave)) == ["without_pattern"]


def test_a_fitted_noise_cannot_hide_a_wrong_model():
    shuffled = np.random.default_rng(0).permutation(EXACT, axis=1)
    fitted = replace(MEASURED, noise=np.std(MEASURED.values - shuffled), noise_is_fitted=True)
    assert checks.within_noise(Residuals(fitted, shuffled)).passed is None
    assert list(failing(fitted, shuffled)) == ["explained"]


def test_structure_must_fit_better_than_none():
    residuals = Residuals(MEASURED, EXACT)
    assert checks.beats_uniform(residuals, EXACT + 2 * NOISE).passed
    assert not checks.beats_uniform(residuals, EXACT + 0.2 * NOISE).passed


def test_bounds_and_coverage():
    m, one = np.linspace(-1, 1, 50)[None], np.ones((1, 50))
    assert checks.off_bounds(m, -one, one).passed
    assert not checks.off_bounds(m.clip(max=0.5), -one, one / 2).passed
    assert checks.off_bounds(m, -np.inf * one, np.inf * one) is None
    assert checks.covers(-0.9 * one, 0.9 * one, m).passed
    assert not checks.covers(-one / 2, one / 2, m).passed


def test_an_open_question_counts_neither_way():
    made = [Check("?", True, "Fine."), Check("?", None, "Unknown.")]
    assert checks.verdict(made)[0] and "1 of 1 check, and 1 more" in checks.verdict(made)[1]
    trusted, verdict = checks.verdict([*made, Check("?", False, "Wrong sign.")])
    assert not trusted and verdict.endswith("1 of 2 checks. Wrong sign.")


def verdict_of(validation, test=(), tv_errors=(0.5, 0.4)):
    """From pairs of a sample's errors: the learned one and TV's."""
    roles = {"validation": validation} | ({"test": test} if test else {})
    samples = [
        {"role": role, "distance": {"density": ours, "tv": theirs}}
        for role, pairs in roles.items()
        for ours, theirs in pairs
    ]
    errors = {r: dict(zip(("density", "tv"), np.mean(p, 0), strict=True)) for r, p in roles.items()}
    history = [{"stage": "tv", "step": k, "validation_error": e} for k, e in enumerate(tv_errors)]
    return judge(errors, samples, history, "density", "tv")["verdict"]


def test_a_lead_in_training_is_firm_only_with_tests_and_beyond_the_scatter():
    clear = [(0.2, 0.4), (0.25, 0.4), (0.1, 0.3)]
    assert verdict_of(clear, clear).endswith(
        "3 validation samples: an error of 18.3% against 36.7%."
    )
    assert "not yet firm. There are no test samples" in verdict_of(clear)
    assert "not yet firm. On test samples it has an error of 50.0%" in verdict_of(
        clear, [(0.5, 0.4)]
    )
    assert "2 of 3 samples kept out of training, by no more" in verdict_of([*clear[:2], (0.5, 0.4)])
    assert "TV regularizer is as it started" in verdict_of(clear, clear, tv_errors=(0.4, 0.5))
    tiny = verdict_of([(0.0011, 0.0013)] * 3)
    assert "0.11% against 0.13%" in tiny and "0.13% already" in tiny
    assert "no better than tuned TV" in verdict_of([(0.4, 0.4)])
