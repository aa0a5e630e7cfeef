"""Cut cells into pieces that fit together: into simplices, or into halves along every edge."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import SIMPLICES, Block, lagrange, reference_corners
from learnreg_fem.formats.meshes.data import MeshData, distinct_rows, joined

# A rule yields cells, the shape of their pieces, and the pieces' corners in the reference cell.
type Rule = Callable[[Block, Array], Iterator[tuple[Block, str, Array]]]

# Every weight of a corner in a new node is a multiple of 1 / 12³, up to degree 3.
_WEIGHT_STEPS = 12**3


def subdivide(data: MeshData, rule: Rule, degree: int) -> MeshData:
    """Cut the cells and the groups by `rule`. The pieces follow the curved cells."""
    width = max(block.corners.shape[1] for block in data.blocks)
    keys: list[Array] = []
    positions: list[Array] = []

    def cut(blocks: list[Block], degree: int) -> list[Block]:
        pieces = []
        for parents, shape, corners in (p for block in blocks for p in rule(block, data.points)):
            reference, layout = _nodes_of_pieces(shape, corners, degree)
            starts = sum(map(len, keys)) + len(reference) * np.arange(len(parents.nodes))
            pieces.append(Block(shape, np.add.outer(starts, layout).reshape(-1, layout.shape[1])))
            keys.append(_keys(parents, reference, width))
            positions.append(parents.positions(data.points, reference).reshape(len(keys[-1]), -1))
        return joined(pieces)

    # The cells come first, so that a shared node takes its position from a curved cell.
    blocks = cut(data.blocks, degree)
    groups = [replace(group, members=cut(group.members, 1)) for group in data.groups]
    first, numbers = distinct_rows(np.concatenate(keys))
    points = np.concatenate(positions)[first]
    groups = [group for group in groups if group.members]
    return MeshData(points, blocks, groups, data.notes).renumbered(points, numbers)


def whole(block: Block, points: Array) -> Iterator[tuple[Block, str, Array]]:
    """Each cell is its only piece."""
    yield block, block.shape, reference_corners(block.shape)[None]


def simplices(block: Block, points: Array) -> Iterator[tuple[Block, str, Array]]:
    """Triangles or tetrahedra on the cells' own corners."""
    if block.shape in SIMPLICES:
        yield from whole(block, points)
        return
    cells, corners = simplex_corners(block)
    first, pattern = distinct_rows(corners)
    for number, local in enumerate(corners[first]):
        piece = reference_corners(block.shape)[local]
        yield block[cells[pattern == number]], SIMPLICES[block.dimension], piece[None]


def simplex_corners(block: Block) -> tuple[Array, Array]:
    """The cell of each simplex, and which corners of that cell it has.

    Every cell and every face is a cone from its lowest-numbered corner, so neighbours agree on
    the diagonal of the face between them.
    """
    numbers = block.corners
    cells = np.arange(len(numbers))
    local = np.arange(numbers.shape[1])
    if block.shape in SIMPLICES:
        return cells, np.tile(local, (len(cells), 1))
    apex = numbers.argmin(axis=1)
    found = []
    for side in Block(block.shape, local[None]).entities(block.dimension - 1):
        on_side = numbers[:, side.nodes[0]]
        away = cells[on_side.min(axis=1) > numbers[cells, apex]]
        rows, base = simplex_corners(Block(side.shape, on_side[away]))
        found.append(np.column_stack([away[rows], apex[away[rows]], side.nodes[0][base]]))
    table = np.concatenate(found)
    # A collapsed cell, such as a wedge stored as a hexahedron, yields some empty simplices.
    table = table[~repeats(numbers[table[:, :1], table[:, 1:]])]
    return table[:, 0], table[:, 1:]


def repeats(corners: Array) -> Array:
    """Whether each row lists a node twice."""
    return (np.diff(np.sort(corners, axis=1), axis=1) == 0).any(axis=1)


def halves(block: Block, points: Array) -> Iterator[tuple[Block, str, Array]]:
    """Uniform refinement: 2, 4 or 8 pieces of the cell's own shape."""
    corners = reference_corners(block.shape)
    middle = (corners[:, None] + corners) / 2
    at_corners = list(middle)
    if block.shape == "triangle":
        yield block, block.shape, np.array([*at_corners, middle[[0, 1, 2], [1, 2, 0]]])
    elif block.shape != "tetrahedron":
        yield block, block.shape, middle
    else:
        # An octahedron is left. Cutting along its shortest diagonal keeps the pieces well shaped.
        diagonals = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2))
        x = points[block.corners.T]
        lengths = [np.square(x[a] + x[b] - x[c] - x[d]).sum(axis=1) for a, b, c, d in diagonals]
        shortest = np.argmin(lengths, axis=0)
        for number in np.unique(shortest):
            a, b, c, d = diagonals[number]
            around = [((p, c), (p, d)) for p in (a, b)] + [((a, q), (b, q)) for q in (c, d)]
            inner = [[middle[a, b], middle[c, d], middle[p], middle[q]] for p, q in around]
            yield block[shortest == number], block.shape, np.array([*at_corners, *inner])


def _nodes_of_pieces(shape: str, corners: Array, degree: int) -> tuple[Array, Array]:
    """The distinct nodes of the pieces in the reference cell, and those of each piece."""
    if shape == "point":
        return corners[0], np.zeros((1, 1), dtype=np.int64)
    nodes = lagrange(shape, 1).tabulate(0, lagrange(shape, degree).points)[0, ..., 0] @ corners
    flat = np.concatenate(nodes)
    first, which = distinct_rows(np.rint(flat * _WEIGHT_STEPS))
    return flat[first], which.reshape(nodes.shape[:2])


def _keys(parents: Block, reference: Array, width: int) -> Array:
    """Name each new node by the corners it lies between and their weights.

    Neighbours arrive at the same name without comparing coordinates, so cracks stay open.
    """
    weights = np.rint(parents.straightened().basis(reference)[0] * _WEIGHT_STEPS).astype(np.int64)
    pairs = np.where(weights, parents.corners[:, None] * (_WEIGHT_STEPS + 1) + weights, 0)
    pairs = pairs.reshape(-1, weights.shape[1])
    return np.sort(np.pad(pairs, [(0, 0), (0, width - pairs.shape[1])]), axis=1)
