"""The guard keeps a regularizer that suits the specimen, and doubts one that does not."""

from functools import cache

import numpy as np
import pytest
from problems import WORLD, halves, regions_problem

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2, only="overruled")

LOADS = [lr.Load(source=1.0, dirichlet={side: 0}) for side in ("left", "bottom")]
QUICK = {"count": 2, "levels": 1, "calibration": False}


@cache
def instrument():
    space = lr.CoefficientSpace(halves(8))
    points = np.random.default_rng(0).uniform(0.05, 0.95, (30, 2))
    return lr.PointObservation(lr.models.conductivity(space), points)


def measured(truth, **options):
    readings = np.random.default_rng(1).normal(instrument().predict(truth, LOADS), 1e-3)
    return lr.Misfit(instrument(), LOADS, readings, **options)


def waves(size, axis=0):
    def make(rng):
        phase = rng.uniform(0, 2 * np.pi)
        return lambda x: np.exp(size * np.sin(6 * x[axis] + phase))

    return make


@cache
def energy():
    patches = lr.Patches(instrument().model.space, widths=(8,), isotropic=False)
    return lr.train(patches, waves(0.05), max_steps=1, comm=WORLD).regularizer


def test_an_energy_that_suits_is_kept_and_gives_the_draws_of_draw():
    misfit = measured(waves(0.05)(np.random.default_rng(5)), sigma=1e-3)
    verdict = lr.guard(energy(), misfit, **QUICK)
    assert not (verdict.doubted or verdict.overruled) and "do not speak" in verdict.reason
    assert verdict.ensemble.draws == pytest.approx(lr.draw(energy(), misfit, **QUICK).draws)
    assert verdict.other.unknowns is verdict.fit.unknowns


def test_an_energy_of_other_examples_is_overruled():
    truth = waves(0.7, axis=1)(np.random.default_rng(5))
    verdict = lr.guard(energy(), measured(truth), **QUICK)
    assert verdict.overruled and "result is the one from the readings alone" in verdict.reason
    space = energy().space
    kept, other = (
        space.norm(e.unknowns - space.unknowns(truth)) for e in (verdict.ensemble, verdict.other)
    )
    assert kept < 0.5 * other
    assert verdict.other.noise == pytest.approx(1e-3, rel=0.3)


def test_draws_by_chains_get_an_estimate_of_the_noise():
    misfit = measured(waves(0.05)(np.random.default_rng(5)))
    assert lr.draw(energy(), misfit, **QUICK).noise == pytest.approx(1e-3, rel=0.3)


def test_another_regularizer_is_doubted_but_never_overruled():
    space, misfit = (
        instrument().model.space,
        measured(waves(0.7)(np.random.default_rng(5)), sigma=1e-3),
    )
    suited = lr.guard(lr.fit(lr.Matern(space), misfit).regularizer, misfit, count=1)
    stiff = lr.guard(lr.H1(space, {"h1": 1e4}), misfit, count=1)
    assert not suited.doubted and suited.prediction_ratio == pytest.approx(1, abs=0.2)
    assert stiff.doubted and not stiff.overruled and stiff.residual_ratio > 3
    assert stiff.other.unknowns is stiff.fit.unknowns


def test_a_regularizer_that_has_learned_the_readings_bias_is_not_doubted():
    space, tasks = regions_problem(4)
    learned = lr.train(lr.L2(space), tasks, max_steps=2, comm=WORLD).regularizer
    assert not lr.guard(learned, tasks[0].misfit, count=1).doubted
