"""The demos of other PDEs run from end to end, at sizes too small to say which method wins."""

import json
import sys

import pytest
from launch import ROOT, launch


def run(name, out, *, cells, samples=(1, 1), ranks=1):
    sizes = ("--cells", cells, "--steps", 1, "--samples", *samples)
    launch(sys.executable, f"demos/{name}.py", "--out", out, "--seed", 3, *sizes, ranks=ranks)
    assert (out / "comparison.png").stat().st_size > 5000
    errors = json.loads((out / "summary.json").read_text())["test_error"]
    assert errors["classical"] == min(errors[kind] for kind in ("l2", "h1", "tv"))
    return errors


@pytest.mark.parametrize("name", ["elastography", "groundwater"])
def test_a_demo_does_better_than_the_background_value(name, tmp_path):
    errors = run(name, tmp_path, cells=8)
    assert 0 < errors["classical"] < 1
    assert 0 < errors["learned"] < 1


def test_the_transient_demo_s_misfit_finds_the_damage():
    program = """
import transient_heat as demo
import numpy as np
space, make_task = demo.experiment(12)
misfit, truth = make_task(np.random.default_rng(0))
result = demo.lr.reconstruct(demo.lr.H1(space, {"h1": 1e-5}), misfit, tolerance=1e-2)
print(space.relative_error(result.unknowns, space.unknowns(truth)))
"""
    assert float(launch(sys.executable, "-c", program, cwd=ROOT / "demos").stdout) < 0.6


def test_a_demo_gives_the_same_errors_on_two_ranks(tmp_path):
    one, two = (
        run("nonlinear_heat", tmp_path / str(ranks), cells=6, samples=(2, 1), ranks=ranks)
        for ranks in (1, 2)
    )
    assert two == pytest.approx(one, rel=1e-6)
