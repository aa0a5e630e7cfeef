"""Find what would make DOLFINx abort, or a solve meaningless, while it can still be named."""

import basix
import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, lagrange, reference_corners
from learnreg_fem.formats.meshes.data import MeshData, distinct_rows, joined
from learnreg_fem.formats.meshes.numbers import check_size
from learnreg_fem.mesh.search import CellSearch

# Beyond this, the squared volume of a cell overflows.
_MAX_COORDINATE = 1e40
# A cell with less volume than this fraction of a cube of its size has none.
_DEGENERATE = 1e-13
_CHUNK = 50_000
# A gap under this share of a cell's height is rounding in the file, not part of the shape.
_TOUCHING = 1e-3
# A coordinate that varies by less than this fraction of the mesh's size is constant.
_FLAT = 1e-9


def varying(points: Array) -> Array:
    """Whether each coordinate varies by more than rounding does."""
    extent = np.ptp(points, axis=0)
    return extent > _FLAT * extent.max() + 8 * np.spacing(np.abs(points).max(axis=0))


def check_nodes(data: MeshData) -> None:
    """Raise unless the cells are few enough and all their nodes have finite coordinates."""
    check_size(sum(len(block.nodes) for block in data.blocks))
    finite = (np.abs(data.points) < _MAX_COORDINATE).all(axis=1)
    for block in data.blocks:
        bad = np.unique(block.nodes[~finite[block.nodes]])
        if bad.size:
            raise InputError(
                f"{bad.size} of its nodes have non-finite or enormous coordinates, the first "
                f"{spell(data.points[bad[0]])}. Correct them or export the mesh again."
            )


def check_cells(data: MeshData) -> None:
    """Raise on degenerate cells and branching facets; add notes on what is only suspect."""
    (cells,) = data.blocks

    def where(block: Block) -> str:
        return f"the first near {spell(data.points[block.corners[0]].mean(axis=0))}"

    chunks = (cells[start : start + _CHUNK] for start in range(0, len(cells.nodes), _CHUNK))
    empty, folded = np.hstack([_empty_and_folded(chunk, data.points) for chunk in chunks])
    if empty.any():
        size = ("length", "area", "volume")[cells.dimension - 1]
        raise InputError(
            f"{empty.sum()} of its cells are degenerate, with no {size}, {where(cells[empty])}. "
            "Remove them or mesh again."
        )
    (every_side,) = joined(cells.entities(cells.dimension - 1))
    first, which = distinct_rows(np.sort(every_side.nodes, axis=1))
    sides, neighbours = every_side[first], np.bincount(which)
    if (branching := neighbours > 2).any():
        raise InputError(
            f"More than two cells meet at {branching.sum()} of its facets, "
            f"{where(sides[branching])}. Remove overlapping cells and branches. From Gmsh, a solid "
            "needs a 3D mesh and a physical volume."
        )
    if (doubled := _joined_twice(which, len(cells.nodes))).size:
        raise InputError(
            f"{doubled.size} pairs of its cells share more than one facet, "
            f"{where(cells[doubled])}. Merge each pair into one cell, or mesh again."
        )
    if folded.any():
        data.notes.append(
            f"{folded.sum()} of its cells fold over themselves, {where(cells[folded])}, so results "
            "there are unreliable. Mesh again; for curved cells, set Gmsh's Mesh.HighOrderOptimize."
        )
    places, matching = _covered_facets(cells, data.points, first[neighbours == 1], folded)
    if not matching.all():
        raise InputError(
            f"It is non-conforming, with hanging nodes or overlapping cells: {(~matching).sum()} "
            f"facets touch a cell that does not share them, the first near "
            f"{spell(places[~matching][0])}. Mesh all parts together (in Gmsh, with "
            "BooleanFragments), so that neighbours share whole facets."
        )
    outer = data.points[np.unique(sides.nodes[neighbours == 1])]
    twins = outer[np.delete(np.arange(len(outer)), distinct_rows(outer)[0])]
    if len(twins) or len(places):
        data.notes.append(
            f"{len(twins) or 'Some'} of its nodes lie on top of others, first near "
            f"{spell([*twins[:1], *places[:1]][0])}, so the cells there are not joined. Unless "
            "that is a crack, merge the nodes (in Gmsh, with BooleanFragments or Coherence Mesh)."
        )


