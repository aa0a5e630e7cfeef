"""Displacements from image correlation: rigid motion, the camera's frame and measured edges."""

import numpy as np
import pytest
from mesh_tools import COMM, on_all_ranks
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

import learnreg_fem as lr
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study.examples import tensile, write_example
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.motion import Extrapolation, Motion
from learnreg_fem.study.samples.sample import read_sample

pytestmark = [
    pytest.mark.ranks(2),
    pytest.mark.filterwarnings("error::learnreg_fem._errors.LearnregWarning"),
]

STUDY = """
[mesh]
shape = "rectangle"
corners = [[0, 0], [80, 40]]
size = 10
[model]
kind = "elasticity"
options = {{ plane = "stress", thickness = 2, poisson = 0.3 }}
[[model.load]]
name = "pull"
{load}
[observation]
kind = "points"
{observation}
[data]
columns = {{ "pull.x" = "u", "pull.y" = "v" }}
{data}
"""
ROLLERS = "dirichlet = { left = { x = 0 }, bottom = { y = 0 } }\n"
GRIP = "grip = { right = { x = 9000 } }"
EDGES = 'dirichlet = { left = "measured", right = "measured" }\n'
MODULUS = 2e5
X = np.mgrid[2:79:4, 2:39:4].reshape(2, -1).astype(float)
# A uniform plate under a stress of 9000 / (40 × 2).
STRAINED = X * [[1], [-0.3]] * 112.5 / MODULUS


def seen(degrees, shift=(0.5, -2.0)):
    z = ([1, 1j] @ (X + STRAINED)) * np.exp(1j * np.radians(degrees)) + complex(*shift)
    return np.array([z.real, z.imag]) - X


@pytest.fixture
def sample(tmp_path):
    folder = on_all_ranks(tmp_path)

    def sample(readings, load=ROLLERS + GRIP, observation="rigid_motion = true", data="", x=X):
        if COMM.rank == 0:
            (folder / "study.toml").write_text(
                STUDY.format(load=load, observation=observation, data=data)
            )
            write_csv(folder / "a/measured.csv", dict(zip("xyuv", [*x, *readings], strict=True)))
        COMM.barrier()
        problem = Problem.read(folder / "study.toml", COMM.size)
        return read_sample(problem, folder / "a", needs_truth=False)

    return sample


def best_uniform(sample):
    misfit, space = sample.misfit(), sample.problem.space
    bracket = np.log([1e5, 1.5e5])
    found = minimize_scalar(lambda m: float(misfit(space.start * 0 + m)), bracket, tol=1e-8).x
    return np.exp(found), sample.predicted(misfit, space.start * 0 + found)


@pytest.mark.parametrize("load", [ROLLERS + GRIP, EDGES + GRIP], ids=["supports", "edges"])
def test_the_modulus_of_a_plate_that_turned_by_two_degrees(sample, load):
    readings = seen(2)
    readings[:, ::7] = np.nan
    modulus, predicted = best_uniform(sample(readings, load))
    assert modulus == pytest.approx(MODULUS, rel=1e-4)
    np.testing.assert_allclose([predicted["u"], predicted["v"]], seen(2), atol=1e-5)


def test_pixels_with_y_pointing_down(sample):
    frame = (
        "coordinate_scale = 0.05\nreading_scale = 0.05\ncoordinate_offset = [-5, 45]\nflip = 'y'"
    )
    pixels, readings = (X - [[-5], [45]]) * [[20], [-20]], seen(0.3) * [[20], [-20]]
    modulus, predicted = best_uniform(sample(readings, data=frame, x=pixels))
    assert modulus == pytest.approx(MODULUS, rel=1e-4)
    np.testing.assert_allclose([predicted["u"], predicted["v"]], readings, atol=1e-4)


