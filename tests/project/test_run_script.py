"""What ./run says on a machine that lacks something."""

import shutil
import sys
from pathlib import Path

import pytest
from launch import ROOT, launch


def machine(folder, system, **programs):
    """A copy of the script, and a PATH with nothing but a shell and `programs`."""
    (folder / "bin").mkdir()
    shutil.copy(ROOT / "run", folder)
    for name, target in {
        "bash": shutil.which("bash"),
        "dirname": shutil.which("dirname"),
        **programs,
    }.items():
        (folder / "bin" / name).symlink_to(target)
    (folder / "bin/uname").write_text(f"#!/bin/sh\necho {system}\n")
    (folder / "bin/uname").chmod(0o755)
    return {"PATH": str(folder / "bin"), "HOME": str(folder)}


@pytest.mark.parametrize(
    ("system", "programs", "message"),
    [
        ("Darwin arm64", {}, "no DOLFINx wheel for Darwin arm64"),
        ("Linux x86_64", {}, "no Python 3.12"),
        ("Linux x86_64", {"python3": Path(sys.executable).resolve()}, "no C compiler"),
    ],
)
def test_it_points_to_conda(tmp_path, system, programs, message):
    result = launch(tmp_path / "run", "true", env=machine(tmp_path, system, **programs), status=1)
    assert message in result.stderr and "conda env create" in result.stderr
    assert not result.stdout


def test_it_uses_an_active_environment(tmp_path):
    environment = machine(tmp_path, "Darwin arm64") | {"CONDA_PREFIX": sys.prefix}
    result = launch(
        tmp_path / "run", "python", "-c", "import sys; print(sys.prefix)", env=environment
    )
    assert result.stdout.strip() == sys.prefix
    assert not (tmp_path / ".venv").exists()
