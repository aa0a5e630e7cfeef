"""A whole mesh in plain arrays on one rank, and searches among its rows of node numbers."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block


@dataclass(frozen=True, eq=False)
class Tagged:
    """A group whose members, all of one dimension, are known by their corners."""

    name: str | None
    tag: int
    members: list[Block]

    @property
    def dimension(self) -> int:
        return self.members[0].dimension


@dataclass(frozen=True, eq=False)
class MeshData:
    """Nodes, cells and groups. `notes` become warnings on every rank."""

    points: Array
    blocks: list[Block]
    groups: list[Tagged] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def renumbered(self, points: Array, numbers: Array) -> "MeshData":
        """The mesh on `points`, with node i now called `numbers[i]`."""

        def convert(blocks: list[Block]) -> list[Block]:
            return [Block(block.shape, numbers[block.nodes]) for block in blocks]

        groups = [replace(group, members=convert(group.members)) for group in self.groups]
        return MeshData(points, convert(self.blocks), groups, self.notes)


class Labels:
    """The position of each node or element, from the number a file gives it last."""

    def __init__(self, labels: Array, what: str = "node") -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        self._what = what

    def __getitem__(self, labels: Array) -> Array:
        at = np.searchsorted(self._sorted, labels, side="right") - 1
        known = at >= 0
        known[known] = self._sorted[at[known]] == labels[known]
        if not known.all():
            raise InputError(
                f"It refers to {self._what} {int(labels[~known][0])}, which it does not define. "
                "The file is truncated or damaged: export it again."
            )
        return self._order[at]


def joined(blocks: Iterable[Block]) -> list[Block]:
    """The same cells in one block for each kind, without empty blocks."""
    kinds = defaultdict(list)
    for block in blocks:
        if len(block.nodes):
            kinds[block.shape, block.nodes.shape[1]].append(block.nodes)
    return [Block(shape, np.concatenate(nodes)) for (shape, _), nodes in kinds.items()]


def highest(blocks: list[Block]) -> list[Block]:
    """The blocks of the highest dimension."""
    dimension = max((block.dimension for block in blocks), default=0)
    return [block for block in blocks if block.dimension == dimension]


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Where each distinct row first occurs, and which of them each row is.

    This is `np.unique(axis=0)`, several times faster.
    """
    order = np.lexsort(rows.T)
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    which = np.empty(len(rows), dtype=np.int64)
    which[order] = np.cumsum(new) - 1
    return order[new], which


def among(entities: Array, others: Array) -> Array:
    """Whether each row of `entities` has the same corners as some row of `others`."""
    found = np.isin(entities, others).all(axis=1)
    candidates = entities[found]
    _, which = distinct_rows(np.sort(np.concatenate([candidates, others]), axis=1))
    found[found] = np.isin(which[: len(candidates)], which[len(candidates) :])
    return found


def facets(blocks: list[Block]) -> list[tuple[Block, Array]]:
    """The facets of each shape, with the number of cells that meet at each."""
    counted = []
    for block in joined(side for cells in blocks for side in cells.entities(cells.dimension - 1)):
        first, which = distinct_rows(np.sort(block.nodes, axis=1))
        counted.append((block[first], np.bincount(which)))
    return counted
