"""Cells with arrays on them, as VTK and XDMF files hold, and the groups such arrays define."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, reference_corners
from learnreg_fem.formats.meshes.data import MeshData, Tagged, highest, joined
from learnreg_fem.formats.meshes.numbers import is_whole

type Arrays = dict[str, tuple[Array, Array]]
type Names = Mapping[tuple[int, int], str]

# In an integer array, this stands where a piece of the grid has no values.
NO_TAG = np.iinfo(np.int64).min
_MAX_TAGS = 1000
_TAGS = re.compile(
    r"physical|cellentityids|name_to_read|medit:ref|(^|[\W_]|cell|facet|mesh)"
    r"(region|material|(sub)?domain|boundar(y|ie)|marker|tag|group|label)s?_?(ids?)?$",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"vtk[A-Z]|gmsh:(geometrical|dim_tags|bounding)|(?i:partition|rank$)")
# In VTK's array vtkGhostType, the flags of cells and of points that are not part of the mesh.
_HIDDEN_CELL, _HIDDEN_POINT = 8 | 32, 2
# Rounding that moves nodes by this share of an edge shows in results.
_COARSE_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class Grid:
    """`cells` pairs each block with its rows in `cell_arrays`.

    `single` says that the file declares its coordinates to have single precision.
    """

    points: Array
    cells: list[tuple[Block, Array]]
    point_arrays: dict[str, Array] = field(default_factory=dict)
    cell_arrays: dict[str, Array] = field(default_factory=dict)
    single: bool = False

    def __post_init__(self) -> None:
        for block, _ in self.cells:
            if ((block.nodes < 0) | (block.nodes >= len(self.points))).any():
                raise ValueError("a cell refers to a node that it does not have")
        cells = self.cell_count
        for arrays, count in (self.point_arrays, len(self.points)), (self.cell_arrays, cells):
            for name, values in arrays.items():
                if len(values) != count:
                    raise ValueError(f"its array {name!r} has {len(values)} rows, not {count}")

    @property
    def cell_count(self) -> int:
        """As the file counts them: a polyline is one."""
        return max((int(rows.max(initial=-1)) + 1 for _, rows in self.cells), default=0)

    def mesh(self, names: Names | None = None) -> MeshData:
        """The cells that are not blanked, with the groups of all their tag arrays."""
        data = MeshData(self.points, [block for block, _ in self._shown()])
        self.add_groups(data, names or {})
        if self.single:
            _check_precision(data)
        return data

    def add_groups(self, data: MeshData, names: Names, *, of_tags: bool = False) -> None:
        """Make a group of each value of each tag array, which in a grid `of_tags` is any array."""
        groups = data.groups
        for label in sorted(self.cell_arrays, key=lambda label: not names_tags(label)):
            tags = _tags(label, self.cell_arrays[label], of_tags or names_tags(label), data.notes)
            members: dict[tuple[int, int], list[Block]] = {}
            for block, rows in self._shown():
                for tag in np.unique(tags[rows][tags[rows] != NO_TAG]).tolist():
                    chosen = block[tags[rows] == tag].straightened()
                    members.setdefault((block.dimension, tag), []).append(chosen)
            # Negative tags count apart, since many arrays have a −1 for "none".
            clashes = {g.tag < 0 for g in groups if (g.dimension, g.tag) in members}
            for (dimension, tag), blocks in sorted(members.items()):
                name = names.get((dimension, tag))
                if (tag < 0) in clashes:
                    used = [group.tag for group in groups]
                    name, tag = f"{label}.{tag}", min(used) - 1 if tag < 0 else max(used) + 1
                groups.append(Tagged(name, tag, joined(blocks)))

    def _shown(self) -> list[tuple[Block, Array]]:
        def flagged(arrays: dict[str, Array], count: int, flags: int) -> Array:
            return arrays.get("vtkGhostType", np.zeros(count)).ravel().astype(int) & flags > 0

        cells = flagged(self.cell_arrays, self.cell_count, _HIDDEN_CELL)
        points = flagged(self.point_arrays, len(self.points), _HIDDEN_POINT)
        if not cells.any() and not points.any():
            return self.cells
        kept = [~cells[rows] & ~points[block.nodes].any(axis=1) for block, rows in self.cells]
        return [(block[k], rows[k]) for (block, rows), k in zip(self.cells, kept, strict=True)]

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
            name: (where, _squeezed(np.where(_given(values), values.astype(float), np.nan)))
            for name, (where, values) in found.items()
            if not _BOOKKEEPING.match(name)
        }


def names_tags(label: str) -> bool:
    """Whether an array's name says that it holds tags."""
    return bool(_TAGS.search(label))


def _tags(label: str, values: Array, expected: bool, notes: list[str]) -> Array:
    """Each cell's tag in this array, or NO_TAG."""
    tags = np.full(len(values), NO_TAG)
    if _BOOKKEEPING.match(label) or values.size != len(values):
        return tags
    given = _given(values.ravel())
    found = values.ravel()[given]
    if not is_whole(found):
        return tags
    count = len(np.unique(found))
    # An array with another integer for every cell is a numbering.
    if count <= _MAX_TAGS and (expected or (values.dtype.kind in "iu" and count < len(found))):
        tags[given] = found
    elif names_tags(label) and count < len(found):
        notes.append(f"Its array {label!r} makes no groups: it has over {_MAX_TAGS} values.")
    # For Gmsh a physical tag's sign is an orientation, and 0 or an entity of −1 is no group.
    if label == "gmsh:physical":
        tags[given] = np.abs(tags[given])
    if label in ("gmsh:physical", "CellEntityIds"):
        tags[tags < 1] = NO_TAG
    return tags


def _given(values: Array) -> Array:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != NO_TAG


def _check_precision(data: MeshData) -> None:
    """Speak up where single precision is too coarse for the cells, as at map coordinates."""
    x, blocks = data.points, [block for block in highest(joined(data.blocks)) if block.dimension]
    if not blocks or not (np.abs(x) < np.finfo(np.float32).max).all():
        return
    step = np.spacing(np.abs(x[:, np.ptp(x, axis=0) > 0]).max(initial=0).astype(np.float32))
    (edges,) = joined(edge for block in blocks for edge in block.entities(1))
    lengths = np.linalg.norm(x[edges.nodes[:, 0]] - x[edges.nodes[:, 1]], axis=1)
    shortest = lengths.min(where=lengths > 0, initial=np.inf if lengths.any() else 0)
    if step <= _COARSE_ROUNDING * shortest:
        return
    # A text may have more digits than its declared type.
    rounded = x.astype(np.float32)
    if not (np.isclose(x, rounded, 1e-8, 0) | (x == rounded.astype(str).astype(float))).all():
        return
    message = (
        f"Its coordinates have single precision (Float32), in steps of {step:.3g}, which distorts "
        f"cells with edges of {shortest:.3g}. Export it in double precision, or nearer the origin."
    )
    if step >= shortest:
        raise InputError(message)
    data.notes.append(message)


def _centres(block: Block, points: Array) -> Array:
    return block.positions(points, reference_corners(block.shape).mean(axis=0)[None])[:, 0]


def _squeezed(values: Array) -> Array:
    return values.ravel() if values.size == len(values) else values.reshape(len(values), -1)
