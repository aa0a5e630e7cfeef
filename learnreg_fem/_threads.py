"""Ranks are the parallelism, so BLAS threads on top of them only fight for the same cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, which also keeps its sums in one order."""
    with _controller().limit(limits=1):
        yield
