"""Ranks that have lost each other: never joined, or one failed while the others communicate."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together

# Ranks that share a mesh meet at every assembly, so they fail within moments of each other.
_PATIENCE_SECONDS = 10
# Where launchers say how many processes they started.
_LAUNCHERS = {
    "SLURM_STEP_NUM_TASKS": ("Slurm's srun", "Give srun the --mpi that suits it, such as pmi2"),
    "OMPI_COMM_WORLD_SIZE": ("Open MPI's mpirun", "Use the mpirun that came with it"),
    "PMI_SIZE": ("mpirun", "Use the mpirun that came with it"),
}


def require_one_run() -> None:
    """Raise if a launcher has started copies that MPI has not joined: all would write at once."""
    # Of the tasks of `srun --pty`, only the first has the shell that runs us.
    if MPI.COMM_WORLD.size > 1 or "SLURM_PTY_PORT" in os.environ:
        return
    for variable, (launcher, remedy) in _LAUNCHERS.items():
        if (count := os.environ.get(variable, "")).isdecimal() and int(count) > 1:
            library = MPI.get_vendor()[0]
            raise InputError(
                f"{launcher} started {count} processes, but each takes itself for the only one, "
                f"so all would write the same files. The MPI library is {library}. {remedy}. "
                f"If each is meant to work alone, unset {variable}."
            )


@contextmanager
def in_step(comm: MPI.Comm, tidy: Callable[[], None] = lambda: None) -> Iterator[None]:
    """`together`, for a block that communicates over `comm`.

    If a rank fails and the others go on waiting for it inside the block, nothing can call them
    back. That rank then prints its error, calls `tidy`, and ends the whole run.
    """
    if comm.size == 1:
        yield
        return
    # Its own communicator, so that nothing here is taken for one of the block's messages.
    side = comm.Dup()
    try:
        with together(side):
            try:
                yield
            except Exception as error:
                _await_others(side, error, tidy)
                raise
            side.Ibarrier().Wait()
    finally:
        side.Free()


def _await_others(comm: MPI.Comm, error: Exception, tidy: Callable[[], None]) -> None:
    arrival, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            text = f"Error on rank {MPI.COMM_WORLD.rank} alone, which ends the run: {error}\n"
            os.write(2, text.encode(errors="backslashreplace"))
            tidy()
            # The launcher may drop what it has not passed on yet.
            time.sleep(0.5)
            MPI.COMM_WORLD.Abort(2 if isinstance(error, InputError) else 1)
        time.sleep(0.001)
