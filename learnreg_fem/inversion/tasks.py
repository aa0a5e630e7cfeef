"""Training examples, and their spreading over groups of ranks."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem._parallel import together
from learnreg_fem._ranks import in_step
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


class Groups:
    """The groups of ranks in `comm`, each of which has its own copy of `space`.

    A group is known by its first rank: this rank's is `leader`, of all `leaders`.
    """

    def __init__(self, space: CoefficientSpace, comm: MPI.Comm) -> None:
        self.comm, self.own = comm, space.domain.comm
        self.leader = self.own.bcast(comm.rank)
        self.leaders = sorted(set(leaders := comm.allgather(self.leader)))
        if any(comm.allgather(leaders.count(self.leader) != self.own.size)):
            raise InputError("comm must hold every rank that shares the mesh.")

    def map[T](
        self, work: Callable[[int], T], count: int, report: Callable[[int, int], None] | None = None
    ) -> list[T]:
        """`work` for each number below `count`, on every rank. `report` hears how many are done."""
        done, size = dict[int, T](), len(self.leaders)
        stride = size if report else count
        for first in range(0, count, stride):
            last = min(first + stride, count)
            with together(self.comm):
                numbers = range(first + self.leaders.index(self.leader), last, size)
                done |= {number: work(number) for number in numbers}
            if report:
                with together(self.comm):
                    report(last, count)
        done = self.shared(done)
        return [done[number] for number in range(count)]

    def shared[T](self, done: dict[int, T]) -> dict[int, T]:
        """All groups' results."""
        parts = self.comm.allgather(done if self.own.rank == 0 else {})
        return {number: result for part in parts for number, result in part.items()}


class Pool:
    """Tasks spread over the groups of ranks in `comm`, each of which has its own copy of `space`.

    Results come back in task order, so sums do not depend on which group did what.
    """

    def __init__(
        self, tasks: Sequence[TaskSource], space: CoefficientSpace, comm: MPI.Comm
    ) -> None:
        self._sources, self.space, self.comm = tasks, space, comm
        self._groups = Groups(space, comm)
        self._leader, self._leaders = self._groups.leader, self._groups.leaders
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
        done = self._groups.shared(done)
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
            task = self._sources[index]
            if callable(task) and not isinstance(task, Functional):
                with in_step(self._groups.own):
                    task = task()
            if not isinstance(task, Task):
                raise InputError(f"Task {index} is {task!r}. Give a Task(misfit, truth).")
            name = task.name or str(index)
            try:
                truth = self.space.unknowns(task.truth)
            except InputError as error:
                raise InputError(f"The truth of task {name!r}: {error}") from None
            self._examples[index] = Example(index, name, task.misfit, truth, self.space)
        return self._examples[index]
