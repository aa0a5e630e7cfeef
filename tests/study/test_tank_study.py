"""Tanks from a study file: drives, bare matrices, and what a wrong layout or sign is told by."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import learnreg_fem as lr
from learnreg_fem.mesh import Electrodes, disc
from learnreg_fem.models.tank.protocol import pairs
from learnreg_fem.study import write_example
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.reference import doubt_about
from learnreg_fem.study.samples.sample import read_sample

COUNT = 16
ADJACENT = pairs(COUNT)
DRIVEN = abs(ADJACENT) @ abs(ADJACENT.T) > 0
STUDY = """
[mesh]
shape = "disc"
radius = 0.14
size = 0.03
electrodes = {{ count = 16, width = 0.025, first = 90, clockwise = true }}
[model]
kind = "electrodes"
drive = {drive}
[observation]
patterns = "adjacent"
{observation}
"""


def rod(x):
    return np.where(np.hypot(x[0] - 0.06, x[1] - 0.03) < 0.04, 5.0, 1.0)


@cache
def transfers():
    rim = Electrodes(COUNT, 0.025, 90, clockwise=True)
    model = lr.models.ElectrodeModel(
        lr.CoefficientSpace(disc(0.14, electrodes=rim, size=0.03)), rim.names, 1e-3
    )
    loads = model.loads(np.eye(COUNT) - 1 / COUNT)
    return [lr.models.ElectrodeObservation(model).predict(u, loads) for u in (rod, 1.0)]


def recordings(currents=ADJACENT):
    return [3 * currents @ transfer @ ADJACENT.T for transfer in transfers()]


def from_drive(matrix):
    return np.array([np.roll(row, -k) for k, row in enumerate(matrix)])


def short(matrix):
    return matrix[~DRIVEN].reshape(COUNT, -1)


def as_csv(path, matrix):
    np.savetxt(path.with_suffix(".csv"), matrix, delimiter=",")


@pytest.fixture(scope="module")
def problem_of(tmp_path_factory):
    @cache
    def read(observation="driven = false", drive='"adjacent"'):
        path = tmp_path_factory.mktemp("tank") / "study.toml"
        savemat(path.with_name("drives.mat"), {"I": pairs(COUNT, 2)[:5].T, "other": np.eye(3)})
        path.write_text(STUDY.format(drive=drive, observation=observation))
        return Problem.read(path, 1)

    return read


def sample_of(problem, folder, matrices, save=as_csv):
    """The sample, and what was said of it."""
    for stem, matrix in zip(("measured", "reference"), matrices, strict=False):
        save(folder / stem, matrix)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        sample = read_sample(problem, folder, needs_truth=False)
    return sample, " ".join(str(warning.message) for warning in said)


@pytest.mark.parametrize(
    ("lay_out", "said"),
    [
        (lambda m: m, ""),
        (short, ""),
        (lambda m: short(m).T, ""),
        (lambda m: short(m).ravel(), ""),
        (lambda m: np.where(DRIVEN, 0, m), ""),
        (lambda m: np.where(DRIVEN, np.nan, m), ""),
        (from_drive, "counted from its drive on"),
        (lambda m: from_drive(m).T, "counted from its drive on"),
        (lambda m: from_drive(m)[:, 2:-1], "counted from its drive on"),
        (lambda m: -short(m), "opposite sign"),
        (lambda m: 1000 * m, ""),
    ],
)
def test_every_layout_gives_one_misfit_and_is_predicted_alike(problem_of, tmp_path, lay_out, said):
    problem, (readings, water) = problem_of(), recordings()
    sample, warned = sample_of(problem, tmp_path, [lay_out(readings), lay_out(water)])
    assert said in warned if said else not warned
    tank = lr.models.Tank(problem.model, ADJACENT, ADJACENT, np.where(DRIVEN, np.nan, water))
    misfit, m = sample.misfit(), problem.space.unknowns(rod)
    assert misfit(m) == pytest.approx(tank.misfit(readings)(m), rel=1e-5)
    predicted = np.transpose(list(sample.predicted(misfit, m).values())).squeeze()
    used = lay_out(np.where(DRIVEN, np.nan, 1.0)) ** 2 > 0
    assert predicted[used] == pytest.approx(lay_out(readings)[used], rel=0.05)


def as_pandas(path, matrix):
    rows = [["", *range(matrix.shape[1])], *([k, *row] for k, row in enumerate(matrix.tolist()))]
    path.with_suffix(".csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def as_german(path, matrix):
    rows = [f"Speisung {k};" + "".join(f"{v:.12f};" for v in row) for k, row in enumerate(matrix)]
    path.with_suffix(".txt").write_text("\n".join(["Messung 3", *rows]).replace(".", ","))


def as_workbook(path, matrix):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Voltages"], [], *([None, *row] for row in matrix.tolist())]:
        book.active.append(row)
    book.save(path.with_suffix(".xlsx"))


def as_matlab(path, matrix):
    currents = np.vstack([pairs(COUNT, 1), ADJACENT])
    voltages = np.vstack([np.ones_like(matrix), matrix])
    savemat(path.with_suffix(".mat"), {"I": 1.4 * currents.T, "M": ADJACENT.T, "U": voltages.T})


@pytest.mark.parametrize("save", [as_pandas, as_german, as_workbook, as_matlab, np.save])
def test_formats(problem_of, tmp_path, save):
    readings, water = recordings()
    sample, warned = sample_of(problem_of(), tmp_path, [short(readings), water], save)
    assert not warned
    assert short(sample.readings.values) == pytest.approx(short(readings))
    assert short(sample.reference) == pytest.approx(short(water))


@pytest.mark.parametrize(
    ("drive", "currents"),
    [
        ('"opposite"', pairs(COUNT, 7)),
        ("{ skip = 2 }\ncurrent = 0.002", 0.002 * pairs(COUNT, 2)),
        ('"Skip 4"', pairs(COUNT, 4)),
        (str(ADJACENT[:3].tolist()), ADJACENT[:3]),
        ('{ file = "drives.mat", variable = "I" }', pairs(COUNT, 2)[:5]),
    ],
)
def test_drives_and_their_magnitudes(problem_of, tmp_path, drive, currents):
    problem, (readings, water) = problem_of("", drive), recordings(currents)
    assert [load.parameters["currents"] for load in problem.loads] == pytest.approx(currents)
    sample, warned = sample_of(problem, tmp_path, [abs(readings), water])
    assert "holds magnitudes" in warned
    assert sample.readings.values == pytest.approx(readings)


@pytest.mark.parametrize(
    ("drive", "message"),
    [
        ('"diagonal"', "model.drive: 'diagonal' names no patterns"),
        ("{ skip = 15 }", "skip from 0 to 14"),
        ('"drives.mat"', "holds I, other. Name one"),
        ('{ file = "drives.mat", variable = "other" }', "each of the 16 electrodes"),
        ('"adjacent"\n[[model.load]]\nname = "a"', "stands for the loads"),
    ],
)
def test_bad_drives(problem_of, drive, message):
    with pytest.raises(lr.InputError, match=message):
        problem_of("", drive)


def backwards(matrix):
    return from_drive(matrix)[:, 2:-1][:, ::-1]


@pytest.mark.parametrize(
    ("observation", "matrices", "message"),
    [
        ('counted_from = "first"', lambda: map(from_drive, recordings()), 'Set counted_from = "dr'),
        ("driven = false", lambda: recordings(pairs(COUNT, 2)), "with drive = { skip = 2 }"),
        ("driven = false", lambda: map(backwards, recordings()), "break reciprocity"),
        ("driven = false", lambda: [np.ones((16, 14))], "16×14 numbers.*16×16, or 16×13"),
        ("driven = false", lambda: [np.random.default_rng(0).normal(size=(16, 13))], "unlike a"),
        ("driven = false", lambda: [-recordings()[0], recordings()[1]], "sign to the reference"),
    ],
)
def test_wrong_recordings_are_refused(problem_of, tmp_path, observation, matrices, message):
    with pytest.raises(lr.InputError, match=message):
        sample_of(problem_of(observation), tmp_path, list(matrices()))[0].misfit()


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ([-1 / 3, -1 / 3], "reference has the opposite sign to the model's readings for every"),
        ([-1 / 3], "opposite sign to the model's"),
        ([2 / 3, 2 / 3], "times what the model gives"),
        ([1 / 3, 1 / 3], ""),
    ],
)
def test_without_calibration_a_wrong_sign_or_gain_is_said(problem_of, tmp_path, factors, said):
    matrices = [factor * matrix for factor, matrix in zip(factors, recordings(), strict=False)]
    sample, warned = sample_of(problem_of("calibrate = false"), tmp_path, matrices)
    assert said in warned if said else not warned
    assert sample.readings.values == pytest.approx(matrices[0])


def test_the_reference_of_any_model_is_compared_less_its_offset():
    expected = np.array([[0, 1, 2, 4.0], [3, 1, 0, 0], [5, 5, 5, 5]])
    assert doubt_about(100 + 1.2 * expected, expected, "abc") is None
    assert "readings for b, so" in doubt_about(100 + [[1], [-1], [-1]] * expected, expected, "abc")
    assert "is 0.001 times" in doubt_about(expected / 1000, expected, "abc")


def test_a_swapped_lead_is_named(problem_of, tmp_path):
    signs = np.where(np.arange(COUNT) == 4, -1, 1)[:, None]
    _, warned = sample_of(problem_of(), tmp_path, [signs * m for m in recordings()])
    assert "13 readings far from a uniform body's, most of all in drive 5" in warned


def test_without_a_reference_the_sample_calibrates_itself(problem_of, tmp_path):
    sample, warned = sample_of(problem_of(), tmp_path, [500 * recordings()[0]])
    misfit, space = sample.misfit(), sample.problem.space
    assert "has no reference" in warned
    assert misfit(space.unknowns(rod)) < 0.1 * misfit(space.start)


def test_the_files_of_a_real_tank_as_they_are(problem_of, tmp_path, shared_data):
    files = [shared_data / f"kit4/datamat_1_{k}.mat" for k in (1, 0)]

    def link(path, file):
        path.with_suffix(".mat").symlink_to(file)

    sample, warned = sample_of(problem_of(), tmp_path, files, link)
    assert not warned
    assert short(sample.readings.values) == pytest.approx(short(loadmat(files[0])["Uel"].T[:16]))
    space = sample.problem.space
    m = lr.reconstruct(lr.TV(space, {"tv": 5.0}), sample.misfit(), tolerance=1e-2).unknowns
    assert space.points[m.argmin()] == pytest.approx([0, 0.067], abs=0.025)


def test_the_example_is_read_without_doubt_and_its_truth_fits(tmp_path):
    study = write_example(tmp_path, kind="tank")
    sample = read_sample(Problem.read(study, 1), tmp_path / "site", needs_truth=True)
    misfit, space = sample.misfit(), sample.problem.space
    assert 2 * misfit(space.unknowns(sample.truth)) < 208 < 0.1 * misfit(space.start)
