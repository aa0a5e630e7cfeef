"""The demos of other PDEs run from end to end, at sizes too small to say which method wins."""

import importlib
import json

import numpy as np
import pytest
from launch import ROOT, run_demo

import learnreg_fem as lr


def run(name, out, *, cells, samples=(1, 1), ranks=1):
    sizes = ("--cells", cells, "--steps", 1, "--samples", *samples)
    run_demo(name, "--out", out, "--seed", 3, *sizes, ranks=ranks)
    assert (out / "comparison.png").stat().st_size > 5000
    errors = json.loads((out / "summary.json").read_text())["test_error"]
    assert errors["classical"] == min(errors[kind] for kind in ("l2", "h1", "tv"))
    return errors


@pytest.mark.parametrize("name", ["elastography", "groundwater"])
def test_a_demo_does_better_than_the_background_value(name, tmp_path):
    errors = run(name, tmp_path, cells=8)
    assert 0 < errors["classical"] < 1
    assert 0 < errors["learned"] < 1


def test_the_transient_demo_s_misfit_finds_the_damage(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    space, make_task = importlib.import_module("transient_heat").experiment(12)
    misfit, truth = make_task(np.random.default_rng(0))
    result = lr.reconstruct(lr.H1(space, {"h1": 1e-5}), misfit, tolerance=1e-2)
    assert space.relative_error(result.unknowns, space.unknowns(truth)) < 0.6


def test_a_demo_gives_the_same_errors_on_two_ranks(tmp_path):
    one, two = (
        run("nonlinear_heat", tmp_path / str(ranks), cells=6, samples=(2, 1), ranks=ranks)
        for ranks in (1, 2)
    )
    assert two == pytest.approx(one, rel=1e-6)
