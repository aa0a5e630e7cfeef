"""Finding points in a mesh, and evaluating basis functions there."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.mesh.checks import spell
from learnreg_fem.mesh.domain import Domain, cell_nodes
from learnreg_fem.mesh.search import CellSearch, rounding

# A point on a curved boundary lies outside straight cells. It may do so by this share of the
# nearest cell's diameter, and by this share of that cell's height in the same direction.
_MARGIN, _MARGIN_ACROSS = 0.25, 0.5
# A point is in a cell if it misses it by no more than rounding and this share of the cell.
_INSIDE = 1e-11

_SEARCHES: WeakKeyDictionary[Domain, CellSearch] = WeakKeyDictionary()


@dataclass(frozen=True)
class Places:
    """Of `count` points, those that this rank evaluates: their rows, cells and reference points."""

    count: int
    rows: Array
    cells: Array
    reference: Array

    def evaluation(self, space: fem.FunctionSpace) -> sparse.csr_array:
        """The matrix from the local dofs of a scalar Lagrange space to values at the points."""
        index_map = space.dofmap.index_map
        shape = (self.count, index_map.size_local + index_map.num_ghosts)
        if not self.rows.size:
            return sparse.csr_array(shape)
        values = space.element.basix_element.tabulate(0, self.reference)[0, :, :, 0]
        rows = np.broadcast_to(self.rows[:, None], values.shape)
        keep = np.abs(values) > 1e-13
        entries = (rows[keep].astype(np.int32), space.dofmap.list[self.cells][keep])
        return sparse.csr_array((values[keep], entries), shape=shape)


def locate(domain: Domain, points: Array) -> Places:
    """Give each of `points`, the same on all ranks, to one rank.

    A point just outside, as on a curved boundary, goes to the nearest cell. A point between cells
    goes to the same one on any number of ranks.
    """
    points = in_space(domain, points)
    places, refused = _find(domain, points)
    if refused.any():
        low, high = domain.bounding_box
        raise InputError(
            f"{refused.sum()} of {len(points)} points lie outside the mesh, such as "
            f"{points[refused][0, : len(low)].tolist()}. The mesh spans {spell(low)} to "
            f"{spell(high)}. Check the coordinates and their units."
        )
    return places


def outside(domain: Domain, points: Array) -> Array:
    """Which of `points`, the same on all ranks, `locate` would refuse."""
    points = np.asarray(points, dtype=float)
    refused = ~np.isfinite(points).all(axis=1)
    refused[~refused] = _find(domain, in_space(domain, points[~refused]))[1]
    return refused


def in_space(domain: Domain, points: Array) -> Array:
    """`points` with three coordinates. They may come without those that the mesh holds constant."""
    points, axes = np.asarray(points, dtype=float), domain.axes
    dimension = domain.mesh.geometry.dim
    if points.ndim != 2 or points.shape[1] not in (len(axes), *range(dimension, 4)):
        raise InputError(f"Points must have shape (n, {dimension}), not {points.shape}.")
    if not np.isfinite(points).all():
        raise InputError("A point has a coordinate that is not finite. Correct or remove it.")
    if points.shape[1] < dimension:
        given, points = points, np.tile(domain.bounding_box[0], (len(points), 1))
        points[:, axes] = given
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def at_vertices(space: fem.FunctionSpace, dofs: Array) -> Places:
    """The places of some local `dofs` of a P1 space."""
    cell_dofs = space.dofmap.list
    seen_at = np.zeros(cell_dofs.max(initial=-1) + 1, dtype=np.int64)
    seen_at[cell_dofs.ravel()] = np.arange(cell_dofs.size)
    cells, corners = np.divmod(seen_at[dofs], cell_dofs.shape[1])
    reference = basix.geometry(space.mesh.basix_cell())[corners]
    return Places(len(dofs), np.arange(len(dofs)), cells, reference)


def _find(domain: Domain, points: Array) -> tuple[Places, Array]:
    """This rank's places, and which points are too far outside on any rank."""
    search, comm = _search(domain), domain.comm
    numbers = np.asarray(domain.mesh.topology.original_cell_index)
    cells = np.zeros(len(points), dtype=np.int32)
    reference = np.zeros((len(points), domain.dimension))
    # The best cell has the least distance, then the least excess over the margin, then number.
    ranking = np.full((3, len(points)), np.inf)

    def keep_best(rows: Array, found: Array, at: Array, distance: Array, excess: Array) -> None:
        offers = np.array([distance, excess, numbers[found]])
        order = np.lexsort([*offers[::-1], rows])
        best = order[np.diff(rows[order], prepend=-1) > 0]
        cells[rows[best]], reference[rows[best]] = found[best], at[best]
        ranking[:, rows[best]] = offers[:, best]

    blur = rounding(points)
    for rows, near in search.near(points, blur):
        found = search.pull_back(near, points[rows])
        slack = _INSIDE + blur[rows] / found.thickness
        inside = np.maximum(found.beyond, found.distance / found.thickness) <= slack
        zeros = np.zeros(inside.sum())
        keep_best(rows[inside], near[inside], found.reference[inside], zeros, zeros)

    left = np.flatnonzero(_least(comm, ranking[0]) > 0)
    reach = _MARGIN * comm.allreduce(search.widest, MPI.MAX)
    if left.size and search.widest:
        to_node = search.to_nodes(points[left])
        for rows, near in search.near(points[left], np.minimum(1.001 * to_node, reach)):
            rows = left[rows]
            start, distance = search.nearest(near, points[rows])
            found = search.pull_back(near, points[rows], start)
            # In a strongly curved cell, only the second start may lead to the point itself.
            distance = np.where(found.beyond > 0, distance, np.minimum(distance, found.distance))
            excess = np.maximum(
                distance / search.diameters(near) / _MARGIN, found.beyond / _MARGIN_ACROSS
            )
            keep_best(rows, near, found.reference, distance, excess)

    mine = np.isfinite(ranking[0])
    for criterion in ranking:
        mine &= criterion == _least(comm, np.where(mine, criterion, np.inf))
    rows = np.flatnonzero(mine)
    refused = _least(comm, np.where(mine, ranking[1], np.inf)) > 1
    return Places(len(points), rows, cells[rows], reference[rows]), refused


def _search(domain: Domain) -> CellSearch:
    if domain not in _SEARCHES:
        mesh = domain.mesh
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        owned = cell_nodes(mesh)[: mesh.topology.index_map(domain.dimension).size_local]
        _SEARCHES[domain] = CellSearch(element, owned, mesh.geometry.x)
    return _SEARCHES[domain]


def _least(comm: MPI.Comm, values: Array) -> Array:
    least = values.copy()
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    return least
