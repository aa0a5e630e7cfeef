"""From a partitioned mesh and its functions to whole arrays on rank 0."""

import basix
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, lagrange
from learnreg_fem.formats.meshes.data import MeshData, Tagged
from learnreg_fem.mesh.distribute import entity_corners
from learnreg_fem.mesh.domain import Group


class Collector:
    """Brings a partitioned mesh, and values on it, to rank 0 in the order of the mesh's input.

    Every method is collective. Other ranks get empty arrays.
    """

    def __init__(self, mesh: dmesh.Mesh) -> None:
        self._mesh = mesh
        self._nodes = np.asarray(mesh.geometry.input_global_indices)
        self._owned = mesh.topology.index_map(mesh.topology.dim).size_local
        self._numbers, self._first = np.unique(self._gather(self._nodes), return_index=True)
        original = np.asarray(mesh.topology.original_cell_index)
        self._cell_order = np.argsort(self._gather(original[: self._owned]))

    def mesh(self, groups: tuple[Group, ...] = ()) -> MeshData:
        """The whole mesh with these groups."""
        geometry = self._mesh.geometry
        nodes = self._cellwise(self._nodes[geometry.dofmaps[0]])
        cells = Block(self._mesh.topology.cell_name(), np.searchsorted(self._numbers, nodes))
        tagged = []
        for group in groups:
            corners = self._gather(entity_corners(self._mesh, group.dimension)[group.entities])
            shape = cells[:0].entities(group.dimension)[0].shape
            members = Block(shape, np.searchsorted(self._numbers, corners))
            tagged.append(Tagged(group.name, group.tag, [members]))
        return MeshData(self._nodal(geometry.x[:, : geometry.dim]), [cells], tagged)

    def values(self, function: fem.Function) -> tuple[Array, bool]:
        """A row of components for each node, or for DG0 each cell, and whether they are nodal."""
        if function.function_space.component():
            function = function.collapse()
        space = function.function_space
        element = space.ufl_element()
        if space.mesh.ufl_domain() != self._mesh.ufl_domain():
            raise InputError(f"The function {function.name!r} lives on another mesh.")
        lagrangian = not element.is_mixed and element.element_family == basix.ElementFamily.P
        if not lagrangian or (element.discontinuous and element.degree > 0):
            raise InputError(
                f"The function {function.name!r} is neither continuous Lagrange nor DG0. "
                "Interpolate it into such a space, or of a mixed function take one part."
            )
        function.x.scatter_forward()
        coefficients = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list]
        if element.degree == 0:
            return self._cellwise(coefficients[:, 0]), False
        geometry = self._mesh.geometry
        cells = Block(self._mesh.topology.cell_name(), geometry.dofmaps[0])
        basis = element.basix_element.tabulate(0, lagrange(cells.shape, cells.degree).points)
        values = np.zeros((len(geometry.x), space.dofmap.bs))
        # Zeros and ones are made exact, so that a nodal value is copied, even beside a NaN.
        for node, weights in enumerate(basis[0, ..., 0].round(14)):
            values[cells.nodes[:, node]] = weights[weights != 0] @ coefficients[:, weights != 0]
        return self._nodal(values), True

    def _nodal(self, values: Array) -> Array:
        return self._gather(values)[self._first]

    def _cellwise(self, values: Array) -> Array:
        return self._gather(values[: self._owned])[self._cell_order]

    def _gather(self, values: Array) -> Array:
        return np.concatenate(self._mesh.comm.gather(values) or [values[:0]])
