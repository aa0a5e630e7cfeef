"""A DOLFINx mesh with named groups of cells and facets."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from learnreg_fem._compiler import compile_form
from learnreg_fem._errors import InputError, LearnregWarning, suggest
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.data import distinct_rows
from learnreg_fem.mesh.checks import varying

type GroupKey = str | int

_ENTITIES = ("points", "edges", "faces", "volumes")


@dataclass(frozen=True, eq=False)
class Group:
    """Mesh entities of one dimension. `entities` are this rank's, ghosts included, sorted."""

    name: str | None
    tag: int
    dimension: int
    entities: Array

    @property
    def label(self) -> str:
        """The name, or the tag where there is none."""
        return self.name or str(self.tag)


class GroupEntities(list[tuple[int, Array]]):
    """Each group's number and entities, as DOLFINx integrates over them.

    `facets` has each facet group's label, and its counts on and off the boundary on this rank.
    """

    def __init__(self) -> None:
        self.facets: dict[object, tuple[str, int, int]] = {}


class Domain:
    """A mesh and its groups, which may overlap. "boundary" names the whole boundary."""

    def __init__(self, mesh: dmesh.Mesh, groups: Sequence[Group] = ()) -> None:
        self.mesh = mesh
        self.groups = tuple(groups)
        self.comm: MPI.Comm = mesh.comm
        self.dimension: int = mesh.topology.dim
        mesh.topology.create_connectivity(self.dimension - 1, self.dimension)
        mesh.topology.create_connectivity(self.dimension, self.dimension - 1)
        mesh.topology.create_connectivity(self.dimension, self.dimension)
        _number_cells(mesh)
        self._boundary = Group(
            "boundary", 0, self.dimension - 1, dmesh.exterior_facet_indices(mesh.topology)
        )

    def group(self, key: GroupKey, dimension: int | None = None) -> Group:
        """The group with this name or tag. Without `dimension`, a shared tag means the facets."""
        known = [g for g in (*self.groups, self._boundary) if dimension in (None, g.dimension)]
        found = [g for g in known if g.name == key] or [
            g for g in known if str(g.tag) == str(key) and g is not self._boundary
        ]
        if found:
            return min(found, key=lambda group: group.dimension != self.dimension - 1)
        if dimension is not None and (
            other := next((g for g in self.groups if g.name == key), None)
        ):
            raise InputError(
                f"{key!r} is a group of {_ENTITIES[other.dimension]}, but one of dimension "
                f"{dimension} is needed here: {_ENTITIES[dimension]}. Tag those in your mesher."
            )
        what = "group" if dimension is None else f"group of dimension {dimension} called"
        remedy = suggest(key, [g.label for g in known]) if known else "Tag one in your mesher."
        raise InputError(f"The mesh has no {what} {key!r}. {remedy}")

    def with_group(
        self, name: str, where: Callable[[Array], Array], *, cells: bool = False
    ) -> "Domain":
        """A copy with one more group: the boundary facets, or the cells, with `where(midpoint)`.

        `where` gets coordinates of shape (3, n), as in DOLFINx.
        """
        dimension = self.dimension if cells else self.dimension - 1
        candidates = self._all_cells() if cells else self._boundary.entities
        midpoints = dmesh.compute_midpoints(self.mesh, dimension, candidates)
        with together(self.comm):
            chosen = candidates[np.asarray(where(midpoints.T), dtype=bool)]
        if not anywhere(self.comm, chosen.size):
            raise InputError(f"The group {name!r} would be empty. Check its condition.")
        tag = max((group.tag for group in self.groups), default=0) + 1
        return Domain(self.mesh, (*self.groups, Group(name, tag, dimension, chosen)))

    def dx(self, key: GroupKey | None = None) -> ufl.Measure:
        """The UFL measure of all cells, or of a group of cells."""
        return self._measure("dx", self.dimension, key)

    def ds(self, key: GroupKey | None = None) -> ufl.Measure:
        """The UFL measure of the whole boundary, or of a group's facets on it."""
        return self._measure("ds", self.dimension - 1, key)

    def integrate(self, form: ufl.Form) -> float:
        """The value of a scalar form, summed over the ranks."""
        return float(self.comm.allreduce(fem.assemble_scalar(compile_form(form))))

    @cached_property
    def bounding_box(self) -> Array:
        """The lowest and the highest corner, of shape (2, geometric dimension)."""
        x = self.mesh.geometry.x[:, : self.mesh.geometry.dim]
        corners = np.array(
            self.comm.allgather((x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)))
        )
        return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])

    @property
    def diameter(self) -> float:
        """The diagonal of the bounding box."""
        return float(np.linalg.norm(np.diff(self.bounding_box, axis=0)))

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The coordinates that vary over the mesh: (0, 2) for a section in a plane y = const."""
        return tuple(np.flatnonzero(varying(self.bounding_box)).tolist())

    def _all_cells(self) -> Array:
        cells = self.mesh.topology.index_map(self.dimension)
        return np.arange(cells.size_local + cells.num_ghosts, dtype=np.int32)

    def _measure(self, kind: str, dimension: int, key: GroupKey | None) -> ufl.Measure:
        measure = ufl.Measure(kind, domain=self.mesh)
        if key is None or (group := self.group(key, dimension)) is self._boundary:
            return measure
        # Tags may repeat across dimensions, so a group's position is its UFL number.
        return measure(self.groups.index(group), subdomain_data=self._integration_entities[kind])

    @cached_property
    def _integration_entities(self) -> dict[str, GroupEntities]:
        topology = self.mesh.topology
        entities = {"dx": GroupEntities(), "ds": GroupEntities()}
        beside = topology.connectivity(self.dimension - 1, self.dimension)
        for number, group in enumerate(self.groups):
            if group.dimension == self.dimension:
                owned = group.entities < topology.index_map(self.dimension).size_local
                entities["dx"].append((number, group.entities[owned]))
            elif group.dimension == self.dimension - 1:
                facets = np.intersect1d(group.entities, self._boundary.entities)
                outer, inner = len(facets), int((np.diff(beside.offsets)[group.entities] > 1).sum())
                entities["ds"].facets[number] = group.label, outer, inner
                kind = fem.IntegralType.exterior_facet
                entities["ds"].append(
                    (number, fem.compute_integration_domains(kind, topology, facets))
                )
        return entities


def require_outer(comm: MPI.Comm, entities: object, number: object, what: str) -> None:
    """Refuse the measure of a group of inner facets, and warn of one that is partly so.

    `entities` and `number` are the measure's `subdomain_data` and `subdomain_id`. Collective.
    """
    if not isinstance(entities, GroupEntities) or number not in entities.facets:
        return
    label, outer, inner = entities.facets[number]
    if not anywhere(comm, outer):
        raise InputError(
            f"{label!r} is not on the boundary, so it takes no {what}. Choose a group of "
            "boundary facets."
        )
    if anywhere(comm, inner):
        message = f"Part of {label!r} is not on the boundary, and gets no {what} there."
        warnings.warn(message, LearnregWarning, stacklevel=2)


def _number_cells(mesh: dmesh.Mesh) -> None:
    """Give a submesh's cells the partition-free numbers that other meshes have from their input."""
    with suppress(RuntimeError):
        _ = mesh.topology.original_cell_index
        return
    corners = np.sort(np.asarray(mesh.geometry.input_global_indices)[cell_nodes(mesh)], axis=1)
    shares = mesh.comm.allgather(corners)
    start = sum(map(len, shares[: mesh.comm.rank]))
    numbers = distinct_rows(np.concatenate(shares))[1][start : start + len(corners)]
    # DOLFINx has a setter for this only on its C++ side.
    mesh.topology._cpp_object.original_cell_index = numbers  # noqa: SLF001


