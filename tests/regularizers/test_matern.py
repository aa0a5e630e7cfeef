"""The Matérn regularizer against closed forms."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from problems import WORLD, field_problem, random_unknowns, regions_problem, shaken
from scipy import special

import learnreg_fem as lr
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.laplace.prior import Prior

FIXTURE = Path(__file__).parents[1] / "fixtures" / "matern-1" / "regularizer.npz"


def covariances(space, point, **settings):
    """The covariance of the unknown nearest to `point` with all others, and its own index."""
    index = np.linalg.norm(space.points - point, axis=1).argmin()
    unit = 1.0 * (np.arange(space.size) == index)
    return Prior(lr.Matern(space, mean=1, **settings)).covariance(unit), index


@pytest.mark.parametrize(("dim", "cells", "tolerance"), [(1, 100, 0.01), (2, 48, 0.05)])
def test_the_covariance_is_materns(dim, cells, tolerance):
    space, lengths = lr.CoefficientSpace(lr.unit_domain(dim, cells)), np.array([0.5, 0.3])[:dim]
    found, index = covariances(space, 0.5, variance=2, length=lengths)
    nu = 2 - dim / 2
    r = np.sqrt(8 * nu) * np.linalg.norm((space.points - space.points[index]) / lengths, axis=1)
    r += 1e-12
    exact = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    assert found / 2 == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("length", [0.4, 1.5])
@pytest.mark.parametrize(
    ("dim", "cells", "kind", "tolerance"),
    [(1, 40, "P1", 0.01), (2, 24, "P1", 0.1), (2, 16, "DG0", 0.15), (3, 8, "P1", 0.25)],
)
def test_the_deviation_is_even_up_to_sides_and_corners(dim, cells, kind, tolerance, length):
    space = lr.CoefficientSpace(lr.unit_domain(dim, cells), kind)
    for point in np.array([[0.5, 0.5, 0.5], [0, 0.5, 0.5], [0.1, 0.5, 0.5], [0, 0, 0], [1, 0, 0]]):
        found, index = covariances(space, point[:dim], variance=4, length=length)
        assert np.sqrt(found[index]) == pytest.approx(2, rel=tolerance)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("kind", ["P1", "DG0"])
def test_neither_the_partition_nor_the_coordinates_change_the_value(kind):
    values = []
    for comm, size, shift in [(MPI.COMM_SELF, 1, 0), (WORLD, 900, 5.4e6), (WORLD, 1e-9, 0)]:
        domain = lr.unit_domain(2, 5, comm)
        domain.mesh.geometry.x[:, :2] = size * domain.mesh.geometry.x[:, :2] + shift
        space = lr.CoefficientSpace(domain, kind)
        matern = lr.Matern(space, mean=2, variance=0.5, length=(0.6 * size, 0.2 * size))
        x = (space.points - shift) / size
        values.append(matern.at(np.sin(3 * x[:, 0]) * x[:, 1]).value)
    assert values == pytest.approx([values[0]] * 3, rel=1e-8)


@pytest.mark.ranks(2)
@pytest.mark.parametrize("kind", ["P1", "DG0", "regions"])
def test_derivatives(kind):
    space, tasks = regions_problem(2) if kind == "regions" else field_problem(1, cells=6, kind=kind)
    matern, dot, rng = (
        shaken(lr.Matern(space), tasks),
        algebra_of(space).dot,
        np.random.default_rng(0),
    )
    m, d, w = (
        random_unknowns(space, rng),
        random_unknowns(space, rng),
        rng.normal(size=matern.weights.size),
    )
    here, ahead, behind = (matern.at(m + step * d) for step in (0, 1, -1))
    assert dot(here.gradient, d) == pytest.approx((ahead.value - behind.value) / 2)
    assert here.hessian_action(d) == pytest.approx(ahead.gradient - here.gradient)
    up, down = (matern.with_weights(matern.weights + h * w).at(m).gradient for h in (1e-5, -1e-5))
    assert here.weight_gradient(d) @ w == pytest.approx(dot(up - down, d) / 2e-5, rel=1e-6)
    diagonal = 1e-3 * algebra_of(space).lumped
    back = here.preconditioner(diagonal)(action := here.hessian_action(d) + diagonal * d)
    assert 0.4 < dot(back, action) / dot(d, action) < 1.1


def test_a_file_keeps_what_was_given_and_what_was_fitted(tmp_path):
    space = lr.CoefficientSpace(lr.unit_domain(2, 3))
    stored = lr.load_regularizer(FIXTURE, space)
    stored.save(tmp_path / "again.npz")
    again = lr.load_regularizer(tmp_path / "again.npz", space)
    assert again.settings == {"variance": {"coefficient": 0.25}}
    assert again.mean == pytest.approx(3 * np.exp(0.1))
    assert again.variance == pytest.approx(0.25)
    assert again.length == pytest.approx(np.exp([[0.3, 0.4]]) / 3)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("P1", {"mean": 0}, "mean of 'coefficient' is 0. Give a positive number"),
        ("P1", {"variance": "big"}, "variance of 'coefficient' is 'big'"),
        ("P1", {"length": (1, 2, 3)}, "one for each of the 2 axes"),
        ("P1", {"length": {"coeficient": 1}}, "Did you mean 'coefficient'"),
        ("constant", {"length": 1}, "has no length"),
    ],
)
def test_bad_settings_are_named(kind, settings, message):
    with pytest.raises(lr.InputError, match=message):
        lr.Matern(lr.CoefficientSpace(lr.unit_domain(2, 2), kind), **settings)
