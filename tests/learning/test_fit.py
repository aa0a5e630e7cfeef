"""What `fit` finds from readings alone: level, noise, lengths and strengths."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pyadjoint
import pytest
from problems import WORLD, halves

import learnreg_fem as lr
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.learning.alone import rounds

pytestmark = pytest.mark.ranks(2, only="partition|known|bounds|regions")

NOISE = 2e-4
LOADS = [lr.Load(source=1.0, dirichlet={side: 0}) for side in ("left", "bottom")]
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (50, 2))


def bump(x):
    return 4 * np.exp(np.exp(-12 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2)))


def site(comm=WORLD, truth=bump, misfit=None, noise=NOISE, kind="P1", **options):
    space = lr.CoefficientSpace(halves(8, comm), kind, **options)
    observation = lr.PointObservation(lr.models.conductivity(space), POINTS)
    readings = np.random.default_rng(1).normal(observation.predict(truth, LOADS), noise)
    return space, lr.Misfit(observation, LOADS, readings, **misfit or {})


@cache
def reference():
    space, misfit = site(MPI.COMM_SELF)
    return space, misfit, lr.fit(lr.Matern(space), misfit)


def error(fit):
    space = fit.regularizer.space
    return space.norm(fit.unknowns - space.unknowns(bump))


def test_noise_field_and_interval_from_the_readings_alone():
    space, misfit, fit = reference()
    ensemble, truth = fit.draw(6), bump(space.points.T)
    assert fit.noise_is_estimated and fit.noise == pytest.approx(NOISE, rel=0.25)
    assert fit.failure is None and error(fit) < 0.05
    assert np.mean((ensemble.p05 < truth) & (truth < ensemble.p95)) > 0.85
    assert ensemble.noise == pytest.approx(fit.noise) and ensemble.fits.max() < 1.6
    assert lr.reconstruct(fit.regularizer, misfit).unknowns == pytest.approx(fit.unknowns, abs=0.01)


def test_a_partition_changes_nothing_and_a_start_far_away_little():
    whole, _, expected = reference()
    space, misfit = site()
    found = lr.draw(lr.Matern(space), misfit, count=1)
    assert space.gather(found.draws[0]) == pytest.approx(
        whole.gather(expected.draw(1).draws[0]), abs=1e-5
    )
    for initial in (1e-9, 1e12):
        space, misfit = site(initial=initial)
        found = space.gather(lr.fit(lr.Matern(space), misfit).unknowns)
        assert found == pytest.approx(whole.gather(expected.unknowns), abs=0.03)


def test_a_stated_noise_is_kept_unless_an_estimate_is_asked_for():
    space, misfit = site(misfit={"sigma": 5 * NOISE})
    kept, estimated = (lr.fit(lr.Matern(space), misfit, noise=n) for n in (None, "estimate"))
    assert (kept.noise, kept.noise_is_estimated) == (1, False)
    assert 5 * NOISE * estimated.noise == pytest.approx(reference()[2].noise, rel=0.02)


def test_variance_and_lengths_of_a_gaussian_field_are_found():
    space = lr.CoefficientSpace(lr.unit_domain(2, 14))
    given = lr.Matern(space, mean=1, variance=0.1, length=(1.0, 0.35))
    truth = np.exp(Prior(given).draw(rng := np.random.default_rng(0)))
    observation = lr.DomainObservation(lr.models.conductivity(space))
    readings = rng.normal(observation.predict(truth, LOADS), 1e-4)
    matern = lr.fit(lr.Matern(space), lr.Misfit(observation, LOADS, readings)).matern
    assert np.log(matern.length / given.length) == pytest.approx(0, abs=0.45)
    assert matern.length[0, 0] > 2 * matern.length[0, 1]
    assert np.log(matern.variance / 0.1) == pytest.approx(0, abs=0.7)


def test_known_values_hold_whatever_the_noise():
    space, misfit = site(misfit={"known": lr.Known([[1, 1]], [9.0])})
    ensemble, corner = lr.draw(lr.Matern(space), misfit, count=1), (space.points == 1).all(axis=1)
    assert ensemble.coefficient[corner] == pytest.approx(9, rel=0.01)
    assert (ensemble.p95 / ensemble.p05)[corner] == pytest.approx(np.exp(0.0329), abs=0.003)


def test_bounds_hold_in_answer_draws_and_interval():
    space, misfit = site(truth=lambda x: np.minimum(bump(x), 6.5), bounds=(4.2, 6), initial=5)
    fit = lr.fit(lr.Matern(space), misfit)
    ensemble = fit.draw(2)
    values = np.array([space.gather(m) for m in (*ensemble.draws, *ensemble.interval)])
    assert np.exp([values.min(), values.max()]) == pytest.approx([4.2, 6])
    assert lr.reconstruct(fit.regularizer, misfit).unknowns == pytest.approx(fit.unknowns, abs=0.01)


@pytest.mark.parametrize("transform", ["log", "none"])
@pytest.mark.parametrize(("kind", "truth"), [("regions", [2e5, 5e4]), ("constant", [2e5])])
def test_regions_and_constants_get_intervals(kind, truth, transform):
    options = {"kind": kind, "transform": transform, "bounds": (1e-3, 1e9)}
    space, misfit = site(truth=truth, noise=1e-7, **options)
    ensemble = lr.draw(lr.Matern(space), misfit, count=2)
    width = ensemble.p95 - ensemble.p05
    assert (abs(ensemble.coefficient - truth) < width).all() and (width / truth < 0.1).all()


def test_a_level_that_no_reading_fixes_stays_at_the_initial_value():
    space = lr.CoefficientSpace(halves(8), initial=5)
    observation = lr.PointObservation(lr.models.conductivity(space), POINTS)
    loads = [lr.Load(dirichlet={"boundary": lambda x, i=i: x[i]}) for i in range(2)]
    readings = np.random.default_rng(1).normal(observation.predict(bump, loads), 1e-3)
    fit = lr.fit(lr.Matern(space), lr.Misfit(observation, loads, readings))
    assert fit.matern.mean == pytest.approx(5) and "do not fix the level" in fit.rule


@pytest.mark.parametrize("make", [lr.TV, lr.H1, lr.L2])
def test_classical_terms_fit_as_closely_as_the_matern_fit(make):
    space, misfit, matern = reference()
    fit = lr.fit(make(space), misfit)
    assert fit.failure is None and error(fit) < 0.12
    assert fit.residual == pytest.approx(matern.residual, rel=0.03)
    assert lr.reconstruct(fit.regularizer, misfit).unknowns == pytest.approx(fit.unknowns, abs=1e-3)


def test_given_strengths_are_kept():
    space, misfit, _ = reference()
    given = lr.TV(space, {"tv": 1e-6})
    fit = lr.fit(given, misfit)
    assert fit.regularizer is given
    assert fit.unknowns == pytest.approx(lr.reconstruct(given, misfit).unknowns, abs=1e-3)


def test_a_functional_of_ones_own():
    space, misfit, expected = reference()
    own = pyadjoint.ReducedFunctional(misfit.functional, misfit.controls[0], tape=misfit.tape)
    fit = lr.fit(lr.Matern(space), own, readings=100)
    assert fit.noise == pytest.approx(expected.noise, rel=0.1) and error(fit) < 0.05
    with pytest.warns(lr.LearnregWarning, match="If it has another scale"):
        lr.fit(lr.Matern(space), own)
    with pytest.raises(lr.InputError, match="give readings"):
        lr.fit(lr.Matern(space), own, noise="estimate")


def test_a_fit_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_ROUNDS", 1)
    space, misfit, _ = reference()
    with pytest.warns(lr.LearnregWarning, match="did not converge"):
        assert "not settled" in lr.fit(lr.Matern(space), misfit).failure


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lr.Matern, {"noise": 0}, "noise is 0"),
        (lr.Matern, {"noise": "guess"}, '"estimate"'),
        (lr.Matern, {"readings": 2.5}, "whole number"),
        (lr.Density, {}, "not trained"),
        (lr.Patches, {}, "Use draw"),
        (str, {}, "is no regularizer"),
    ],
)
def test_bad_arguments_are_named(make, options, message):
    space, misfit = site()
    with pytest.raises(lr.InputError, match=message):
        lr.fit(make(space), misfit, **options)