def unit_domain(dimension: int, cells: int, comm: MPI.Comm = MPI.COMM_SELF) -> Domain:
    """The unit interval, square or cube in simplices, with `cells` subdivisions per side.

    Its sides are the groups "left" and "right" (x), "bottom" and "top" (y), "back" and "front" (z).
    """
    if dimension not in (1, 2, 3) or cells < 1:
        raise InputError(
            f"There is no unit domain of dimension {dimension} with {cells} cells per side. "
            "Give a dimension of 1, 2 or 3 and at least one cell."
        )
    create = (dmesh.create_unit_interval, dmesh.create_unit_square, dmesh.create_unit_cube)
    mesh = create[dimension - 1](
        comm, *[cells] * dimension, ghost_mode=dmesh.GhostMode.shared_facet
    )
    domain = Domain(mesh)
    sides = ("left", "right", "bottom", "top", "back", "front")[: 2 * dimension]
    for number, name in enumerate(sides):
        domain = domain.with_group(name, _on_plane(*divmod(number, 2)))
    return domain


def _on_plane(axis: int, position: float) -> Callable[[Array], Array]:
    return lambda x: np.isclose(x[axis], position)


def cell_nodes(mesh: dmesh.Mesh) -> Array:
    """Each cell's geometry nodes, vertices first."""
    return mesh.geometry.dofmaps[0]
