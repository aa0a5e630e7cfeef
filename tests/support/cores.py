"""Two test workers share two cores, except while one of them runs MPI.

Ranks wait for each other busily, so one that must share its core slows all of them many times.
"""

import fcntl
from contextlib import contextmanager

_locks = []


@contextmanager
def shared(folder):
    """Hold one core for the length of a test."""
    with (folder / "cores.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)
        _locks.append(lock)
        try:
            yield
        finally:
            _locks.pop()


def take_all():
    """Wait for the other worker's test to end, and keep it idle until this one has."""
    for lock in _locks:
        fcntl.flock(lock, fcntl.LOCK_EX)
