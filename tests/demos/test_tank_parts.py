"""The tank demo's geometry, score, simulation and classes."""

import sys

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from launch import ROOT
from scipy.io import loadmat

import learnreg_fem as lr

sys.path.insert(0, str(ROOT / "demos"))

from tank import geometry
from tank.classes import best_guess, choose_cuts, choose_rule, classify
from tank.electronics import CURRENTS, channel_gains, grounded
from tank.samples import Samples
from tank.score import score


def test_score_of_a_shifted_image():
    image = np.zeros((256, 256))
    image[60:120, 60:120], image[150:200, 140:200] = 1, 2
    assert score(image, np.roll(image, 10, axis=1)) == pytest.approx(0.8142664695, abs=1e-9)
    assert score(image, image) == pytest.approx(1)


def test_scores_of_the_measured_truths(shared_data):
    truths = [loadmat(shared_data / f"ktc2023/true{k}.mat")["truth"] for k in range(1, 5)]
    zeros = np.zeros((256, 256))
    found = score(truths[0], zeros), score(truths[2], zeros), score(truths[1], truths[3])
    assert found == pytest.approx([0.0107847536, 0.5003240001, 0.1254225041], abs=1e-9)


def test_readings_left_at_each_level():
    counts = [geometry.kept(level).sum() for level in geometry.LEVELS]
    assert counts == [2356, 1624, 1404, 1200, 1012, 630, 513]


def test_the_organisers_forward_values(shared_data):
    mesh = loadmat(shared_data / "ktc2023/Mesh_sparse.mat")
    currents = loadmat(shared_data / "ktc2023/ref.mat")["Injref"].T
    assert (np.sign(currents) == CURRENTS).all()

    def predict(domain):
        model = geometry.electrode_model(lr.CoefficientSpace(domain), degree=2)
        return currents @ geometry.transfer_of(model) @ geometry.DIFFERENCES.T

    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    cells = mesh["H"].astype(np.int64)
    domain = lr.Domain(dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, mesh["g"]))
    for k, name in enumerate(geometry.RIM.names):
        centre = np.exp(2j * np.pi * (1 / 4 + k / 32))
        domain = domain.with_group(
            name, lambda x, c=centre: abs(np.angle((x[0] + 1j * x[1]) / c)) < np.pi / 64
        )
    theirs = predict(domain)
    assert theirs[0, :4] == pytest.approx([1.2041, 1.2006, -0.7084, -0.1789], abs=1e-4)
    undriven = abs(CURRENTS) @ abs(geometry.DIFFERENCES.T) == 0
    ours = predict(geometry.tank_domain(0.01))
    assert ours[undriven] == pytest.approx(theirs[undriven], rel=0.01)


@pytest.mark.parametrize("level", [1, 7])
def test_gains_are_found_from_superposition_alone(level):
    rng = np.random.default_rng(0)
    gains = 1 + 0.02 * rng.normal(size=32)
    readings = gains * grounded(CURRENTS @ rng.normal(size=(32, 32))) @ geometry.DIFFERENCES.T
    readings[~geometry.kept(level)] = np.nan
    ratios = (channel_gains(readings) / gains)[2 * (level - 1) :]
    assert ratios == pytest.approx(ratios[0], rel=1e-8)


@pytest.fixture(scope="module")
def truths():
    samples = Samples(lr.CoefficientSpace(geometry.tank_domain(0.02)), seed=0)
    return [samples.phantom("train", number) for number in range(4)]


def test_a_rule_is_found_that_recovers_phantoms_among_specks(truths):
    assert set(np.unique(truths)) == {0, 1, 2}
    assert not any(truth[~geometry.INSIDE].any() for truth in truths)
    images = np.array([0, -1.1, 2.0])[truths]
    images[:, 1:4, 125:130] = 3
    rule = choose_rule(images, truths)
    assert all((classify(i, rule) == t).all() for i, t in zip(images, truths, strict=True))


@pytest.mark.parametrize(("drawn", "kept"), [(1, False), (7, True)])
def test_a_doubtful_object_is_kept_only_if_that_pays_over_the_draws(drawn, kept):
    images = np.zeros((8, 64, 64))
    images[:, 10:26, 20:36], images[:drawn, 40:52, 30:42] = -3, 3
    classes = best_guess(images, [{"cut": 1.5}] * 2)
    assert score(np.where(images[0] < 0, 1, 2 * kept * (images[0] > 0)), classes) > 0.97


def test_the_cut_is_found_that_parts_objects_from_their_haloes(truths):
    small = [truth[2::4, 2::4] for truth in truths]
    images = [np.array([0, -3.0, 3.0])[truth] for truth in small]
    stacks = [
        (image + (image == 0) * np.roll(image, 5, axis=0) * 1.6 / 3)[None] for image in images
    ]
    assert min(settings["cut"] for settings in choose_cuts(stacks, small)) > 1.6
