from mpi4py import MPI

import numpy as np
import pytest
from patch_cases import WORLD, disc_energy, discs, odd_domain, quick, square
from problems import field_problem
from scipy import ndimage

import learnreg_fem as lr
from learnreg_fem.learning.denoising import examples
from learnreg_fem.mesh.points import outside
from learnreg_fem.regularizers.patches.energy import Energy
from learnreg_fem.regularizers.patches.regularizer import prior_of

STRIPES = np.tile(1 + 4.0 * (np.arange(40) % 13 < 5), (50, 1))


def test_the_denoiser_beats_the_best_linear_one_on_unseen_discs():
    prior, rng = prior_of(disc_energy()), np.random.default_rng(1)
    errors = [
        Energy(prior.network, prior.window, x + 0.7 * rng.normal(size=x.shape), 0.7).denoised - x
        for x in 5 * [*prior.kept("unseen")]
    ]
    linear = np.mean(1 / (1 / prior.spectrum + 0.7**-2))
    assert np.mean(np.square(errors)) < 0.9 * linear


@pytest.mark.ranks(2, 3)
def test_the_ranks_change_no_weight():
    alone = quick(square(), discs(), batch_size=3).regularizer
    for space in (square(), square(WORLD)):
        shared = quick(space, discs(), batch_size=3, comm=WORLD).regularizer
        assert np.array_equal(shared.weights, alone.weights)
        assert np.array_equal(shared.scales["doubt"], alone.scales["doubt"])


@pytest.mark.ranks(2)
def test_a_resumed_run_ends_where_an_unbroken_one_does(tmp_path):
    space, path, seen = square(), WORLD.bcast(tmp_path) / "checkpoint.npz", []
    options = {"validation": discs(10)[8:], "comm": WORLD}
    whole = quick(space, discs(), steps=2, **options)
    quick(space, discs(), checkpoint=path, **options)
    options |= {"checkpoint": path, "resume": True}
    resumed = quick(space, discs(), steps=2, progress=seen.append, **options)
    assert np.array_equal(resumed.regularizer.weights, whole.regularizer.weights)
    assert [step.step for step in seen] == [2]
    assert resumed.history[0].validation_error > resumed.history[1].validation_error
    with pytest.raises(lr.InputError, match="examples have changed"):
        quick(space, discs(7), **options)
    with pytest.raises(lr.InputError, match="seed = 0, not 1"):
        quick(space, discs(), seed=1, **options)


def test_an_image_keeps_its_direction_and_its_scale():
    space = square()
    patches = quick(space, lr.Image(STRIPES, 1 / 26), steps=4).regularizer
    order = np.lexsort(space.points.round(6).T[::-1])
    draws = lr.draw(patches, None, count=4, levels=6).draws[:, order].reshape(-1, 9, 9)
    along, across = (np.mean(np.diff(draws, axis=axis) ** 2) for axis in (1, 2))
    assert along < across / 4
    assert np.mean(draws[..., 4:] * draws[..., :-4]) > np.mean(draws[..., 2:] * draws[..., :-2])
    assert not patches.trained_for["isotropic"]


def test_truths_are_turned_unless_they_have_a_direction():
    layers = [lambda x, k=k: np.exp(np.sin(9 * x[1] + k)) for k in range(4)]
    assert not quick(square(), layers, steps=0).regularizer.trained_for["isotropic"]
    assert disc_energy().trained_for["isotropic"]


def test_an_image_may_have_gaps_and_be_smaller_than_the_site():
    values = STRIPES.copy()
    values[:30, :20] = np.nan
    patches = quick(square(cells=24), lr.Image(values, 1 / 55)).regularizer
    shown = patches.examples(8)
    assert shown.min() == pytest.approx(0, abs=1e-6)
    assert shown.max() == pytest.approx(np.log(5))
    truth = lr.Image(values, 1 / 55).window(np.random.default_rng(0), patches.space.domain)
    assert set(np.exp(patches.space.unknowns(truth)).round(6)) == {1, 5}


