"""Finding points in a mesh, and evaluating basis functions there."""

from dataclasses import dataclass

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem, geometry
from dolfinx import mesh as dmesh
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.mesh.domain import Domain, cell_nodes

# How far outside the mesh a point may lie, in cell diameters.
_MARGIN = 0.25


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

    A point just outside, as on a curved boundary, goes to the nearest cell.
    """
    points = np.asarray(points, dtype=float)
    space_dimension = domain.mesh.geometry.dim
    if points.ndim != 2 or not space_dimension <= points.shape[1] <= 3:
        raise InputError(f"Points must have shape (n, {space_dimension}), not {points.shape}.")
    if not np.isfinite(points).all():
        raise InputError("A point has a coordinate that is not finite. Correct or remove it.")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    cells, gaps = _nearest_cells(domain, points)
    smallest = gaps.copy()
    domain.comm.Allreduce(MPI.IN_PLACE, smallest, MPI.MIN)
    if (refused := smallest > _MARGIN).any():
        low, high = domain.bounding_box
        raise InputError(
            f"{refused.sum()} of {len(points)} points lie outside the mesh, such as "
            f"{points[refused][0, :space_dimension].tolist()}. The mesh spans {low.tolist()} to "
            f"{high.tolist()}. Check the coordinates and their units."
        )
    owners = np.where(gaps == smallest, domain.comm.rank, domain.comm.size)
    domain.comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    rows = np.flatnonzero(owners == domain.comm.rank)
    return Places(len(points), rows, cells[rows], _pull_back(domain, cells[rows], points[rows]))


def outside(domain: Domain, points: Array) -> Array:
    """Which of `points` (n, 3), the same on all ranks, `locate` would refuse."""
    gaps = _nearest_cells(domain, points)[1]
    domain.comm.Allreduce(MPI.IN_PLACE, gaps, MPI.MIN)
    return gaps > _MARGIN


def at_vertices(space: fem.FunctionSpace, dofs: Array) -> Places:
    """The places of some local `dofs` of a P1 space."""
    cell_dofs = space.dofmap.list
    seen_at = np.zeros(cell_dofs.max(initial=-1) + 1, dtype=np.int64)
    seen_at[cell_dofs.ravel()] = np.arange(cell_dofs.size)
    cells, corners = np.divmod(seen_at[dofs], cell_dofs.shape[1])
    reference = basix.geometry(space.mesh.basix_cell())[corners]
    return Places(len(dofs), np.arange(len(dofs)), cells, reference)


def _nearest_cells(domain: Domain, points: Array) -> tuple[Array, Array]:
    """Each point's nearest owned cell, and its distance from it in cell diameters."""
    mesh, dimension = domain.mesh, domain.dimension
    owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    cells, gaps = np.zeros(len(points), dtype=np.int32), np.full(len(points), np.inf)
    if not owned.size or not points.size:
        return cells, gaps
    tree = geometry.bb_tree(mesh, dimension, entities=owned)
    candidates = geometry.compute_collisions_points(tree, points)
    hits = geometry.compute_colliding_cells(mesh, candidates, points)
    inside = np.diff(hits.offsets) > 0
    cells[inside] = hits.array[hits.offsets[:-1][inside]]
    if not inside.all():
        midpoints = geometry.create_midpoint_tree(mesh, dimension, owned)
        cells[~inside] = geometry.compute_closest_entity(tree, midpoints, mesh, points[~inside])
    gaps = np.sqrt(geometry.squared_distance(mesh, dimension, cells, points))
    gaps /= mesh.h(dimension, cells)
    # On a tiny mesh DOLFINx's absolute tolerance takes neighbours for hits.
    if (doubtful := inside & (gaps > 1e-9)).any():
        midpoints = geometry.create_midpoint_tree(mesh, dimension, owned)
        cells[doubtful] = geometry.compute_closest_entity(tree, midpoints, mesh, points[doubtful])
        gaps = np.sqrt(geometry.squared_distance(mesh, dimension, cells, points))
        gaps /= mesh.h(dimension, cells)
    return cells, gaps


def _pull_back(domain: Domain, cells: Array, points: Array) -> Array:
    """Reference coordinates by Newton's method, on all points at once, unlike DOLFINx's."""
    mesh: dmesh.Mesh = domain.mesh
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    nodes = mesh.geometry.x[cell_nodes(mesh)[cells]]
    reference = np.tile(basix.geometry(mesh.basix_cell()).mean(axis=0), (len(cells), 1))
    for _ in range(20 if cells.size else 0):
        table = element.tabulate(1, reference)[..., 0]
        miss = points - np.einsum("pn,pnx->px", table[0], nodes)
        jacobian = np.einsum("rpn,pnx->prx", table[1:], nodes)
        step = np.linalg.solve(jacobian @ jacobian.mT, jacobian @ miss[..., None])[..., 0]
        reference += step
        if np.abs(step).max() < 1e-10:
            break
    return reference
