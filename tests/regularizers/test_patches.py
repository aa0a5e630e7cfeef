from pathlib import Path

import numpy as np
import pyadjoint
import pytest
from adjoint_programs import function, recording
from patch_cases import WORLD, disc_energy, odd_domain, quick, square
from problems import random_unknowns
from scipy import fft

import learnreg_fem as lr
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.patches.energy import Energy
from learnreg_fem.regularizers.patches.features import Window, feature_count
from learnreg_fem.regularizers.patches.lattice import Lattice, default_spacing
from learnreg_fem.regularizers.patches.prior import restricted
from learnreg_fem.regularizers.patches.spectrum import cosines

FIXTURE = Path(__file__).parents[1] / "fixtures" / "patches-1"
STEP = 1e-30


@pytest.mark.parametrize("shape", [(2, 20), (1, 7, 9), (2, 4, 5, 6)])
def test_the_energy_s_derivatives_match_complex_steps(shape):
    rng = np.random.default_rng(0)
    mask = rng.uniform(size=shape[1:]) < 0.8
    window = Window(mask, rng.normal(size=shape[1:]), shape[0])
    network = MLP([feature_count(shape[0], mask.ndim), 5, 4, 1], activation="silu")
    (x, dx), dw = rng.normal(size=(2, *shape)), rng.normal(size=network.weights.size)
    energy, moved = (Energy(network, window, y, 0.7) for y in (x, x + 1j * STEP * dx))
    assert np.vdot(energy.gradient, dx) == pytest.approx(moved.value.imag / STEP)
    assert energy.hessian_action(dx) == pytest.approx(moved.gradient.imag / STEP)
    other = Energy(network.with_weights(network.weights + 1j * STEP * dw), window, x + 0j, 0.7)
    assert energy.weight_gradient(dx) @ dw == pytest.approx(np.sum(other.gradient.imag * dx) / STEP)


@pytest.mark.parametrize("shape", [(300,), (5, 130), (3, 4, 5)])
def test_cosines_are_scipy_s(shape):
    x = np.random.default_rng(0).normal(size=(2, *shape))
    modes = cosines(x, len(shape))
    assert modes == pytest.approx(fft.dctn(x, axes=range(1, x.ndim), norm="ortho"))
    assert cosines(modes, len(shape), inverse=True) == pytest.approx(x)


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_regular_mesh_is_its_own_lattice(dimension):
    space = lr.CoefficientSpace(lr.unit_domain(dimension, 4, WORLD))
    lattice = Lattice(space, default_spacing(space))
    m = random_unknowns(space, np.random.default_rng(0))
    assert lattice.shape == (5,) * dimension
    assert lattice.interpolation @ restricted(space, lattice, m).ravel() == pytest.approx(m)


def test_flat_cells_get_a_spacing_for_each_axis():
    domain = lr.unit_domain(2, 6)
    domain.mesh.geometry.x[:, :2] *= [600, 30]
    assert default_spacing(lr.CoefficientSpace(domain)) == pytest.approx([100, 5])


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize("kind", ["P1", "DG0"])
def test_the_lattice_follows_a_graded_mesh_with_a_hole_at_map_coordinates(kind):
    space = lr.CoefficientSpace(odd_domain(), kind)
    lattice = Lattice(space, np.array([50.0, 50.0]))
    assert not lattice.mask[9, 9] and lattice.mask[0, 0] and lattice.mask[-1, -1]
    x, m = (
        (p[:, 0] - 612e3 + 2 * (p[:, 1] - 5407e3)) / 3e3 for p in (lattice.points, space.points)
    )
    assert lattice.interpolation @ x == pytest.approx(m, abs=0.06)
    assert restricted(space, lattice, m).ravel()[lattice.mask.ravel()] == pytest.approx(
        x[lattice.mask.ravel()], abs=0.1
    )
    ones = lattice.mask.ravel() * 1.0
    assert lattice.interpolation @ ones == pytest.approx(1)
    assert lattice.sharpening @ ones == pytest.approx(0)


