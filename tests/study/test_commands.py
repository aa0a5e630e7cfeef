"""What the commands print, write and refuse."""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from launch import ROOT, launch
from studies import LEARNREG, edit, learnreg, read_csv

from learnreg_fem import __version__, load_regularizer
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import read_arrays
from learnreg_fem.study.file.problem import Problem

RECONSTRUCT = ("reconstruct", "study.toml", "new/001", "--regularizer", "run/regularizer.npz")


def test_help_imports_no_numerics(capsys):
    imports = launch(sys.executable, "-X", "importtime", *LEARNREG[1:], "--help").stderr
    assert not re.findall(r"\| +(numpy|mpi4py|pydantic|rich)$", imports, re.MULTILINE)
    assert learnreg(capsys, "--version")[0] == f"learnreg {__version__}\n"
    assert "Missing option" in learnreg(capsys, "train", "study.toml", status=2)[1]


def test_mesh(capsys):
    found = json.loads(learnreg(capsys, "mesh", ROOT / "meshes/block.msh", "--json")[0])
    assert (found["dimension"], found["measure"]) == (3, pytest.approx(2))
    assert re.search(r"core +\d+ +3 +0.2\b", learnreg(capsys, "mesh", ROOT / "meshes/block.msh")[0])
    assert "does not exist" in learnreg(capsys, "mesh", "none.msh", status=2)[1]


def test_the_example_runs_as_it_says(tmp_path, capsys):
    folder = tmp_path / "my example"
    train, reconstruct = learnreg(capsys, "example", folder)[0].splitlines()[1:]
    assert "exists already" in learnreg(capsys, "example", folder, status=2)[1]
    edit(folder / "study.toml", "max_steps = 12", "max_steps = 2")
    out, err = learnreg(capsys, *shlex.split(train)[1:])
    assert "beats tuned TV" in out
    assert re.search(r"Training density 1/2, loss .*, validation .*, up to .* left", err)
    learnreg(capsys, *shlex.split(reconstruct)[1:])
    assert json.loads((folder / "found/001/summary.json").read_text())["error"] < 0.5


def test_the_page_on_known_specimens(tmp_path, capsys, monkeypatch):
    page = (ROOT / "docs/known-specimens.md").read_text()
    shutil.copy(ROOT / "meshes/plate.msh", tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(re.findall(r"(?s)```toml\n(.*?)```", page)[0])
    commands = re.findall(r"(?m)^learnreg .*", "".join(re.findall(r"(?s)```sh\n(.*?)```", page)))
    printed = {c.split()[1]: learnreg(capsys, *shlex.split(c)[1:])[0] for c in commands}
    assert list(printed) == ["mesh", "simulate", "check", "train", "reconstruct"]
    assert "ready to train" in printed["check"] and "beats tuned TV" in printed["train"]
    assert json.loads(Path("found/001/summary.json").read_text())["error"] < 0.5


def test_reconstruct_writes_tables_laid_out_like_the_sample_s(run, capsys):
    measured = {
        name: column[::-1] for name, column in read_csv(run / "new/001/measured.csv").items()
    }
    write_csv(run / "new/001/measured.csv", measured)
    out, err = learnreg(capsys, *RECONSTRUCT, "--out", "found")
    assert "Warning" not in err
    found = run / "found/001"
    summary, predicted = (
        json.loads((found / "summary.json").read_text()),
        read_csv(found / "predicted.csv"),
    )
    assert f"{summary['error']:.1%}" in out and summary["error"] < 0.7
    assert list(predicted) == list(measured) and (predicted["x"] == measured["x"]).all()
    misses = [predicted[name] - measured[name] for name in ("east", "north")]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(summary["misfit"])
    coefficient = read_csv(found / "coefficient.csv")
    assert list(coefficient) == ["x", "y", "coefficient"]
    in_paraview = read_arrays(found / "coefficient.vtu")["coefficient"][1]
    np.testing.assert_allclose(np.sort(in_paraview), np.sort(coefficient["coefficient"]))
    assert (found / "coefficient.png").read_bytes().startswith(b"\x89PNG")

    assert "--overwrite" in learnreg(capsys, *RECONSTRUCT, "--out", "found", status=2)[1]
    (run / "new/001/truth.csv").unlink()
    assert "no truth" in learnreg(capsys, *RECONSTRUCT, "--out", "found", "--overwrite")[0]
    assert (read_csv(found / "coefficient.csv")["coefficient"] == coefficient["coefficient"]).all()


def test_an_unusual_misfit_is_reported(run, capsys):
    columns = read_csv(run / "new/001/measured.csv")
    columns["north"] += np.random.default_rng(0).normal(0, 0.04, len(columns["x"]))
    write_csv(run / "new/001/measured.csv", columns)
    assert "times the largest seen in training" in learnreg(capsys, *RECONSTRUCT, "--out", "o")[1]


def test_a_result_far_from_tv_is_flagged_and_the_baseline_is_at_hand(run, capsys):
    density = load_regularizer("run/regularizer.npz", Problem.read("study.toml", 1).space)
    density.trained_for["correction"] = 1e-6
    density.save("run/regularizer.npz")
    (warning,) = re.findall("Warning.*", learnreg(capsys, *RECONSTRUCT, "--out", "far")[1])
    assert "new/001" in warning and "baseline.npz" in warning
    assert json.loads(Path("far/001/summary.json").read_text())["unusual"]

    arguments = ("reconstruct", "study.toml", "train/001", "--regularizer", "run/baseline.npz")
    assert "Warning" not in learnreg(capsys, *arguments, "--out", "tv")[1]
    samples = json.loads(Path("run/summary.json").read_text())["samples"]
    (in_training,) = (s["error"]["tv"] for s in samples if s["name"].endswith("001"))
    error = json.loads(Path("tv/001/summary.json").read_text())["error"]
    assert error == pytest.approx(in_training, rel=1e-3)


def test_a_regularizer_must_fit_and_be_whole(run, capsys):
    edit(run / "study.toml", "[coefficient]", '[coefficient]\ntransform = "none"')
    assert "transforms ['log']" in learnreg(capsys, *RECONSTRUCT, "--out", "o", status=2)[1]
    path = run / "run/regularizer.npz"
    path.write_bytes(path.read_bytes()[:-200])
    assert (
        "regularizer.npz is truncated" in learnreg(capsys, *RECONSTRUCT, "--out", "o", status=2)[1]
    )


def test_the_report_is_self_contained_and_owns_up(copy, capsys):
    edit(copy / "study.toml", "max_steps = 2", "max_steps = 0 # <script>")
    for folder in sorted(Path("train").iterdir()):
        folder.rename(f"{folder}<b>$&")
    out, _ = learnreg(capsys, "train", "study.toml", "--out", "run", "--overwrite")
    page = (copy / "run/report.html").read_text()
    assert "no better than tuned TV" in out and "no better than tuned TV" in page
    assert "<script" not in page and "<b>" not in page and "001&lt;b&gt;$&amp;" in page
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/png;base64"] * 8


def test_few_samples_leave_no_validation(run, capsys, no_pages):
    shutil.rmtree("train/004")
    edit(run / "study.toml", "[data]", '[regularizer]\nkind = "h1"\n[data]\ntest = "new/*"')
    _, err = learnreg(capsys, "train", "study.toml", "--out", "few")
    summary = json.loads((run / "few/summary.json").read_text())
    assert "none is left for validation" in err and summary["warnings"][0] in err
    assert list(summary["errors"]) == ["training", "test"]
