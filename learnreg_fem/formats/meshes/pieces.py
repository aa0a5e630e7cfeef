"""One grid from the pieces that a parallel program writes."""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import distinct_rows
from learnreg_fem.formats.meshes.grid import NO_TAG, Grid


def merged(pieces: list[Grid]) -> Grid:
    """The pieces, joined where they have nodes at the same place."""
    if len(pieces) == 1:
        return pieces[0]
    width = max(piece.points.shape[1] for piece in pieces)
    each = [np.pad(piece.points, [(0, 0), (0, width - piece.points.shape[1])]) for piece in pieces]
    points, counts = np.concatenate(each), [len(own) for own in each]
    if all(np.array_equal(own, each[0]) for own in each):
        first, numbers = np.arange(counts[0]), np.tile(np.arange(counts[0]), len(pieces))
    else:
        places = distinct_rows(points)[1]
        # Where one piece has two nodes there is a crack, which stays open.
        _, twins = distinct_rows(np.column_stack([places, np.arange(len(each)).repeat(counts)]))
        cracked = np.isin(places, places[np.bincount(twins)[twins] > 1])
        first, numbers = distinct_rows(np.column_stack([cracked * np.arange(len(points)), places]))
    cells, node, row = [], 0, 0
    for piece in pieces:
        cells += [(Block(b.shape, numbers[node + b.nodes]), row + rows) for b, rows in piece.cells]
        node, row = node + len(piece.points), row + piece.cell_count
    on_points = _stacked([piece.point_arrays for piece in pieces], counts)
    on_cells = _stacked([piece.cell_arrays for piece in pieces], [p.cell_count for p in pieces])
    on_points = {name: values[first] for name, values in on_points.items()}
    return Grid(points[first], cells, on_points, on_cells, any(piece.single for piece in pieces))


def _stacked(arrays: list[dict[str, Array]], counts: list[int]) -> dict[str, Array]:
    """Each array over all pieces, with blanks for those that lack it."""
    stacked = {}
    for name, some in {name: values for own in arrays for name, values in own.items()}.items():
        blank, kind = (np.nan, float) if some.dtype.kind == "f" else (NO_TAG, np.int64)
        width = some.size // max(len(some), 1)
        stacked[name] = np.concatenate(
            [
                own[name].reshape(count, width).astype(np.result_type(own[name], kind))
                if name in own
                else np.full((count, width), blank)
                for own, count in zip(arrays, counts, strict=True)
            ]
        )
    return stacked
