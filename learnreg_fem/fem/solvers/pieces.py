"""Parts of a mesh that share no node, each of which needs something to hold its state."""

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.solvers.nullspace import annihilates, unconstrained
from learnreg_fem.fem.state import StateSpace


class Pieces:
    """The `count` connected parts of the state's mesh, and the one `of_dofs` for each local dof."""

    def __init__(self, state: StateSpace) -> None:
        space, self._state = state.function_space, state
        self._vertices = fem.functionspace(space.mesh, ("Lagrange", 1))
        self.count, self._of_vertices = _connected(self._vertices)
        of_blocks = np.zeros(state.dofs.local // state.dofs.block_size, dtype=int)
        of_blocks[space.dofmap.list] = self._of_vertices[self._vertices.dofmap.list[:, :1]]
        self.of_dofs: Array = of_blocks.repeat(state.dofs.block_size)

    def box(self, piece: int) -> Array:
        """The lowest and the highest corner of a piece."""
        mesh = self._vertices.mesh
        x = self._vertices.tabulate_dof_coordinates()[
            self._of_vertices == piece, : mesh.geometry.dim
        ]
        lows, highs = np.swapaxes(
            mesh.comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf))),
            0,
            1,
        )
        return np.array([lows.min(axis=0), highs.max(axis=0)])

    def refusal(self, piece: int, remedy: str) -> InputError:
        """The error for a piece that nothing holds."""
        box = self.box(piece)
        box[abs(box) < 1e-12 * abs(box).max()] = 0
        low, high = (", ".join(f"{x:.10g}" for x in corner) for corner in box)
        return InputError(
            f"The mesh has {self.count} parts that are not connected, and nothing holds the state "
            f"in the part from ({low}) to ({high}). {remedy}, join it to the rest, or remove it."
        )

    def require_held(self, matrix: sparse.sparray, fixed: Array) -> None:
        """Raise if `matrix` and the `fixed` dofs leave one of several pieces free to move."""
        state, free = self._state, ~fixed[: self._state.dofs.owned]
        for piece in range(self.count if self.count > 1 else 0):
            modes = state.rigid_modes(self.box(piece).mean(axis=0)) * (self.of_dofs == piece)
            loose = [mode for mode in modes if annihilates(state, matrix, mode, free)]
            if len(unconstrained(state.dofs, loose, fixed)):
                raise self.refusal(piece, "Give it Dirichlet data")


def _connected(vertices: fem.FunctionSpace) -> tuple[int, Array]:
    """The number of pieces, and each local vertex's."""
    dofs, cells = Dofs(vertices), vertices.dofmap.list
    count, labels = _components(cells[:, 0].repeat(cells.shape[1]), cells.ravel(), dofs.local)
    if dofs.comm.size == 1:
        return count, labels
    counts = dofs.comm.allgather(count)
    labels = labels + sum(counts[: dofs.comm.rank])
    # A ghost joins its label here to the one that its owner gave it.
    owners = dofs.extend(labels[: dofs.owned].astype(float)).astype(int)
    pairs = np.hstack(dofs.comm.allgather(np.unique([labels, owners], axis=1)))
    count, joined = _components(pairs[0], pairs[1], sum(counts))
    return count, joined[labels]


def _components(first: Array, second: Array, size: int) -> tuple[int, Array]:
    graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (size, size))
    return connected_components(graph, directed=False) if size else (0, np.zeros(0, dtype=int))
