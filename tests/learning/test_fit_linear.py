"""On a linear problem, the fit and its intervals are those of dense Gaussian algebra."""

from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
from problems import WORLD, halves
from scipy import stats
from ufl import dot, dx, grad

import learnreg_fem as lr
from learnreg_fem.inversion.laplace import posterior, readings
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.learning.alone.evidence import Evidence, Readings
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.matern.matern import around

pytestmark = pytest.mark.ranks(2)

NOISE, LOADS = 0.01, [lr.Load()]
POINTS = np.random.default_rng(0).random((40, 2))


def sources(kind, seen, comm, names=("a",)):
    """Unknown sources in y − Δy / 50 = sources."""

    def residual(y, v, *u):
        return (dot(grad(y), grad(v)) / 50 + (y - sum(u)) * v) * dx

    space = lr.CoefficientSpace(halves(6, comm), kind, transform="none", names=names)
    model = lr.Model(space, residual)
    return lr.PointObservation(model, POINTS) if seen == "points" else lr.DomainObservation(model)


@cache
def problem(kind, seen):
    """A misfit on all ranks, with its dense sensitivities and prior covariance."""
    whole = sources(kind, seen, MPI.COMM_SELF)
    space = whole.model.space
    settings = {"mean": 0.5, "variance": 0.6} | ({"length": (0.7, 0.4)} if space.is_field else {})
    units = [space.scatter(unit) for unit in np.eye(space.size)]
    rows = np.transpose([whole.gather(whole.predict(unit, LOADS))[0] for unit in units])
    hessian = lr.Matern(space, **settings).at(space.start).hessian_action
    prior = np.linalg.inv([space.gather(hessian(unit)) for unit in units])
    rng = np.random.default_rng(1)
    data = rng.normal(rows @ (0.5 + np.linalg.cholesky(prior) @ rng.normal(size=len(prior))), NOISE)
    observation = sources(kind, seen, WORLD)
    misfit = lr.Misfit(observation, LOADS, observation.scatter(data[None]), sigma=NOISE)
    return SimpleNamespace(
        space=misfit.space, misfit=misfit, settings=settings, rows=rows, prior=prior, data=data
    )


def dense(case, prior, mean=0.5):
    signal = case.rows @ prior @ case.rows.T + NOISE**2 * np.eye(len(case.data))
    gain, expected = np.linalg.solve(signal, case.rows @ prior).T, mean * case.rows.sum(axis=1)
    scaled = stats.multivariate_normal(expected / NOISE, signal / NOISE**2)
    covariance = prior - gain @ case.rows @ prior
    return mean + gain @ (case.data - expected), covariance, scaled.logpdf(case.data / NOISE)


def deviations(ensemble):
    return ensemble.space.gather(ensemble.interval[1] - ensemble.unknowns) / stats.norm.ppf(0.95)


@pytest.mark.parametrize("seen", ["points", "nodes"])
@pytest.mark.parametrize("kind", ["P1", "DG0", "regions"])
def test_mean_intervals_and_marginal_likelihood(kind, seen):
    case = problem(kind, seen)
    mean, covariance, likelihood = dense(case, case.prior)
    fit = lr.fit(lr.Matern(case.space, **case.settings), case.misfit)
    assert case.space.gather(fit.unknowns) == pytest.approx(mean, abs=1e-6)
    assert deviations(fit.draw(1)) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=1e-5)
    assert fit.resolved == pytest.approx(np.sum(case.rows @ covariance * case.rows) / NOISE**2)


def test_a_fitted_mean_adds_its_error():
    case = problem("P1", "points")
    fit = lr.fit(lr.Matern(case.space, **case.settings | {"mean": None}), case.misfit)
    scales = fit.matern.scales
    mean, covariance, _ = dense(case, case.prior + scales["unit"] ** 2, scales["mean"])
    assert case.space.gather(fit.unknowns) == pytest.approx(mean, abs=1e-6)
    assert deviations(fit.draw(1)) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-6)
    assert lr.reconstruct(fit.regularizer, case.misfit).unknowns == pytest.approx(
        fit.unknowns, abs=1e-5
    )


def test_draws_and_sampled_variances_have_the_posteriors_spread(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_EXACT", 0)
    case = problem("P1", "points")
    mean, covariance, _ = dense(case, case.prior)
    ensemble = lr.draw(lr.Matern(case.space, **case.settings), case.misfit, count=200)
    assert deviations(ensemble) == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.07)
    offsets = np.array([case.space.gather(draw) for draw in ensemble.draws]) - mean
    white = np.linalg.solve(np.linalg.cholesky(covariance), offsets.T)
    assert white.var() == pytest.approx(1, abs=0.05)
    assert ensemble.fits.mean() == pytest.approx(1, abs=0.3)


def test_too_few_modes_keep_the_mean_and_widen_the_intervals(monkeypatch):
    monkeypatch.setattr(readings, "_MOST_MODES", 24)
    case = problem("P1", "nodes")
    mean, covariance, _ = dense(case, case.prior)
    fit = lr.fit(lr.Matern(case.space, **case.settings), case.misfit)
    assert case.space.gather(fit.unknowns) == pytest.approx(mean, abs=0.02)
    assert (deviations(fit.draw(1)) > np.sqrt(covariance.diagonal())).all()


def test_the_gradient_of_the_marginal_likelihood():
    observation = sources("P1", "points", WORLD, names=("a", "b"))
    space, rng = observation.model.space, np.random.default_rng(2)
    known = lr.Known(POINTS[:3], [1.0, 2.0, 0.5], 0.1, name="b")
    misfit = lr.Misfit(observation, LOADS, rng.normal(1, 0.2, (1, 40)), sigma=0.1, known=known)
    matern = around(lr.Matern(space), np.ones(2), np.ones(2))
    matern = matern.with_weights(0.5 * rng.normal(size=8))
    linear, _ = readings.low_rank(cost_of(misfit, space), Prior(matern), space.start)
    evidence = Evidence(Readings(linear, space.start, 45, 1.3, True), matern, 0.8)
    slopes = [(evidence.moved(h).value - evidence.moved(-h).value) / 2e-5 for h in 1e-5 * np.eye(7)]
    assert evidence.derivatives[0] == pytest.approx(slopes, rel=1e-5)
