"""Values of the state: at the vertices of the domain or its boundary, or at given points."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.dofs import Dofs, Numbering, node_keys
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.products import product
from learnreg_fem.fem.state import Component
from learnreg_fem.mesh.domain import GroupKey
from learnreg_fem.mesh.points import Places, at_vertices, locate
from learnreg_fem.misfit.observations.base import Observation, Reading

_FEW_READINGS = 400


class _StateValues(Observation):
    """Values of the state's components: a constant matrix times the state."""

    _is_state = False

    def _observe(self, places: Places, names: Sequence[str] | None) -> None:
        chosen = self._choose(names)
        self.components = tuple(component.name for component in chosen)
        self._matrix = self.model._state.evaluation(chosen, places)
        self._transpose = self._matrix.T.tocsr()

    def _choose(self, names: Sequence[str] | None) -> list[Component]:
        state = self.model._state
        names = [names] if isinstance(names, str) else names or [state.fields[0]]
        return list(dict.fromkeys(c for name in names for c in state.select(name)))

    def _read(self) -> Reading:
        values = self._complete(self._matrix @ self.model._y.x.array)
        return Reading(values, self._matrix, self._transpose, is_state=self._is_state)


class _VertexValues(_StateValues):
    def _observe_on(
        self, measure: ufl.Measure, key: object, names: Sequence[str] | None, lumped: bool
    ) -> None:
        for component in self._choose(names):
            if component.space.ufl_element().sobolev_space != ufl.H1:
                raise InputError(
                    f"{component.name!r} is not continuous, so it has no values at vertices. "
                    "Use a QuantityObservation, which takes means over cells."
                )
        mesh = self.model.domain.mesh
        space = fem.functionspace(mesh, ("Lagrange", 1))
        self._dofs = Dofs(space)
        mass = MatrixAssembler(
            ufl.TrialFunction(space) * ufl.TestFunction(space) * measure
        ).matrix()
        shares = self._dofs.collect(mass @ np.ones(self._dofs.local))
        # Vertices off the boundary get rounding errors from the facets of their cells.
        self._nodes = np.flatnonzero(shares > 1e-13 * self._dofs.sum(shares.sum()))
        if not anywhere(self._comm, self._nodes.size):
            raise InputError(f"There is nothing to observe on {key!r}. Choose another group.")
        self._shares = shares[self._nodes]
        self._mass = None if lumped else mass
        self.points = space.tabulate_dof_coordinates()[self._nodes, : mesh.geometry.dim]
        self._numbering = Numbering(self._comm, node_keys(space)[self._nodes])
        self._observe(at_vertices(space, self._nodes), names)
        rows, columns = self._matrix.shape
        if rows == columns > 0:
            self._is_state = abs(self._matrix - sparse.eye_array(rows)).max() < 1e-14

    def _weigh(self, residual: Array) -> Array:
        rows = residual.reshape(len(self.components), len(self._nodes))
        if self._mass is None:
            return (self._shares * rows).ravel()
        if len(rows) == 1:
            return self._mass_action(residual)
        return np.concatenate([self._mass_action(row) for row in rows])

    def _mass_action(self, row: Array) -> Array:
        dofs = self._dofs
        if len(self._nodes) == dofs.owned:
            return dofs.collect(product(self._mass, dofs.extend(row)))
        spread = np.zeros(dofs.owned)
        spread[self._nodes] = row
        return dofs.collect(product(self._mass, dofs.extend(spread)))[self._nodes]


class DomainObservation(_VertexValues):
    """The state at the mesh's vertices, or those of a cell `group`, compared in L².

    `components` defaults to those of the state's first field. With `lumped`, each reading counts
    by its share of the volume, which suits noise that is independent from vertex to vertex.
    """

    kind = "domain"

    def __init__(
        self,
        model: Model,
        group: GroupKey | None = None,
        *,
        components: Sequence[str] | None = None,
        lumped: bool = False,
    ) -> None:
        super().__init__(model)
        self._observe_on(model.domain.dx(group), group, components, lumped)


class BoundaryObservation(_VertexValues):
    """Like `DomainObservation`, on the boundary or a `group` of its facets."""

    kind = "boundary"

    def __init__(
        self,
        model: Model,
        group: GroupKey = "boundary",
        *,
        components: Sequence[str] | None = None,
        lumped: bool = False,
    ) -> None:
        super().__init__(model)
        self._observe_on(model.domain.ds(group), group, components, lumped)


class PointObservation(_StateValues):
    """The state at `points` of shape (n, dim), compared by the sum of squares.

    Every rank gives all points, and holds all readings.
    """

    kind = "points"
    _is_euclidean = True

    def __init__(
        self, model: Model, points: Array, *, components: Sequence[str] | None = None
    ) -> None:
        super().__init__(model)
        if not np.size(points):
            raise InputError("There are no points to observe. Give at least one.")
        self._observe(locate(model.domain, points), components)
        self.points = np.asarray(points, dtype=float)[:, : model.domain.mesh.geometry.dim]
        self._comm = MPI.COMM_SELF
        self._numbering = Numbering(self._comm, np.arange(len(points)))

    def _independent(self, loads: Sequence[Load]) -> tuple[Sequence[Load], Array | None]:
        """All `loads`, and the identity if the misfit should offer its Gauss-Newton rows.

        They pay for few readings, and need one matrix for all loads and one coefficient field.
        """
        model = self.model
        shared = len({model._prepare(load).constraints for load in loads}) == 1
        simple = model.space.is_field and [block is None for block in model._by_coefficient] == [
            False
        ]
        few = len(loads) * self._matrix.shape[0] <= _FEW_READINGS
        offered = shared and model._loads_share_matrix and simple and few
        return loads, np.eye(len(loads)) if offered else None

    def _complete(self, share: Array) -> Array:
        return self.model._state.dofs.sum(share)

    def _weigh(self, residual: Array) -> Array:
        return residual
