"""From a whole mesh on rank 0 to a partitioned `Domain`."""

from collections.abc import Callable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dmesh

from learnreg_fem._parallel import together
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, lagrange
from learnreg_fem.formats.meshes.data import MeshData, among
from learnreg_fem.mesh.domain import Domain, Group


def distribute(comm: MPI.Comm, make: Callable[[], MeshData]) -> tuple[Domain, list[str]]:
    """Partition the tidy mesh that `make` returns on rank 0. Every rank gets its notes or error.

    DOLFINx keeps the order given here as `input_global_indices` and `original_cell_index`.
    """
    data = outline = None
    with together(comm):
        if comm.rank == 0:
            data = make()
            outline = MeshData(data.points[:0], [data.blocks[0][:0]], data.groups, data.notes)
    outline = comm.bcast(outline)
    data = data or outline
    (cells,) = data.blocks
    element = basix.ufl.element(
        "Lagrange",
        cells.shape,
        cells.degree,
        lagrange(cells.shape, cells.degree).lagrange_variant,
        shape=(data.points.shape[1],),
    )
    ghosted = dmesh.create_cell_partitioner(dmesh.GhostMode.shared_facet, 2)
    mesh = dmesh.create_mesh(
        comm, cells.nodes, ufl.Mesh(element), data.points, ghosted if comm.size > 1 else None
    )
    corners = {d: entity_corners(mesh, d) for d in sorted({g.dimension for g in data.groups})}
    groups = []
    for group in data.groups:
        inside = among(corners[group.dimension], group.members[0].nodes)
        entities = np.flatnonzero(inside).astype(np.int32)
        groups.append(Group(group.name, group.tag, group.dimension, entities))
    return Domain(mesh, groups), data.notes


def entity_corners(mesh: dmesh.Mesh, dimension: int) -> Array:
    """The input numbers of the corners of this rank's entities, ghosts included. Collective."""
    topology = mesh.topology
    cells = Block(topology.cell_name(), mesh.geometry.dofmaps[0])
    topology.create_entities(dimension)
    topology.create_connectivity(dimension, 0)
    vertices = topology.index_map(0)
    nodes = np.empty(vertices.size_local + vertices.num_ghosts, dtype=np.int64)
    nodes[topology.connectivity(topology.dim, 0).array] = cells.corners.ravel()
    numbers = np.asarray(mesh.geometry.input_global_indices)[nodes]
    width = cells[:0].entities(dimension)[0].nodes.shape[1]
    return numbers[topology.connectivity(dimension, 0).array].reshape(-1, width)
