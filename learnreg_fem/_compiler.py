"""Form compilation that survives concurrent ranks, killed runs and a cache that is of no use."""

import atexit
import fcntl
import os
import shutil
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import ufl
from dolfinx import fem

from learnreg_fem._errors import LearnregError
from learnreg_fem._libraries import require_dolfinx
from learnreg_fem._subdomains import on_shared_subdomains
from learnreg_fem._types import Array

require_dolfinx()


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile `form`, or load it from the cache. Collective over the form's mesh."""
    form = on_shared_subdomains(form)
    comm = form.ufl_domain().ufl_cargo().comm
    return _compile(
        lambda options: fem.form(form, jit_options=options), form.signature()[:20], comm
    )


def compile_expression(expression: Any, points: Array, comm: MPI.Comm) -> fem.Expression:
    """Compile `expression` for evaluation at `points` of the reference cell."""

    def make(options: dict[str, Any]) -> fem.Expression:
        return fem.Expression(expression, points, comm=comm, jit_options=options)

    return _compile(make, "expressions", comm)


def _compile[T](make: Callable[[dict[str, Any]], T], name: str, comm: MPI.Comm) -> T:
    """DOLFINx raises on every rank if one fails, so all of them make the same attempts."""
    options = {"timeout": 600, "cffi_extra_compile_args": ["-O2", "-g0"]}
    # The cache only saves time: whatever is wrong with it, a folder of our own will do.
    with suppress(Exception), _cache_entry(name, comm) as folder:
        return make(options | {"cache_dir": folder})
    try:
        return make(options | {"cache_dir": _own_folder()})
    except Exception as error:
        if not comm.bcast(any(word in str(error) for word in ("CompileError", "LinkError"))):
            raise
    raise LearnregError(_compiler_advice())


@contextmanager
def _cache_entry(name: str, comm: MPI.Comm) -> Iterator[Path]:
    """The folder that keeps one form between runs. Rank 0 holds its lock."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder, locked = Path(home) / "learnreg-fem" / name, False
    with ExitStack() as stack:
        # Some cluster file systems have no locks; FFCx's own waiting then takes over.
        with suppress(OSError):
            if comm.rank == 0:
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX)
                locked = True
                # FFCx would wait for ever on the source file that a killed compilation leaves.
                if any(not path.with_suffix(".c.cached").exists() for path in folder.glob("*.c")):
                    _empty(folder)
        try:
            yield folder
        except Exception:
            if locked:
                _empty(folder)
            raise


def _empty(folder: Path) -> None:
    for path in folder.glob("libffcx*"):
        path.unlink()


@cache
def _own_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="learnreg-fem-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _compiler_advice() -> str:
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        return (
            "DOLFINx compiles its forms, and the C compiler lacks Python's headers (Python.h). "
            "Install them: the package is python3-dev or python3-devel."
        )
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    return (
        f"DOLFINx compiles its forms, and the C compiler {compiler!r} failed. Install gcc with "
        "Python's headers (python3-dev or python3-devel), or name a working compiler in CC."
    )
