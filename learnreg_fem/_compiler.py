"""Form compilation that survives concurrent ranks and killed runs."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem

from learnreg_fem._types import Array


def cache_folder() -> Path:
    """Where compiled forms are kept between runs."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "learnreg-fem"


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile `form`, or load it from the cache. Collective over the form's mesh."""
    # DOLFINx reads the groups off the first integral of a kind, which may be a plain `dx`.
    groups = {
        integral.integral_type(): integral.subdomain_data()
        for integral in form.integrals()
        if integral.subdomain_data() is not None
    }
    form = ufl.Form(
        [i.reconstruct(subdomain_data=groups.get(i.integral_type())) for i in form.integrals()]
    )
    with _turn(form.ufl_domain().ufl_cargo().comm) as options:
        return fem.form(form, jit_options=options)


def compile_expression(expression: Any, points: Array, comm: MPI.Comm) -> fem.Expression:
    """Compile `expression` for evaluation at `points` of the reference cell."""
    with _turn(comm) as options:
        return fem.Expression(expression, points, comm=comm, jit_options=options)


@contextmanager
def _turn(comm: MPI.Comm) -> Iterator[dict[str, Any]]:
    folder = cache_folder()
    with ExitStack() as stack:
        # Some cluster file systems have no locks; FFCx's own waiting then takes over.
        with suppress(OSError):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
                _remove_unfinished(folder)
        yield {"cache_dir": folder, "timeout": 600, "cffi_extra_compile_args": ["-O2", "-g0"]}


@cache
def _remove_unfinished(folder: Path) -> None:
    """FFCx would wait for ever on the source file that a killed compilation leaves."""
    names = {path.name for path in folder.iterdir()}
    for name in names:
        if name.endswith(".c") and f"{name}.cached" not in names:
            (folder / name).unlink()
