"""Groups of ranks, and errors that reach every rank."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from mpi4py import MPI

from learnreg_fem._errors import InputError, LearnregError

_LASTING: list[MPI.Comm] = []


@cache
def rank_group(size: int = 1) -> MPI.Comm:
    """The communicator of this rank's group, when all ranks form groups of `size`.

    A mesh built on it is partitioned within the group, and training spreads its tasks over the
    groups.
    """
    world = MPI.COMM_WORLD
    if size < 1 or world.size % size:
        raise InputError(
            f"A group size of {size} does not divide the {world.size} running ranks. "
            "Change the group size, or the -n of mpirun."
        )
    return MPI.COMM_SELF if size == 1 else world.Split(world.rank // size, world.rank)


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """The one communicator of these ranks that is never freed. Call it on all of them.

    PETSc frees dropped objects only when asked on their communicator, and a mesh's own is gone
    with the mesh.
    """
    for each in _LASTING:
        if each.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return each
    _LASTING.append(comm.Dup())
    return _LASTING[-1]


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank of `comm` if the block raised on any.

    The block must not communicate over `comm`: a rank that failed would never take part.
    """
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    report = None
    if error is not None:
        ours = isinstance(error, LearnregError)
        report = (type(error), str(error)) if ours else (LearnregError, repr(error))
    reports = [report for report in comm.allgather(report) if report]
    if error is not None:
        raise error
    if reports:
        kind, message = reports[0]
        raise kind(message)


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 alone; every rank gets its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    """Whether `condition` holds on at least one rank."""
    return bool(condition) if comm.size == 1 else comm.allreduce(bool(condition), op=MPI.LOR)
