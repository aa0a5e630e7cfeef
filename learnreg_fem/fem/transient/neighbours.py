"""The pairs of dofs that a matrix couples, sorted by colours so that a few products reveal it."""

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import Pattern

# Values gathered at once. They should stay in the processor's cache.
_CHUNK = 100_000


class Neighbours:
    """A colour for each local dof, such that no dof has two neighbours of one colour.

    A matrix times the indicator of colour c then has the single entry (i, table[i, c]) in row i.
    Where dof i has no neighbour of that colour, that entry is zero and the table holds i.
    """

    def __init__(self, pattern: Pattern) -> None:
        rows, columns = pattern.entries()
        graph = pattern.matrix(np.ones(pattern.size))
        self._colours = _colour((graph.T @ graph).tocsr())
        size, count = len(self._colours), self._colours.max(initial=0) + 1
        self.table = np.repeat(np.arange(size), count).reshape(size, count)
        self.table[rows, self._colours[columns]] = columns
        self.pattern = Pattern(self.table.ravel(), np.arange(size + 1) * count, (size, size))

    def indicators(self) -> Array:
        """One on the dofs of a colour and zero on the others, with a row for each colour."""
        return np.equal.outer(np.arange(self.table.shape[1]), self._colours).astype(float)

    def pair(self, left: Array, right: Array) -> Array:
        """Σₛ left[i, s, k] · right[j, s] for each pair (i, j): an array (dofs, colours, k)."""
        sums, right = np.empty((*self.table.shape, left.shape[2])), np.ascontiguousarray(right)
        chunk = 1 + _CHUNK // (self.table.shape[1] * right.shape[1])
        for start in range(0, len(left), chunk):
            dofs = slice(start, start + chunk)
            np.matmul(right[self.table[dofs]], left[dofs], out=sums[dofs])
        return sums


def _colour(conflicts: sparse.csr_array) -> Array:
    """Give each dof in turn the first colour that none in conflict with it has."""
    colours, indices, starts = [-1] * conflicts.shape[0], conflicts.indices, conflicts.indptr
    for dof in range(len(colours)):
        taken = {colours[other] for other in indices[starts[dof] : starts[dof + 1]].tolist()}
        colours[dof] = min(set(range(len(taken) + 1)) - taken)
    return np.array(colours, dtype=int)