def test_sharpening_lets_a_coarse_model_see_a_thin_channel():
    def flow(space, coefficient):
        observation = lr.PointObservation(lr.models.conductivity(space), [[0.9, 0.5]])
        return observation.predict(coefficient, [lr.Load(source=1.0, dirichlet={"left": 0})])

    space, half = square(cells=12, bounds=None), 1.25 / 12
    exact = flow(square(kind="DG0", cells=48), lambda x: 1 + 9.0 * (abs(x[1] - 0.5) < half))
    lattice = Lattice(space, default_spacing(space))
    x = np.log(10) * np.clip((half - abs(lattice.points[:, 1] - 0.5)) * 12 + 0.5, 0, 1)
    plain, sharp = (
        abs(flow(space, np.exp((lattice.interpolation + a * lattice.sharpening) @ x)) - exact)
        for a in (0, 1)
    )
    assert sharp < plain / 2


@pytest.mark.ranks(2, 3)
def test_derivatives_on_a_mesh_that_is_not_the_lattice():
    space, rng = lr.CoefficientSpace(odd_domain(), names=["a", "b"]), np.random.default_rng(0)
    truths = [np.exp(random_unknowns(space, rng)).reshape(2, -1) for _ in range(2)]
    patches = quick(space, truths, spacing=120, steps=0).regularizer
    dw = rng.normal(size=patches.weights.size)
    patches = patches.with_weights(patches.weights + 0.1 * rng.normal(size=dw.size))
    m, dm, h = random_unknowns(space, rng), random_unknowns(space, rng), 1e-5
    here, ahead, behind = (patches.at(m + step * dm) for step in (0, h, -h))
    slope = WORLD.allreduce(here.gradient @ dm)
    assert slope == pytest.approx((ahead.value - behind.value) / (2 * h), rel=1e-6)
    change = (ahead.gradient - behind.gradient) / (2 * h)
    assert here.hessian_action(dm) == pytest.approx(change, rel=1e-5, abs=1e-6)
    ahead, behind = (patches.with_weights(patches.weights + s * dw).at(m) for s in (h, -h))
    change = WORLD.allreduce((ahead.gradient - behind.gradient) @ dm) / (2 * h)
    assert here.weight_gradient(dm) @ dw == pytest.approx(change, rel=1e-5)


def test_it_is_a_term_of_a_user_s_functional():
    patches, rng = disc_energy(), np.random.default_rng(0)
    space = patches.space
    control, m, dm = (function(space, 0.2 * rng.normal(size=space.size)) for _ in range(3))
    with recording() as tape:
        value = lr.regularization(patches, control)
    functional = pyadjoint.ReducedFunctional(value, pyadjoint.Control(control), tape=tape)
    assert min(pyadjoint.taylor_to_dict(functional, m, dm)["R2"]["Rate"]) > 2.8


def test_it_prefers_its_examples_to_the_same_values_shuffled():
    patches = disc_energy()
    for m in patches.examples(3):
        assert patches.at(m).value < patches.at(np.random.default_rng(0).permutation(m)).value


def test_a_saved_energy_draws_the_same_and_serves_other_meshes(tmp_path):
    patches, path = disc_energy(), tmp_path / "patches.npz"
    patches.save(path)
    drawn, again = (
        lr.draw(each, None, count=1, levels=2).unknowns
        for each in (patches, lr.load_regularizer(path, patches.space))
    )
    assert np.array_equal(drawn, again)
    larger = square(cells=12)
    larger.domain.mesh.geometry.x[:] *= 1.4
    moved = lr.load_regularizer(path, lr.CoefficientSpace(lr.Domain(larger.domain.mesh)))
    assert moved.examples(2).shape == lr.draw(moved, None, count=2, levels=2).draws.shape


def test_the_first_format_still_opens():
    patches = lr.load_regularizer(FIXTURE / "regularizer.npz", square())
    expected = float((FIXTURE / "value.txt").read_text())
    assert patches.at(np.sin(9 * patches.space.points).sum(axis=1)).value == pytest.approx(expected)
    assert lr.Calibration.load(FIXTURE / "calibration.npz").specimens == 1
    assert np.ptp(lr.draw(patches, None, count=1, levels=2).unknowns) > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lr.Patches(square(kind="constant")), "P1 or DG0"),
        (lambda: lr.Patches(square(), spacing=[1, 2, 3]), "one for each of 2 axes"),
        (lambda: lr.Patches(square(), spacing=-1), "positive length"),
        (lambda: lr.Patches(square()).at(np.zeros(81)), "not trained"),
        (lambda: quick(square(), [1.0], spacing=1e-5), "Give a larger one"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(lr.InputError, match=message):
        make()
