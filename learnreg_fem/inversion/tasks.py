"""Training examples, and their spreading over groups of ranks."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem._parallel import together
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.inversion.inner import Start
from learnreg_fem.misfit.cost import Cost, Functional
from learnreg_fem.misfit.misfit import cost_of


@dataclass(frozen=True, eq=False)
class Task:
    """A `misfit`, which is any pyadjoint reduced functional, and the coefficient behind its data.

    `truth` is in physical units, given as to `CoefficientSpace.unknowns`.
    """

    misfit: Any
    truth: Any
    name: str = ""


# A function that makes a task is called only on the ranks that work on it.
type TaskSource = Task | Callable[[], Task]


@dataclass
class Example:
    """A task on the ranks that work on it."""

    index: int
    name: str
    misfit: Any
    truth: Array
    space: CoefficientSpace
    # The precursor's minimiser, which stays the same while a regularizer trains.
    cold: dict[Any, Start] = field(default_factory=dict)

    def cost(self) -> Cost:
        """The misfit, on flat unknowns."""
        return cost_of(self.misfit, self.space)


class Pool:
    """Tasks spread over the groups of ranks in `comm`, each of which has its own copy of `space`.

    Results come back in task order, so sums do not depend on which group did what.
    """

    def __init__(
        self, tasks: Sequence[TaskSource], space: CoefficientSpace, comm: MPI.Comm
    ) -> None:
        self._sources, self.space, self.comm = tasks, space, comm
        self._group = space.domain.comm
        self._leader = self._group.bcast(comm.rank)
        self._leaders = sorted(set(leaders := comm.allgather(self._leader)))
        if any(comm.allgather(leaders.count(self._leader) != self._group.size)):
            raise InputError("comm must hold every rank that shares the mesh.")
        self._owners = [self._leaders[k % len(self._leaders)] for k in range(len(tasks))]
        self._examples: dict[int, Example] = {}
        self._seconds = np.zeros(len(tasks))
        self.starts: dict[int, Start] = {}

    def __len__(self) -> int:
        return len(self._sources)

    def map[T](self, work: Callable[[Example], T], indices: Iterable[int]) -> list[T]:
        """`work` for each task, on every rank. An error names its task, on every rank too."""
        indices, done = list(indices), {}
        with together(self.comm):
            for index in indices:
                if self._owners[index] == self._leader:
                    example, began = self.example(index), time.perf_counter()
                    try:
                        done[index] = (work(example), time.perf_counter() - began)
                    except LearnregError as error:
                        raise type(error)(f"Task {example.name!r}: {error}") from error
        for part in self.comm.allgather(done if self._group.rank == 0 else {}):
            done |= part
        self._seconds[indices] += [done[index][1] for index in indices]
        return [done[index][0] for index in indices]

    def fetch_start(self, index: int) -> Array | None:
        """A task's warm start on every rank, in partition-free order, with its level last."""
        packed = None
        if self._owners[index] == self._leader and (start := self.starts.get(index)):
            packed = np.append(self.space.gather(start.m), start.level)
        return self.comm.bcast(packed, root=self._owners[index])

    def put_start(self, index: int, packed: Array | None) -> None:
        """The inverse of `fetch_start`."""
        if self._owners[index] == self._leader and packed is not None:
            self.starts[index] = Start(self.space.scatter(packed[:-1]), float(packed[-1]))

    def rebalance(self) -> None:
        """Move tasks from the busiest group to the idlest while their loads are far apart."""
        for _ in range(len(self)):
            owners = np.array(self._owners)
            loads = [self._seconds[owners == leader].sum() for leader in self._leaders]
            busy, idle = (self._leaders[pick(loads)] for pick in (np.argmax, np.argmin))
            gap = max(loads) - min(loads)
            savings = (owners == busy) * np.minimum(self._seconds, gap - self._seconds)
            if gap <= 0.3 * max(loads) or savings.max() <= 0.2 * gap / np.sum(owners == busy):
                break
            index = int(np.argmax(savings))
            packed = self.fetch_start(index)
            self.starts.pop(index, None)
            self._examples.pop(index, None)
            self._owners[index] = idle
            self.put_start(index, packed)
        self._seconds *= 0.8

    def example(self, index: int) -> Example:
        """The task `index`, which is made on first use."""
        if index not in self._examples:
            source = self._sources[index]
            task = source() if callable(source) and not isinstance(source, Functional) else source
            if not isinstance(task, Task):
                raise InputError(f"Task {index} is {task!r}. Give a Task(misfit, truth).")
            name = task.name or str(index)
            try:
                truth = self.space.unknowns(task.truth)
            except InputError as error:
                raise InputError(f"The truth of task {name!r}: {error}") from None
            self._examples[index] = Example(index, name, task.misfit, truth, self.space)
        return self._examples[index]
