"""The pumping demo's reading of the field data, its baseline and its model. Fits take minutes."""

import runpy

import numpy as np
import pytest
from launch import ROOT


def test_theis_and_our_uniform_aquifer_miss_lauswiesen_alike(shared_data, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    demo = runpy.run_path(str(ROOT / "demos" / "pumping_tests.py"))
    site = demo["read_site"](shared_data / "lauswiesen")
    curves, loads = demo["instrument"](site)
    ours, theis = curves.predict([0.0245, 0.041], loads), demo["theis"](site, site.readings)
    assert demo["miss"](theis, site.readings) == pytest.approx(1.32, abs=0.01)
    assert abs(ours - theis)[~np.isnan(site.readings)].max() < 0.15
