"""The commands of demos/eit_tank.py, as a user runs them."""

import json
import sys

import numpy as np
import pytest
from launch import ROOT, launch
from scipy.io import loadmat, savemat

import learnreg_fem as lr

sys.path.insert(0, str(ROOT / "demos"))

import eit_tank
from tank.geometry import DIFFERENCES, kept, protocol
from tank.inversion import Tank
from tank.methods import load
from tank.recordings import read_reference, read_target
from tank.score import score


def demo(*arguments):
    parsed = eit_tank.parser().parse_args(map(str, arguments))
    parsed.action(parsed)


def test_nan_and_level_drop_the_same_readings_of_a_measured_target(shared_data, tmp_path):
    folder = shared_data / "ktc2023"
    variables = {k: v for k, v in loadmat(folder / "data1.mat").items() if k[0] != "_"}
    variables["Uel"][~kept(4).ravel()] = np.nan
    savemat(tmp_path / "blanked.mat", variables)
    reference = read_reference(folder / "ref.mat")
    blanked = read_target(tmp_path / "blanked.mat", reference)
    assert blanked.level == 4
    np.testing.assert_equal(
        blanked.readings, read_target(folder / "data1.mat", reference, 4).readings
    )

    files = tmp_path / "blanked.mat", folder / "data1.mat"
    options = "--reference", folder / "ref.mat", "--level", 4, "--out", tmp_path
    # With three files, the two ranks take one each and share the draws of the third.
    files += (tmp_path / "shared.mat",)
    savemat(files[2], variables)
    launch(
        sys.executable, "demos/eit_tank.py", "reconstruct", *options, "--draws", 2, *files, ranks=2
    )
    classes = np.load(tmp_path / "blanked.npy")
    assert (classes == np.load(tmp_path / "data1.npy")).all()
    assert (classes == np.load(tmp_path / "shared.npy")).all()
    assert (tmp_path / "data1.png").stat().st_size > 1000
    assert score(loadmat(folder / "true1.mat")["truth"], classes) > 0.75


@pytest.mark.parametrize(
    "weights", [eit_tank.WEIGHTS, ROOT / "tests/fixtures/tank-density/regularizer.npz"]
)
def test_the_shipped_weights_and_the_earlier_density_on_simulated_targets(tmp_path, weights):
    demo("evaluate", "--samples", 1, "--draws", 2, "--weights", weights, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert min(summary["learned"]["mean"], summary["tv"]["mean"]) > 0.75


def test_training_writes_weights_with_their_rules(tmp_path):
    demo("train", "--samples", 8, "--validation", 1, "--steps", 1, "--draws", 1, "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    scores = {name: each["mean"] for name, each in summary["validation"].items()}
    # One step teaches little, but water alone would score 0.
    assert scores.pop("learned") > 0.3
    assert scores[f"tv {summary['tv']['tv']}"] == max(scores.values()) > 0.7

    methods = load(tmp_path / "regularizer.npz", Tank())
    assert [method.regularizer.kind for method in methods.values()] == ["tv", "patches"]
    assert {name: method.rule for name, method in methods.items()} == summary["rules"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Uel": np.ones(10)}, "needs 'Uel' with 2356 numbers"),
        ({"Uel": "volts"}, "needs 'Uel'"),
        ({"Uel": np.full(2356, np.nan)}, "no reading left"),
        ({"Uel": np.full(2356, np.inf)}, "infinite"),
        ({"Uel": np.full(2356, 1000.0)}, "same unit"),
        ({"Inj": -protocol().T}, "other patterns"),
        (None, "Cannot read"),
    ],
)
def test_bad_files_are_named(tmp_path, changes, message):
    path, good = tmp_path / "bad.mat", {"Uel": np.ones(2356), "Inj": protocol().T}
    if changes is None:
        path.write_text("1, 2, 3")
    else:
        savemat(path, good | {"Mpat": DIFFERENCES.T} | changes)
    with pytest.raises(lr.InputError, match=message) as caught:
        read_target(path, np.ones((76, 31)))
    assert "bad.mat" in str(caught.value)
