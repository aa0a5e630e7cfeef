"""What the libraries under us need before they can be used."""

import ctypes
import importlib.util
import sys
from pathlib import Path

from learnreg_fem._errors import LearnregError

_DOLFINX = "0.11"
_ROUTES = 'Make the conda environment of environment.yml, or on Linux run pip install ".[wheels]".'


def load_mpi_library() -> None:
    """The DOLFINx wheel cannot find the MPI library by itself. Loading it does not start MPI."""
    wheel = importlib.util.find_spec("dolfinx_solver")
    if wheel is None or wheel.origin is None:
        return
    # The MPICH wheel puts it in the `lib` that holds `python3.x/site-packages`.
    library = Path(wheel.origin).parents[3] / "libmpi.so.12"
    if library.exists():
        ctypes.CDLL(str(library))
    else:
        importlib.import_module("mpi4py.MPI")


def require_dolfinx() -> None:
    """Raise unless DOLFINx is there, in the version and the build that we are written for."""
    if "dolfinx" not in sys.modules and importlib.util.find_spec("dolfinx") is None:
        raise LearnregError(f"learnreg-fem needs DOLFINx {_DOLFINX}, and found none. {_ROUTES}")
    importlib.import_module("mpi4py.MPI")
    dolfinx = importlib.import_module("dolfinx")
    if not f"{dolfinx.__version__}.".startswith(f"{_DOLFINX}."):
        raise LearnregError(
            f"learnreg-fem needs DOLFINx {_DOLFINX}, and found {dolfinx.__version__}. {_ROUTES}"
        )
    for scalar in (
        dolfinx.default_scalar_type,
        importlib.import_module("petsc4py.PETSc").ScalarType,
    ):
        if scalar.__name__ != "float64":
            raise LearnregError(
                f"This build of DOLFINx and PETSc computes in {scalar.__name__}, and learnreg-fem "
                f"needs the real, double-precision build (petsc=*=real_* in conda). {_ROUTES}"
            )
