import json

import numpy as np
from launch import run_demo


def test_the_aquifer_demo_runs_beside_its_baselines(tmp_path):
    x, y = np.mgrid[:60, :40]
    np.save(tmp_path / "image.npy", 3 * (np.sin(y / 2.5 + np.sin(x / 9)) > 0.2).T + 1)
    sizes = {"pixels": 20, "cells": 8, "steps": 2, "sites": 1, "tuning-sites": 1, "draws": 2}
    options = [f"--{key}={value}" for key, value in (sizes | {"specimens": 1}).items()]
    image = f"--image={tmp_path / 'image.npy'}"
    run_demo("aquifer", image, "--out", tmp_path, *options)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert set(summary["test_error"]) == {"patches", "tv", "geostatistical"}
    assert summary["test_error"]["patches"] < 1
    assert 0.3 < summary["means"]["patches"]["coverage"] <= 1
    assert (tmp_path / "comparison.png").stat().st_size > 5000
