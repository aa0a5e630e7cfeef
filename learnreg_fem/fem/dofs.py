"""How a vector is laid out over the ranks of a partitioned mesh."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la

from learnreg_fem._types import Array
from learnreg_fem.mesh.domain import cell_nodes


class Dofs:
    """The degrees of freedom of a function space: this rank's own, then its ghosts.

    Vectors are plain arrays of the owned entries. Matrices stay as each rank assembled them, on
    owned and ghost entries, so a product reads `collect(matrix @ extend(x))`.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self._map, self.block_size = space.dofmap.index_map, space.dofmap.index_map_bs
        self.comm: MPI.Comm = space.mesh.comm
        self.owned: int = self._map.size_local * self.block_size
        self.local: int = self.owned + self._map.num_ghosts * self.block_size
        self.total: int = self._map.size_global * self.block_size
        self._buffer = la.vector(self._map, self.block_size) if self.comm.size > 1 else None

    def extend(self, x: Array) -> Array:
        """Append the ghosts' values to the owned ones."""
        if self._buffer is None:
            return x
        self._buffer.array[: self.owned] = x
        self._buffer.scatter_forward()
        return self._buffer.array.copy()

    def collect(self, x: Array) -> Array:
        """Add the ghosts' shares to their owners, and keep the owned entries."""
        if self._buffer is None:
            return x
        self._buffer.array[:] = x
        self._buffer.scatter_reverse(la.InsertMode.add)
        return self._buffer.array[: self.owned].copy()

    def extend_rows(self, rows: Array) -> Array:
        """`extend` for each row."""
        return rows if self._buffer is None else np.array([self.extend(row) for row in rows])

    def collect_rows(self, rows: Array) -> Array:
        """`collect` for each row."""
        return rows if self._buffer is None else np.array([self.collect(row) for row in rows])

    def sum(self, share: Array | float) -> Array:
        """The sum of `share` over the ranks."""
        return add_up(self.comm, share)

    def global_indices(self) -> Array:
        """The global index of each owned and ghost entry."""
        blocks = np.concatenate([np.arange(*self._map.local_range), self._map.ghosts])
        return (blocks[:, None] * self.block_size + np.arange(self.block_size)).ravel()


def add_up(comm: MPI.Comm, share: Array | float) -> Array:
    """The sum of a number or an array over the ranks of `comm`."""
    if comm.size == 1:
        return share  # type: ignore[return-value]
    total = np.array(share, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, total)
    return total[()]


class Numbering:
    """An order of distributed items that does not depend on the partition.

    `keys` are distinct over all ranks, and the order is theirs.
    """

    def __init__(self, comm: MPI.Comm, keys: Array) -> None:
        self._comm, self._keys = comm, keys
        self.total: int = comm.allreduce(len(keys))

    @cached_property
    def _positions(self) -> Array:
        return np.searchsorted(
            np.sort(np.concatenate(self._comm.allgather(self._keys))), self._keys
        )

    def gather(self, values: Array) -> Array:
        """All items' `values`, on every rank. Items run along the first axis."""
        whole = np.zeros((self.total, *values.shape[1:]))
        whole[self._positions] = values
        return add_up(self._comm, whole)

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return whole[self._positions]


def node_keys(space: fem.FunctionSpace) -> Array:
    """The number in the input mesh of each owned vertex (P1) or cell (DG0)."""
    mesh, dofmap = space.mesh, space.dofmap
    keys = np.zeros(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=np.int64)
    if dofmap.list.shape[1] == 1:
        keys[dofmap.list[:, 0]] = mesh.topology.original_cell_index
    else:
        corners = cell_nodes(mesh)[:, : dofmap.list.shape[1]]
        keys[dofmap.list] = np.asarray(mesh.geometry.input_global_indices)[corners]
    return keys[: dofmap.index_map.size_local]
