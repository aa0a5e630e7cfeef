"""Work on samples, spread over the groups of ranks, with one outcome on all of them."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from learnreg_fem._errors import LearnregWarning
from learnreg_fem._mistakes import Mistakes, warn
from learnreg_fem._parallel import together
from learnreg_fem._ranks import in_step
from learnreg_fem.study.outputs import discard_unfinished

type Progress = Callable[[str, int, int, str], None]
"""Called on every rank with a stage's name, the steps done, their total and a note."""


def silent(stage: str, done: int, total: int, note: str) -> None:
    """A `Progress` that shows nothing."""


def shared(progress: Progress) -> Progress:
    """The `progress` of a user, whose error on one rank is raised on all."""

    def report(stage: str, done: int, total: int, note: str) -> None:
        with together(MPI.COMM_WORLD):
            progress(stage, done, total, note)

    return report


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Keep the warnings for a report, while they are shown as usual."""
    notes: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def record(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
            if issubclass(category, LearnregWarning) and str(message) not in notes:
                notes.append(str(message))
            show(message, category, *rest, **more)

        warnings.showwarning = record
        yield notes


def spread[S, T](
    group: MPI.Comm,
    work: Callable[[S], T],
    items: Sequence[S],
    stage: str = "",
    progress: Progress = silent,
    *,
    most_warnings: int | None = None,
) -> list[T]:
    """`work` for each item, done by all ranks of one `group`.

    Every rank gets all results and warnings in order, or one error with all items' mistakes.
    """
    world = MPI.COMM_WORLD
    groups, ours = world.size // group.size, world.rank // group.size
    results, mistakes, notes = [], Mistakes(), []
    progress = shared(progress)
    progress(stage, 0, len(items), "")
    for start in range(0, len(items), groups):
        result, found = None, Mistakes()
        busy = start + ours < len(items)
        with together(world), warnings.catch_warnings(record=True) as caught, found.noting():
            if busy:
                with in_step(group, discard_unfinished):
                    result = work(items[start + ours])
        report = (result, found, [str(warning.message) for warning in caught])
        for theirs in filter(None, world.allgather(report if busy and not group.rank else None)):
            results.append(theirs[0])
            mistakes += theirs[1]
            notes += theirs[2]
        progress(stage, len(results), len(items), "")
    notes = list(dict.fromkeys(notes))
    for note in notes[:most_warnings]:
        warn(note)
    if hidden := len(notes) - len(notes[:most_warnings]):
        warn(f"{hidden} more warnings about the samples are not shown. `learnreg check` lists all.")
    mistakes.raise_any()
    return results
