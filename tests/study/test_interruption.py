"""Nothing is lost to a signal, a full disk or a second run, on any number of ranks."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from launch import launch, start
from studies import LEARNREG, edit, learnreg, read_csv

from learnreg_fem import InputError, LearnregError
from learnreg_fem.study import simulate_samples, train_study, write_example

TRAIN = ("train", "study.toml", "--out", "again")
# Several commands for the price of one start.
IN_TURN = """
import json, sys
from learnreg_fem.cli import main
sys.exit(max(map(main, json.loads(sys.argv[1]))))
"""

pytestmark = pytest.mark.usefixtures("no_pages")


def weights(folder):
    with np.load(f"{folder}/regularizer.npz") as file:
        return file["weights"]


def test_resume_reaches_the_uninterrupted_result(run, capsys):
    stops = ((signal.SIGINT, "tv 1/"), (signal.SIGTERM, "Training"), (signal.SIGKILL, "density"))
    for number, after in stops:
        with start(*LEARNREG, *TRAIN, "--resume", cwd=run) as process:
            line = next(line for line in process.stderr if after in line)
            os.killpg(process.pid, number)
            err = process.communicate(timeout=60)[1]
        assert "tv 0/" not in line
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number
            assert "--resume" in err and "Traceback" not in err
        assert "--resume" in learnreg(capsys, *TRAIN, status=2)[1]
    result = launch(*LEARNREG, *TRAIN, "--resume", ranks=3, cwd=run)
    assert result.stdout.count("Wrote") == 1 and "tv 0/" not in result.stderr
    np.testing.assert_array_equal(weights("again"), weights("run"))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_leaves_the_last_checkpoint_whole(run, capsys):
    def fill(stage, done, total, note):
        if (stage, done) == ("Training density", 1):
            Path("again/checkpoint.npz.partial").symlink_to("/dev/full")

    with pytest.raises(LearnregError, match=r"checkpoint\.npz: No space left"):
        train_study("study.toml", "again", progress=fill)
    out, err = learnreg(capsys, *TRAIN, "--resume")
    assert out.count("Wrote") == 1 and "tv 0/" not in err
    np.testing.assert_array_equal(weights("again"), weights("run"))


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("study.toml", "y^2", "y^3", "model.load"),
        ("study.toml", "max_steps = 2", "max_steps = 3", "training.max_steps"),
        ("train/002/measured.csv", "north\n", "north\n0.123,0.123,1,1\n", "sample train/002"),
    ],
)
def test_resume_refuses_a_change(run, capsys, file, old, new, named):
    before = Path("run/checkpoint.npz").read_bytes()
    edit(run / file, old, new)
    assert named in learnreg(capsys, "train", "study.toml", "--out", "run", "--resume", status=2)[1]
    assert Path("run/checkpoint.npz").read_bytes() == before


def test_a_result_is_kept_unless_its_replacement_can_start(run, capsys):
    arguments, before = ("train", "study.toml", "--out", "run"), weights("run")
    assert "exists already" in learnreg(capsys, *arguments, status=2)[1]
    Path("run/checkpoint.npz").unlink()
    assert "exists already" in learnreg(capsys, *arguments, "--resume", status=2)[1]
    Path("train/001/truth.csv").unlink()
    learnreg(capsys, *arguments, "--overwrite", status=2)
    np.testing.assert_array_equal(weights("run"), before)
    assert "Cannot write" in learnreg(capsys, *arguments[:3], "plate.msh/run", status=2)[1]


def test_a_mistake_on_one_rank_ends_all_and_prints_once(run):
    edit(run / "train/002/measured.csv", "east", "eats")
    result = launch(*LEARNREG, "check", "study.toml", ranks=2, cwd=run, status=2, timeout=120)
    assert result.stderr.count("has no column 'east'") == 1 and "Traceback" not in result.stderr


def test_a_partitioned_mesh_gives_the_serial_answer(run, capsys):
    # Few solves: on a busy machine, ranks that share a mesh wait long for each other.
    edit(run / "study.toml", "max_steps = 2", 'max_steps = 0\n[regularizer]\nkind = "l2"')
    learnreg(capsys, "train", "study.toml", "--out", "run", "--overwrite")
    reconstruct = ("reconstruct", "study.toml", "new/001", "--regularizer", "run/regularizer.npz")
    commands = [
        ["simulate", "study.toml", "--count", "1", "--out", "split/new"],
        ["train", "study.toml", "--out", "split/run"],
        [*reconstruct, "--out", "split/found"],
    ]
    arguments = json.dumps([[*command, "--group-size", "2"] for command in commands])
    launch(sys.executable, "-c", IN_TURN, arguments, ranks=2, cwd=run)
    learnreg(capsys, *reconstruct, "--out", "found")
    for file in ("new/001/measured.csv", "found/001/coefficient.csv", "found/001/predicted.csv"):
        serial, split = read_csv(run / file), read_csv(run / "split" / file)
        np.testing.assert_allclose([*split.values()], [*serial.values()], rtol=1e-4, atol=1e-8)
    serial, split = (json.loads(Path(f, "summary.json").read_text()) for f in ("run", "split/run"))
    assert split["errors"]["validation"] == pytest.approx(serial["errors"]["validation"], rel=0.05)


def test_a_rank_that_fails_while_the_other_communicates_ends_both(run):
    Path("model.py").write_text(
        "import learnreg_fem._ranks\n"
        "learnreg_fem._ranks._PATIENCE_SECONDS = 0.1\n"
        "def model(space):\n"
        "    assert space.comm.rank == 0, 'no thickness here'\n"
        "    space.comm.barrier()\n"
    )
    edit(run / "study.toml", 'kind = "conductivity"', 'file = "model.py"')
    command = ("simulate", "study.toml", "--count", 1, "--out", "more", "--group-size", 2)
    result = launch(*LEARNREG, *command, ranks=2, cwd=run, status=None, timeout=120)
    assert result.returncode and "line 4: AssertionError: no thickness here" in result.stderr
    assert not Path("more").exists()


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_failed_command_changes_nothing(run):
    def fail(stage, done, total, note):
        if done == 2:
            raise OSError("the log is full")

    before = contents(run)
    for out in ("train", "fresh/samples"):
        with pytest.raises(OSError, match="the log is full"):
            simulate_samples("study.toml", out, 3, seed=1, overwrite=True, progress=fail)
    with pytest.raises(InputError, match="does not exist"):
        simulate_samples("study.toml", "fresh", truths=["train/001", "none.csv"])
    with pytest.raises(OSError, match="the log is full"):
        write_example("fresh", progress=fail)
    assert contents(run) == before


def test_a_signal_leaves_no_samples(run):
    command = ("simulate", "study.toml", "--count", 10**5, "--out", "many")
    with start(*LEARNREG, *command, cwd=run) as process:
        while process.poll() is None and not Path("many/.partial/001").exists():
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGTERM)
        assert process.wait(timeout=60) == 128 + signal.SIGTERM
    assert not Path("many").exists()


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"])
def test_copies_that_mpi_has_not_joined_are_refused(run, capsys, monkeypatch, variable):
    monkeypatch.setenv(variable, "2")
    assert variable in learnreg(capsys, *TRAIN, status=2)[1] and not Path("again").exists()
    monkeypatch.setenv(variable, "1")
    learnreg(capsys, "simulate", "study.toml", "--count", 1, "--out", "alone")
