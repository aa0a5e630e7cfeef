"""An unfit environment gives one message with the remedy, and the cache only saves time."""

import os
import sys
import sysconfig

import dolfinx
import numpy as np
import pytest
from launch import launch

import learnreg_fem as lr
from learnreg_fem import _compiler, _libraries
from learnreg_fem.misfit.repairs import repair_dolfinx_adjoint


def area(factor):
    """Each `factor` makes another form."""
    domain = lr.unit_domain(1, 2)
    return domain.integrate(factor * domain.dx()) / factor


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("__version__", "0.9.0", "needs DOLFINx 0.11, and found 0.9.0"),
        ("__version__", "0.110.0", "found 0.110.0"),
        ("default_scalar_type", np.complex128, "complex128.*real, double-precision"),
        ("default_scalar_type", np.float32, "float32"),
    ],
)
def test_another_dolfinx_is_refused(monkeypatch, name, value, message):
    monkeypatch.setattr(dolfinx, name, value)
    with pytest.raises(lr.LearnregError, match=message):
        _libraries.require_dolfinx()


def test_another_dolfinx_adjoint_is_not_trusted(monkeypatch):
    monkeypatch.setitem(sys.modules, "dolfinx_adjoint", type("Later", (), {"__version__": "0.5"}))
    with pytest.warns(lr.LearnregWarning, match="0.5 is untested"):
        repair_dolfinx_adjoint()


def test_a_compiler_that_fails_is_named_and_the_next_call_works(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with monkeypatch.context() as broken:
        broken.setenv("CC", "false")
        with pytest.raises(lr.LearnregError, match=r"compiler 'false' failed.* CC"):
            area(2)
        broken.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
        assert "headers (Python.h)" in _compiler._compiler_advice()
    assert area(2) == pytest.approx(1)


@pytest.mark.parametrize("damage", ["*.so", "*.cached", "*.c", "a file in the path"])
def test_a_damaged_cache_is_no_obstacle(monkeypatch, tmp_path, damage):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if "*" in damage:
        area(3)
        (path,) = tmp_path.rglob(damage)
        path.unlink()
    else:
        (tmp_path / "cache").touch()
    assert area(3) == pytest.approx(1)


def test_the_package_loads_what_dolfinx_needs_but_not_dolfinx():
    program = "import sys, learnreg_fem; assert 'mpi4py' not in sys.modules; import dolfinx"
    environment = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    assert launch(sys.executable, "-c", program, env=environment).stderr == ""
