"""The cells and facets that the labels of nodes and elements stand for."""

from functools import cached_property

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.abaqus.elements import side
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import Labels, among, facets, highest, joined


class Body:
    """All `nodes` and `elements`, each with their labels. `blocks` number the nodes from zero."""

    def __init__(
        self, nodes: list[tuple[Array, Array]], elements: list[tuple[Array, Block]]
    ) -> None:
        self._nodes, self._elements = nodes, elements
        index = Labels(np.concatenate([labels for labels, _ in nodes]))
        self.blocks = [Block(block.shape, index[block.nodes]) for _, block in elements]

    def faces(self, labels: Array, where: str) -> list[Block]:
        """The sides of these elements that have this name, or for EDGE all their free ones."""
        if where != "EDGE":
            return [side(block, where) for block in self.cells(labels)]
        own = [block for block, _ in facets(self.cells(labels))]
        return [
            a[among(a.nodes, b.nodes)] for a in own for b in self._boundary if a.shape == b.shape
        ]

    def on_boundary(self, chosen: Array) -> list[Block]:
        """The boundary facets between the chosen nodes, or if there are none, those nodes."""
        # A set of all nodes says nothing about the boundary.
        if all(chosen[block.nodes].all() for block in highest(self.blocks)):
            return []
        sides = joined(block[chosen[block.nodes].all(axis=1)] for block in self._boundary)
        return sides or joined([Block("point", np.flatnonzero(chosen)[:, None])])

    def cells(self, labels: Array) -> list[Block]:
        pairs = zip(self._elements, self.blocks, strict=True)
        return joined(block[np.isin(own, labels)] for (own, _), block in pairs)

    def chosen(self, labels: Array) -> Array:
        return np.concatenate([np.isin(own, labels) for own, _ in self._nodes])

    @cached_property
    def _boundary(self) -> list[Block]:
        return [block[cells == 1] for block, cells in facets(highest(self.blocks))]
