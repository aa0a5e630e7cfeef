"""The frame of a study's tables, such as a camera's: its units, origin and directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.text import AXES


@dataclass(frozen=True)
class Frame:
    """A position on the mesh is `offset` + `scale` × the table's, negated along `flipped` axes.

    A reading is `reading_scale` × the table's, and a vector's components turn with the axes.
    Those that are `negated` turn once more.
    """

    scale: float = 1.0
    offset: Sequence[float] = ()
    flipped: Sequence[str] = ()
    reading_scale: float = 1.0
    negated: Sequence[str] = ()

    def to_mesh(self, axis: str, coordinates: Array) -> Array:
        """A table's coordinates along `axis`, as the mesh has them."""
        return self._sign(axis) * self.scale * coordinates + self._origin(axis)

    def to_table(self, axis: str, coordinates: Array) -> Array:
        """The inverse of `to_mesh`."""
        return np.asarray((coordinates - self._origin(axis)) / (self._sign(axis) * self.scale))

    def factor(self, component: str) -> float:
        """What turns a table's readings of this component of the state into the model's."""
        axis = component.rpartition(".")[2]
        return self._sign(axis) * (-1 if axis in self.negated else 1) * self.reading_scale

    def _sign(self, axis: str) -> int:
        return -1 if axis in self.flipped else 1

    def _origin(self, axis: str) -> float:
        return dict(zip(AXES, self.offset, strict=False)).get(axis, 0.0)
