"""Files in format 1 keep their meaning."""

import shutil

import numpy as np
import pytest
from launch import ROOT
from studies import read_csv

from learnreg_fem.study import reconstruct_samples, train_study

FOLDER = ROOT / "tests/fixtures/format-1"


def test_the_regularizer_gives_the_same_reconstruction(tmp_path):
    samples = [FOLDER / "train/001"]
    reconstruct_samples(FOLDER / "study.toml", samples, FOLDER / "regularizer.npz", tmp_path)
    now, then = read_csv(tmp_path / "001/coefficient.csv"), read_csv(FOLDER / "coefficient.csv")
    np.testing.assert_allclose([*now.values()], [*then.values()], rtol=1e-3, atol=1e-12)


@pytest.mark.filterwarnings("ignore:The learned regularizer")
def test_the_checkpoint_is_resumed(tmp_path):
    out, steps = shutil.copytree(FOLDER / "stopped", tmp_path / "run"), []
    summary = train_study(
        FOLDER / "study.toml", out, resume=True, progress=lambda *step: steps.append(step[:2])
    )
    assert next(step for step in steps if "Training" in step[0]) == ("Training density", 2)
    assert summary["history"][0]["stage"] == "tv" and summary["errors"]["training"]["density"] < 1
