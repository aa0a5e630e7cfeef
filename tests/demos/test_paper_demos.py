"""The demos' figures, and that more ranks give the same ones."""

import json
import sys
from functools import cache

import numpy as np
import pytest
from launch import ROOT, launch, run_demo


def demo(name, out, *arguments, ranks=1):
    run_demo(name, "--out", out, *arguments, ranks=ranks)
    assert (out / "history.png").stat().st_size and (out / "regularizer.png").stat().st_size
    return json.loads((out / "summary.json").read_text())


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return cache(lambda name, method: demo(name, tmp_path_factory.mktemp(name), "--method", method))


@pytest.mark.parametrize(
    ("name", "method", "most", "steps"),
    [
        ("rediscover_l2", "fast", 0.02, 100),
        ("rediscover_l2", "paper", 0.27, 100),
        ("compensate_noise", "fast", 0.25, 36),
        ("compensate_noise", "paper", 3.32, 36),
        ("two_coefficients", "fast", 0.1, 100),
    ],
)
def test_the_papers_experiments(serial, name, method, most, steps):
    summary = serial(name, method)
    u, target = np.array(summary["u"]), np.array(summary["u_target"])
    assert 100 * np.linalg.norm(u - target) / np.linalg.norm(target) <= most
    assert summary["misfit_between_percent"] <= 2 * most
    assert len(summary["history"]) <= steps + 1


def test_three_ranks_give_the_serial_answer(serial, tmp_path):
    assert demo("compensate_noise", tmp_path, ranks=3) == serial("compensate_noise", "fast")


@pytest.mark.parametrize("name", ["meshio_insulated-4.1.msh", "skfem_annulus.msh"])
def test_regions_on_public_meshes(tmp_path, shared_data, name):
    errors = demo("regions", tmp_path, "--mesh", shared_data / "meshes" / name)["test_error"]
    assert errors["none"] == pytest.approx(np.log(1.2), abs=0.005)
    assert errors["oracle"] < errors["learned"] < errors["none"] / 10


def test_regions_in_3d_on_two_ranks(tmp_path):
    errors = demo("regions", tmp_path, "--mesh", ROOT / "meshes/block.msh", ranks=2)["test_error"]
    assert errors["learned"] < errors["none"] / 10


def test_a_missing_mesh_is_reported_once(tmp_path):
    arguments = (ROOT / "demos/regions.py", "--mesh", "nowhere.msh", "--out", tmp_path)
    result = launch(sys.executable, *arguments, ranks=2, status=2)
    assert result.stderr.count("error:") == 1 and "nowhere.msh" in result.stderr
    assert "Traceback" not in result.stderr