@pytest.mark.parametrize("degrees", [0, 0.3])
@pytest.mark.parametrize("axes", [["y"], ["x"], ["x", "y"]])
def test_readings_of_the_wrong_sign_are_named(sample, axes, degrees):
    noise = 5e-4 * np.random.default_rng(0).normal(size=X.shape)
    readings = (seen(degrees) + noise) * [[-1 if axis in axes else 1] for axis in "xy"]
    with pytest.raises(lr.InputError, match=f"readings of {' and '.join(axes)} under"):
        sample(readings)
    modulus, _ = best_uniform(sample(readings, data=f"flip_readings = {axes}"))
    assert modulus == pytest.approx(MODULUS, rel=0.01)


def test_motion_that_the_study_does_not_allow_for_is_named(sample):
    sample(STRAINED + 2e-3 * np.random.default_rng(0).normal(size=X.shape), observation="")
    with pytest.warns(lr.LearnregWarning, match="off by 0.02.*rigid_motion = true"):
        sample(seen(0, (0.02, 0)), observation="")
    with pytest.warns(lr.LearnregWarning, match="4 rows are exactly zero"):
        sample(np.where(np.arange(X.shape[1]) % 50, seen(0, (0.02, 0.01)), 0))


def test_errors_of_extrapolated_edges_are_fitted(sample):
    problem = sample(seen(0), EDGES + GRIP).problem
    # The edge bulges, so a plane through the readings beside it misses it.
    bulge = {"x": lambda x: 0.01 * (x[1] / 20 - 1) ** 2, "y": 0}
    load = lr.Load(dirichlet={"left": bulge, "right": {"y": 0}}, grip={"right": {"x": 9000}})
    (readings,) = lr.PointObservation(problem.model, X.T).predict(MODULUS, [load])
    bulging = sample(readings, EDGES + GRIP)
    assert best_uniform(bulging)[0] == pytest.approx(MODULUS, rel=1e-4)
    plain = bulging.problem.predict(bulging.readings.observation, MODULUS, bulging.loads)
    assert np.ptp(plain - bulging.readings.values, axis=1).max() > 1e-3


def test_edges_that_cannot_be_measured(sample):
    with pytest.raises(lr.InputError, match=r"too far from 'right' at \(80, 5\)"):
        sample(np.where(X[0] < 50, seen(0), np.nan), EDGES + GRIP)
    with pytest.raises(lr.InputError, match="no common origin"):
        sample(seen(0), 'dirichlet = { left = 0, right = "measured" }\n' + GRIP)
    with pytest.warns(lr.LearnregWarning, match="only ratios"):
        sample(seen(0), EDGES)


def test_a_flat_face_in_space_gives_its_motion_and_a_plane_through_its_readings():
    x = np.vstack([X, np.full(X.shape[1], 3.0)])
    turn = Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix()
    displacements = turn @ x + 1 - x
    motion = Motion.fit(x, displacements)
    np.testing.assert_allclose(motion.turn, turn)
    np.testing.assert_allclose(motion.removed(x, displacements), 0, atol=1e-12)
    beside = np.array([[0.0, 80], [7, 40], [0, 3]])
    np.testing.assert_allclose(Extrapolation(x.T, x[0] - 2 * x[1])(beside), [-14, 0], atol=1e-9)


def test_the_weld_of_the_example_is_found_without_examples_or_a_noise_level(tmp_path):
    study = write_example(on_all_ranks(tmp_path) / "example", kind="tensile")
    problem = Problem.read(study, 1)
    misfit = read_sample(problem, study.with_name("plate"), needs_truth=False).misfit()
    result = lr.fit(lr.Matern(problem.space), misfit, noise="estimate")
    found, truth = result.coefficient.ravel(), tensile.modulus(problem.space.points.T)
    assert found[truth > 0.999 * tensile.PARENT].mean() == pytest.approx(tensile.PARENT, rel=0.03)
    assert found[truth < 1.01 * tensile.WELD].mean() == pytest.approx(tensile.WELD, rel=0.1)
    assert result.noise == pytest.approx(1e-4, rel=0.1)
