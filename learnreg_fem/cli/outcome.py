"""How a command ends: one message however many ranks run, and an exit status."""

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO, TextIOWrapper

from learnreg_fem._errors import InputError, LearnregError, LearnregWarning

FAILED, BAD_INPUT = 1, 2


def is_root() -> bool:
    """Whether this is the rank that prints. `--help` cannot wait for MPI to start and tell."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return bool(mpi.COMM_WORLD.rank == 0)
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    return all(os.environ.get(name, "0") == "0" for name in names)


def guarded(command: Callable[[], object]) -> int:
    """Run `command`, and turn what it raises into a message and an exit status."""
    try:
        with _printing_once(), stopping_on_signals():
            try:
                command()
            except LearnregError as error:
                print(f"Error: {error}", file=sys.stderr)
                return BAD_INPUT if isinstance(error, InputError) else FAILED
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception:
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi is None or mpi.COMM_WORLD.size == 1:
            raise
        # A bug may strike one rank alone, and the others would wait for it for ever.
        traceback.print_exc()
        sys.stderr.flush()
        mpi.COMM_WORLD.Abort(FAILED)
    return 0


@contextmanager
def _printing_once() -> Iterator[None]:
    seen: set[str] = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, TextIOWrapper):
                # Users' names may not fit the terminal's encoding.
                stream.reconfigure(errors="backslashreplace", line_buffering=True)
        if not is_root():
            stack.enter_context(redirect_stdout(StringIO()))
            stack.enter_context(redirect_stderr(StringIO()))
        stack.enter_context(warnings.catch_warnings(action="always", category=LearnregWarning))
        warnings.showwarning = show
        yield


@contextmanager
def stopping_on_signals(
    advice: str = "", tidy: Callable[[], None] = lambda: None
) -> Iterator[None]:
    """Call `tidy` and leave at once, since unwinding could wait on other ranks."""

    def stop(number: int, frame: object) -> None:
        show_cursor = "\x1b[?25h\n" if os.isatty(2) else ""
        if is_root():
            with suppress(OSError):
                os.write(2, f"{show_cursor}Interrupted.{advice}\n".encode())
        tidy()
        os._exit(128 + number)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
