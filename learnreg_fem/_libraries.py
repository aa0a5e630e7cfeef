"""What the libraries under us need before they can be used."""

import ctypes
import importlib.util
from pathlib import Path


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
