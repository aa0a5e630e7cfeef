from mpi4py import MPI

import numpy as np
import pytest
import ufl
from adjoint_programs import misfit as own_misfit
from patch_cases import WORLD, disc_energy, odd_domain, quick, square
from problems import LOADS, disc

import learnreg_fem as lr
from learnreg_fem.inversion.chains import data, intervals
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import replaced
from learnreg_fem.regularizers.patches.regularizer import prior_of

TRUTH = disc(np.random.default_rng(100))
SENSORS = np.random.default_rng(0).uniform(0.1, 0.9, (20, 2))
FEW = {"count": 3, "levels": 3, "calibration": False}


def readings_of(space, truth=TRUTH, *, sensors=SENSORS, loads=LOADS, sigma=0.002, **options):
    observation = lr.PointObservation(lr.models.conductivity(space), sensors)
    readings = np.random.default_rng(0).normal(observation.predict(truth, loads), sigma or 0.002)
    return lr.Misfit(observation, loads, readings, sigma=sigma, **options)


def moved(space, tmp_path):
    path = WORLD.bcast(tmp_path) / "patches.npz"
    disc_energy().save(path)
    WORLD.Barrier()
    return lr.load_regularizer(path, space)


@pytest.mark.parametrize("rows", [True, False])
def test_the_data_step_is_the_gaussian_posterior_s_mean(rows, monkeypatch):
    prior, rng = prior_of(disc_energy()), np.random.default_rng(0)
    cost = cost_of(readings_of(prior.space, sigma=0.02), prior.space)
    z, x, local = rng.uniform(0.2, 1, (3, 1, 9, 9)).astype(np.float32)
    root, linear = data.Root(np.sqrt(prior.spectrum), local), cost.linearized(prior.unknowns(z))
    monkeypatch.setattr(data, "_MISTRUST", 0)
    if not rows:
        monkeypatch.setattr(cost, "linearized", lambda m: None)
        monkeypatch.setattr(data, "_RESIDUAL", 1e-6)
    u = data.Linearisation(prior, cost, z, sharpened=False).solver(root, thorough=True)(x, None)
    factor = np.array([root.times(e.reshape(z.shape)).ravel() for e in np.eye(81)]).T
    jacobian, precision = linear.rows @ prior.plain * prior.std, np.linalg.inv(factor @ factor.T)
    pull = -jacobian.T @ (linear.residual + jacobian @ (x - z).ravel())
    step = np.linalg.solve(precision + jacobian.T @ jacobian, pull)
    assert root.times(u).ravel() == pytest.approx(step, abs=2e-3)
    assert root.pull(u).ravel() == pytest.approx(precision @ step, abs=2e-2)


def test_draws_fit_the_readings_and_differ():
    patches = disc_energy()
    space, misfit = patches.space, readings_of(patches.space)
    ensemble = lr.draw(patches, misfit, count=6, levels=6, calibration=False)
    assert ensemble.fits == pytest.approx([2 * misfit(m) / 40 for m in ensemble.draws])
    assert ensemble.fits.max() < 2.5 and ensemble.noise == pytest.approx(0.002)
    assert space.relative_error(ensemble.unknowns, space.unknowns(TRUTH)) < 0.55
    assert np.array_equal(ensemble.unknowns, ensemble.draws.mean(axis=0))
    assert (ensemble.p05 < ensemble.coefficient).all() and (
        ensemble.coefficient < ensemble.p95
    ).all()
    assert ensemble.spread.min() > 0 and not ensemble.calibrated


def test_chains_of_high_contrast_stay_on_course(tmp_path):
    space = square(bounds=None)
    patches, truth = moved(space, tmp_path), 4 * space.unknowns(TRUTH)
    patches = replaced(
        patches, scales=patches.scales | {k: 4 * patches.scales[k] for k in ("mean", "std")}
    )
    ensemble = lr.draw(patches, readings_of(space, np.exp(truth)), **FEW | {"levels": 6})
    assert ensemble.fits.max() < 5
    assert space.relative_error(ensemble.unknowns, truth) < 0.3


@pytest.mark.ranks(2, 3)
def test_the_ranks_change_no_draw(tmp_path):
    patches = disc_energy()
    misfit = readings_of(patches.space)
    alone = lr.draw(patches, misfit, comm=MPI.COMM_SELF, **FEW)
    spread = lr.draw(patches, misfit, **FEW | {"count": 4})
    assert np.array_equal(spread.draws[:3], alone.draws)
    space = square(WORLD)
    parted = lr.draw(moved(space, tmp_path), readings_of(space), **FEW)
    for name in ("unknowns", "p95"):
        ours, theirs = (getattr(ensemble, name) for ensemble in (parted, alone))
        assert space.gather(ours) == pytest.approx(patches.space.gather(theirs), abs=5e-3)


def test_bounds_held_nodes_and_boreholes_are_kept(tmp_path):
    space = square(bounds=(0.5, 2))
    held = space.points[:, 0] < 0.01
    misfit = readings_of(space, known=lr.Known([[0.875, 0.875]], [1.5]), sigma=0.02)
    space.lower[held] = space.upper[held] = 0.1
    ensemble = lr.draw(moved(space, tmp_path), misfit, **FEW)
    for fields in (ensemble.draws, ensemble.interval):
        assert (space.lower <= fields).all() and (fields <= space.upper).all()
    borehole = np.isclose(space.points, 0.875).all(axis=1)
    assert ensemble.coefficient[borehole] == pytest.approx(1.5, rel=0.05)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(("dimension", "cells", "kind"), [(1, 24, "DG0"), (3, 4, "P1")])