def _covered_facets(
    cells: Block, points: Array, outer: Array, folded: Array
) -> tuple[Array, Array]:
    """The centres of boundary facets that lie on or in another cell, and whether at one of its own.

    `outer` numbers the facets side by side, and within each side cell by cell.
    """
    corners, element = reference_corners(cells.shape), lagrange(cells.shape, cells.degree)
    middles = np.array(
        [corners[side].mean(axis=0) for side in basix.topology(element.cell_type)[-2]]
    )
    sides, owners = np.divmod(outer, len(cells.nodes))
    x = points[cells.nodes[owners]]
    centres = x[:, 0] + np.einsum("pn,pnx->px", cells.basis(middles)[0, sides], x - x[:, :1])
    search = CellSearch(element, cells.nodes, points)
    covered, matching = np.zeros((2, len(outer)), dtype=bool)
    for rows, near in search.near(centres, _TOUCHING * search.diameters(owners)):
        others = (near != owners[rows]) & ~folded[near] & ~folded[owners[rows]]
        if not others.any():
            continue
        rows, near = rows[others], near[others]
        found = search.pull_back(near, centres[rows])
        # Beside a thick cell, a thin layer is no gap: the facet's own cell sets the scale too.
        own = search.pull_back(owners[rows], centres[rows]).thickness
        gaps = np.maximum(found.beyond * found.thickness, found.distance)
        touching = gaps <= _TOUCHING * np.minimum(found.thickness, own)
        off_centre = abs(found.reference[:, None] - middles).max(axis=2).min(axis=1)
        covered[rows[touching]] = True
        matching[rows[touching & (off_centre <= 10 * _TOUCHING)]] = True
    return centres[covered], matching[covered]


def _joined_twice(facets: Array, count: int) -> Array:
    """One cell of each pair with two facets in common, from the facet at each side of each cell."""
    order = np.argsort(facets)
    cells = order % count
    pairs = np.column_stack([cells[:-1], cells[1:]])[np.diff(facets[order]) == 0]
    first, which = distinct_rows(np.sort(pairs, axis=1))
    return pairs[first[np.bincount(which) > 1], 0]


def _empty_and_folded(cells: Block, points: Array) -> Array:
    """Judge each cell by its Jacobian at a few inner points."""
    affine = cells.nodes.shape[1] == cells.dimension + 1
    inner, _ = basix.make_quadrature(basix.CellType[cells.shape], 1 if affine else 2 * cells.degree)
    x = points[cells.nodes] - points[cells.nodes[:, :1]]
    size = np.abs(x).max(axis=(1, 2), keepdims=True)
    x = np.pad(x / np.where(size, size, 1), [(0, 0), (0, 0), (0, 3 - x.shape[2])])
    tangents = [slope @ x for slope in cells.basis(inner, derivatives=1)[1:]]
    oriented = tangents[0] if cells.dimension == 1 else np.cross(*tangents[:2])
    if cells.dimension == 3:
        oriented = (oriented * tangents[2]).sum(axis=2, keepdims=True)
    empty = np.abs(oriented).max(axis=(1, 2)) < _DEGENERATE
    folded = ((oriented * oriented[:, :1]).sum(axis=2) < 0).any(axis=1)
    return np.array([empty, folded])


def spell(point: Array) -> str:
    """A point for a message, with the digits that map coordinates need."""
    shown = np.where(np.abs(point) < 1e-12 * np.nan_to_num(np.abs(point), posinf=0).max(), 0, point)
    digits = 10 if np.abs(point).max() >= 1e4 else 6
    return "(" + ", ".join(f"{coordinate:.{digits}g}" for coordinate in shown) + ")"
