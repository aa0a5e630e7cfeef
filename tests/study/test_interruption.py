"""Nothing is lost to a signal, a full disk or a second run, on any number of ranks."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from launch import launch, start
from studies import LEARNREG, edit, learnreg, read_csv

from learnreg_fem import LearnregError
from learnreg_fem.study import train_study

TRAIN = ("train", "study.toml", "--out", "again")


def weights(folder):
    with np.load(f"{folder}/regularizer.npz") as file:
        return file["weights"]


@pytest.mark.parametrize(
    ("number", "after", "ranks"),
    [(signal.SIGINT, "tv 1/", 1), (signal.SIGTERM, "tv 2/", 1), (signal.SIGKILL, "density 0/", 3)],
)
def test_resume_reaches_the_uninterrupted_result(copy, capsys, number, after, ranks):
    with start(*LEARNREG, *TRAIN, cwd=copy) as process:
        assert any(after in line for line in process.stderr)
        os.killpg(process.pid, number)
        err = process.communicate(timeout=60)[1]
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number and "--resume" in err and "Traceback" not in err
    assert "--resume" in learnreg(capsys, *TRAIN, status=2)[1]
    if ranks == 1:
        out, err = learnreg(capsys, *TRAIN, "--resume")
    else:
        result = launch(*LEARNREG, *TRAIN, "--resume", ranks=ranks, cwd=copy)
        out, err = result.stdout, result.stderr
    assert out.count("Wrote") == 1 and "tv 0/" not in err
    np.testing.assert_array_equal(weights("again"), weights("run"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_leaves_the_last_checkpoint_whole(copy):
    def fill(stage, done, total, note):
        if (stage, done) == ("Training density", 1):
            Path("again/checkpoint.npz.partial").symlink_to("/dev/full")

    with pytest.raises(LearnregError, match=r"checkpoint\.npz: No space left"):
        train_study("study.toml", "again", progress=fill)
    train_study("study.toml", "again", resume=True)
    np.testing.assert_array_equal(weights("again"), weights("run"))


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("study.toml", "y^2", "y^3", "model.load"),
        ("study.toml", "max_steps = 2", "max_steps = 3", "training.max_steps"),
        ("train/002/measured.csv", "north\n", "north\n0.123,0.123,1,1\n", "sample train/002"),
    ],
)
def test_resume_refuses_a_change(copy, capsys, file, old, new, named):
    before = Path("run/checkpoint.npz").read_bytes()
    edit(copy / file, old, new)
    assert named in learnreg(capsys, "train", "study.toml", "--out", "run", "--resume", status=2)[1]
    assert Path("run/checkpoint.npz").read_bytes() == before


def test_a_result_is_kept_unless_its_replacement_can_start(copy, capsys):
    arguments, before = ("train", "study.toml", "--out", "run"), weights("run")
    assert "exists already" in learnreg(capsys, *arguments, status=2)[1]
    Path("run/checkpoint.npz").unlink()
    assert "exists already" in learnreg(capsys, *arguments, "--resume", status=2)[1]
    Path("train/001/truth.csv").unlink()
    learnreg(capsys, *arguments, "--overwrite", status=2)
    np.testing.assert_array_equal(weights("run"), before)
    assert "Cannot write" in learnreg(capsys, *arguments[:3], "plate.msh/run", status=2)[1]


def test_a_mistake_on_one_rank_ends_all_and_prints_once(copy):
    edit(copy / "train/002/measured.csv", "east", "eats")
    result = launch(*LEARNREG, "check", "study.toml", ranks=2, cwd=copy, status=2, timeout=120)
    assert result.stderr.count("has no column 'east'") == 1 and "Traceback" not in result.stderr


def test_a_partitioned_mesh_gives_the_serial_answer(copy, capsys):
    def run(*arguments):
        launch(*LEARNREG, *arguments, "--group-size", 2, ranks=2, cwd=copy)

    # Few solves: on a busy machine, ranks that share a mesh wait long for each other.
    edit(copy / "study.toml", "max_steps = 2", 'max_steps = 0\n[regularizer]\nkind = "l2"')
    learnreg(capsys, "train", "study.toml", "--out", "run", "--overwrite")
    run("simulate", "study.toml", "--count", 1, "--out", "split/new")
    run("train", "study.toml", "--out", "split/run")
    reconstruct = ("reconstruct", "study.toml", "new/001", "--regularizer", "run/regularizer.npz")
    run(*reconstruct, "--out", "split/found")
    learnreg(capsys, *reconstruct, "--out", "found")
    for file in ("new/001/measured.csv", "found/001/coefficient.csv", "found/001/predicted.csv"):
        serial, split = read_csv(copy / file), read_csv(copy / "split" / file)
        np.testing.assert_allclose([*split.values()], [*serial.values()], rtol=1e-4, atol=1e-8)
    serial, split = (json.loads(Path(f, "summary.json").read_text()) for f in ("run", "split/run"))
    assert split["errors"]["validation"] == pytest.approx(serial["errors"]["validation"], rel=0.05)