def test_other_dimensions_with_readings_everywhere(dimension, cells, kind):
    space = lr.CoefficientSpace(lr.unit_domain(dimension, cells, WORLD), kind)
    rng, truths = np.random.default_rng(0), []
    for centre in rng.uniform(0.3, 0.7, (9, dimension, 1)):
        truths.append(lambda x, c=centre: 1 + 2.0 * (np.linalg.norm(x[: len(c)] - c, axis=0) < 0.3))
    patches = quick(space, truths[1:], steps=2).regularizer
    observation = lr.DomainObservation(lr.models.conductivity(space))
    loads = [lr.Load(source=1.0, dirichlet={"left": 0, "right": 0.3})]
    misfit = lr.Misfit(observation, loads, observation.predict(truths[0], loads), sigma=1e-3)
    mean, truth = lr.draw(patches, misfit, **FEW).unknowns, space.unknowns(truths[0])
    assert space.norm(mean - truth) < 0.7 * space.norm(patches.first_guess - truth)


@pytest.mark.ranks(3)
def test_two_coefficients_on_a_graded_mesh_with_a_hole_at_map_coordinates():
    initial = {"diffusion": 1.0, "reaction": 1e-4}
    space = lr.CoefficientSpace(odd_domain(), names=list(initial), initial=initial)
    factors = {"diffusion": [4], "reaction": [0.2]}
    objects = lr.Objects(space, count=1, radius=[110, 130], factors=factors, gap=0)
    truths = [objects(np.random.default_rng(seed)) for seed in range(13)]
    patches = quick(space, truths[1:], steps=2).regularizer
    observation = lr.DomainObservation(lr.models.diffusion_reaction(space))
    loads = [lr.Load(source=1e-4, dirichlet={"boundary": value}) for value in (0, 2)]
    misfit = lr.Misfit(observation, loads, observation.predict(truths[0], loads), sigma=3e-3)
    miss, start = (
        (m - space.unknowns(truths[0])).reshape(2, -1)
        for m in (lr.draw(patches, misfit, **FEW).unknowns, patches.first_guess)
    )
    errors, before = (WORLD.allreduce(np.sum(each**2, axis=1)) for each in (miss, start))
    assert (errors < 0.8 * before).all()


def test_a_user_s_own_functional():
    patches = disc_energy()
    space = patches.space
    observation = lr.DomainObservation(lr.models.conductivity(space))
    readings = observation.predict(TRUTH, [lr.Load(source=1.0, dirichlet={"boundary": 0})])[0]

    def residual(y, v, m):
        return (ufl.exp(m) * ufl.dot(ufl.grad(y), ufl.grad(v)) - v) * ufl.dx

    functional = own_misfit(space, residual, readings)
    ensemble = lr.draw(patches, functional, count=1, levels=1, noise=3e-3 / 8)
    assert space.relative_error(ensemble.unknowns, space.unknowns(TRUTH)) < 0.9
    assert ensemble.fits[0] < 150 and not ensemble.calibrated
    with pytest.warns(lr.LearnregWarning, match="may ignore the readings"):
        lr.draw(patches, functional, count=1, levels=1)


def test_reconstruct_and_assess_give_the_mean(monkeypatch):
    patches = disc_energy()
    space, misfit = patches.space, readings_of(patches.space)
    monkeypatch.setattr("learnreg_fem.inversion.reconstruction.COUNT", 2)
    mean = lr.draw(patches, misfit, count=2, calibration=False).unknowns
    assert np.array_equal(lr.reconstruct(patches, misfit).unknowns, mean)
    error = space.relative_error(mean, space.unknowns(TRUTH))
    assert lr.assess(patches, [lr.Task(misfit, TRUTH)]).error == pytest.approx(error)
    with pytest.raises(lr.InputError, match="Give the Misfit a sigma"):
        lr.reconstruct(patches, readings_of(space, sigma=None))


@pytest.mark.parametrize("count", [4, 40])
def test_calibration_mends_draws_that_agree_too_closely(count):
    prior, rng = prior_of(disc_energy()), np.random.default_rng(0)
    sizes = rng.uniform(0.02, 0.2, 81)
    found = intervals.fitted(
        prior, *(sizes * f * rng.normal(size=(40, *n, 81)) for f, n in [(1, ()), (0.5, (10,))])
    )
    covered = []
    for _ in range(60):
        low, high = intervals.interval(prior, sizes / 2 * rng.normal(size=(count, 81)), *found[:2])
        covered.append((low <= (truth := sizes * rng.normal(size=81))) & (truth <= high))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02 if count > 10 else 0.09)


@pytest.mark.ranks(2)
def test_a_calibration_serves_its_layout_and_no_other(tmp_path):
    patches, path, seen = disc_energy(), tmp_path / "calibration.npz", []
    space, misfit = patches.space, readings_of(patches.space)
    lr.calibrate(patches, misfit, specimens=1, levels=1, progress=lambda *a: seen.append(a)).save(
        path
    )
    calibration = lr.Calibration.load(path)
    assert seen[-1] == ("calibration", 10, 10)
    assert calibration.coverage == pytest.approx(0.9, abs=0.05)
    assert calibration.suits(patches, readings_of(space, disc(np.random.default_rng(5))))
    assert not calibration.suits(patches, readings_of(space, sigma=0.02))
    assert not calibration.suits(patches, readings_of(space, sensors=SENSORS[:8]))
    assert lr.draw(patches, misfit, **FEW | {"calibration": calibration}).calibrated
    with pytest.raises(lr.InputError, match="another regularizer"):
        lr.draw(patches.with_weights(2 * patches.weights), misfit, calibration=calibration)
