"""Cells with arrays on them, as VTK and XDMF files hold, and the groups such arrays define."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, reference_corners
from learnreg_fem.formats.meshes.data import MeshData, Tagged, highest, joined
from learnreg_fem.formats.meshes.numbers import is_whole

type Arrays = dict[str, tuple[Array, Array]]
type Names = Mapping[tuple[int, int], str]

_MAX_TAGS = 1000
_TAGS = re.compile(
    r"physical|cellentityids|name_to_read|medit:ref|(^|[\W_]|cell|facet|mesh)"
    r"(region|material|(sub)?domain|boundar(y|ie)|marker|tag|group|label)s?_?(ids?)?$",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"vtk[A-Z]|gmsh:(geometrical|dim_tags|bounding)|(?i:partition|rank$)")
# In these arrays, 0 stands for no group.
_FROM_GMSH = ("gmsh:physical", "CellEntityIds")


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells` pairs each block with its rows in `cell_arrays`."""

    points: Array
    cells: list[tuple[Block, Array]]
    point_arrays: dict[str, Array] = field(default_factory=dict)
    cell_arrays: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for block, _ in self.cells:
            if ((block.nodes < 0) | (block.nodes >= len(self.points))).any():
                raise ValueError("a cell refers to a node that it does not have")
        cells = sum(len(rows) for _, rows in self.cells)
        for arrays, count in (self.point_arrays, len(self.points)), (self.cell_arrays, cells):
            for name, values in arrays.items():
                if len(values) != count:
                    raise ValueError(f"its array {name!r} has {len(values)} rows, not {count}")

    def mesh(self) -> MeshData:
        """The cells, with the groups of all their tag arrays."""
        groups: list[Tagged] = []
        self.add_groups(groups, {})
        return MeshData(self.points, [block for block, _ in self.cells], groups)

    def add_groups(self, groups: list[Tagged], names: Names, *, of_tags: bool = False) -> None:
        """Make a group of each value of each tag array, which in a grid `of_tags` is any array."""
        for label in sorted(self.cell_arrays, key=lambda label: not _TAGS.search(label)):
            values = self.cell_arrays[label]
            if not _holds_tags(label, values, of_tags or bool(_TAGS.search(label))):
                continue
            members: dict[tuple[int, int], list[Block]] = {}
            for block, rows in self.cells:
                tags = values.ravel()[rows].astype(np.int64)
                for tag in np.unique(tags[tags >= (label in _FROM_GMSH)]).tolist():
                    chosen = block[tags == tag].straightened()
                    members.setdefault((block.dimension, tag), []).append(chosen)
            clash = any((group.dimension, group.tag) in members for group in groups)
            for (dimension, tag), blocks in sorted(members.items()):
                name = names.get((dimension, tag))
                if clash:
                    name, tag = f"{label}.{tag}", max(group.tag for group in groups) + 1
                groups.append(Tagged(name, tag, joined(blocks)))

    def arrays(self) -> Arrays:
        """Each array with its positions: the nodes, or the centres of the highest cells."""
        points = np.pad(self.points.astype(float), [(0, 0), (0, 3 - self.points.shape[1])])
        found = {}
        if self.cell_arrays and self.cells:
            kept = highest([block for block, _ in self.cells])
            rows = np.concatenate([rows for block, rows in self.cells if block in kept])
            centres = np.concatenate([_centres(block, points) for block in kept])
            found = {name: (centres, values[rows]) for name, values in self.cell_arrays.items()}
        found |= {name: (points, values) for name, values in self.point_arrays.items()}
        return {
            name: (where, _squeezed(values.astype(float)))
            for name, (where, values) in found.items()
            if not _BOOKKEEPING.match(name)
        }


def _holds_tags(label: str, values: Array, expected: bool) -> bool:
    if _BOOKKEEPING.match(label) or values.size != len(values) or not is_whole(values):
        return False
    count = len(np.unique(values))
    # An array with another integer for every cell is a numbering.
    return count <= _MAX_TAGS and (expected or (values.dtype.kind in "iu" and count < len(values)))


def _centres(block: Block, points: Array) -> Array:
    return block.positions(points, reference_corners(block.shape).mean(axis=0)[None])[:, 0]


def _squeezed(values: Array) -> Array:
    return values.ravel() if values.size == len(values) else values.reshape(len(values), -1)