def test_an_image_finer_than_the_lattice_is_warned_of():
    speckle = np.random.default_rng(0).choice([1.0, 5.0], (60, 60))
    with pytest.warns(lr.LearnregWarning, match="shapes are lost"):
        assert quick(square(), lr.Image(speckle, 1 / 40), steps=0).warnings


@pytest.mark.parametrize("noise", [1e-4, 1.0])
def test_the_scatter_of_a_user_s_functionals_tells_their_noise(noise):
    squares = noise**2 * np.random.default_rng(0).chisquare(200, 40)
    assert examples._factor(squares, 1000) == pytest.approx(noise, rel=0.3)


def test_tasks_give_the_noise_and_need_no_sharpening_if_the_mesh_made_their_data():
    space, tasks = field_problem(1, cells=6, comm=MPI.COMM_SELF)
    training = quick(space, tasks, steps=1)
    assert training.regularizer.trained_for["noise"] == pytest.approx(0.005, rel=0.2)
    assert training.regularizer.scales["sharpening"] == 0
    assert training.training.error < 0.7


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_objects_have_the_size_of_their_radius(dimension):
    space = lr.CoefficientSpace(lr.unit_domain(dimension, 2), initial=3.0)
    objects = lr.Objects(space, count=1, radius=0.15, factors=[0.1, 2])
    rng = np.random.default_rng(0)
    x, values = rng.uniform(size=(3, 30_000)), set()
    for _ in range(12):
        u = objects(rng)(x)
        volume = (0.3, np.pi * 0.15**2, 4 / 3 * np.pi * 0.15**3)[dimension - 1]
        assert np.mean(~np.isclose(u, 3)) == pytest.approx(volume, rel=0.2)
        values |= set(u.round(9))
    assert values == {0.3, 3, 6}


@pytest.mark.ranks(2)
def test_objects_keep_apart_and_inside():
    domain = odd_domain()
    objects = lr.Objects(lr.CoefficientSpace(domain), count=3, radius=[50, 70], factors=[9], gap=30)
    x = np.pad(np.mgrid[611.9e3:613.1e3:8, 5406.9e3:5408.1e3:8].reshape(2, -1), ((0, 1), (0, 0)))
    for seed in range(4):
        taken = objects(np.random.default_rng(seed))(x) > 1
        assert ndimage.label(ndimage.binary_dilation(taken.reshape(150, 150)))[1] == 3
        assert not outside(domain, x[:, taken].T).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lr.Image(STRIPES, 0.001), "too small to learn from.*Check pixel_size"),
        (lambda: lr.Image(STRIPES - 1, 0.1, "a.png"), "a.png gives 'coefficient' the value 0"),
        (lambda: lr.Image(STRIPES[0], 0.1), "1 axes, but the mesh has 2"),
        (lambda: lr.Image(STRIPES, 0), "pixel_size is 0"),
        (lambda: lr.Image(0 * STRIPES + 2, 0.1), "uniform"),
        (lambda: STRIPES, "Image"),
        (lambda: [], "no examples"),
        (lambda: [lr.Image(STRIPES, 0.1), 1.0], "one kind"),
        (lambda: [2.0, np.ones(3)], "Example 1: .* needs 81 values"),
        (lambda: lambda rng: lambda x: x[0] - 0.5, "Example 0: .* no logarithm"),
        (lambda: lr.Objects(square(), radius=[5, 9], factors=[2]), "mesh's units"),
        (lambda: lr.Objects(square(), radius=0.1, factors=[-2]), "positive numbers"),
        (lambda: lr.Objects(square(), count=[3, 1], radius=0.1, factors=[2]), "count is"),
    ],
)
def test_bad_examples_are_named(make, message):
    with pytest.raises(lr.InputError, match=message):
        quick(square(), make())


@pytest.mark.ranks(2, 3)
def test_an_example_that_fails_on_one_rank_raises_on_all():
    with pytest.raises(lr.InputError, match="Example 1"):
        quick(square(), [2.0, -1.0, 3.0], comm=WORLD)
