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


def test_it_passes_over_an_environment_with_another_dolfinx(tmp_path):
    (tmp_path / "old/bin").mkdir(parents=True)
    (tmp_path / "old/bin/python").write_text("#!/bin/sh\necho 0.9.0\n")
    (tmp_path / "old/bin/python").chmod(0o755)
    environment = machine(tmp_path, "Darwin arm64") | {"CONDA_PREFIX": str(tmp_path / "old")}
    result = launch(tmp_path / "run", "true", env=environment, status=1)
    assert "it has DOLFINx 0.9.0, not 0.11" in result.stderr


def test_it_passes_over_a_python_without_headers(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sysconfig; sysconfig.get_path = str")
    environment = machine(tmp_path, "Linux x86_64", python3=Path(sys.executable).resolve())
    environment["PYTHONPATH"] = str(tmp_path)
    assert "python3-dev" in launch(tmp_path / "run", "true", env=environment, status=1).stderr
