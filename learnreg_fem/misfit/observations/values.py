"""Values of the state: at the vertices of the domain or its boundary, or at given points."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.dofs import Dofs, node_keys
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.fem.products import product
from learnreg_fem.fem.state import Component, StateSpace
from learnreg_fem.mesh.domain import GroupKey
from learnreg_fem.mesh.points import at_vertices, locate
from learnreg_fem.misfit.observations.base import Observation
from learnreg_fem.misfit.probe import Probe, Reading, Sensors


def _choose(state: StateSpace, names: Sequence[str] | None) -> list[Component]:
    names = [names] if isinstance(names, str) else names or [state.fields[0]]
    return list(dict.fromkeys(c for name in names for c in state.select(name)))


class _VertexValues(Probe):
    """The state at the vertices on which `measure` has weight."""

    def __init__(
        self,
        model: Model,
        measure: ufl.Measure,
        key: object,
        names: Sequence[str] | None,
        lumped: bool,
    ) -> None:
        equation, mesh, comm = equation_of(model), model.domain.mesh, model.domain.comm
        chosen = _choose(equation.state, names)
        for component in chosen:
            if component.space.ufl_element().sobolev_space != ufl.H1:
                raise InputError(
                    f"{component.name!r} is not continuous, so it has no values at vertices. "
                    "Use a QuantityObservation, which takes means over cells."
                )
        space = fem.functionspace(mesh, ("Lagrange", 1))
        self._dofs = Dofs(space)
        mass = MatrixAssembler(
            ufl.TrialFunction(space) * ufl.TestFunction(space) * measure
        ).matrix()
        shares = self._dofs.collect(mass @ np.ones(self._dofs.local))
        # Vertices off the boundary get rounding errors from the facets of their cells.
        self._nodes = np.flatnonzero(shares > 1e-13 * self._dofs.sum(shares.sum()))
        if not anywhere(comm, self._nodes.size):
            raise InputError(f"There is nothing to observe on {key!r}. Choose another group.")
        self._shares = shares[self._nodes]
        self._mass = None if lumped else mass
        points = space.tabulate_dof_coordinates()[self._nodes, : mesh.geometry.dim]
        keys = node_keys(space)[self._nodes]
        super().__init__(equation, [c.name for c in chosen], points, keys, comm)
        self._matrix = equation.state.evaluation(chosen, at_vertices(space, self._nodes))
        self._transpose = self._matrix.T.tocsr()
        rows, columns = self._matrix.shape
        self._is_state = (
            rows == columns > 0 and abs(self._matrix - sparse.eye_array(rows)).max() < 1e-14
        )

    def read(self) -> Reading:
        values = self._matrix @ self.equation.y.x.array
        return Reading(values, self._matrix, self._transpose, is_state=self._is_state)

    def weigh(self, residual: Array) -> Array:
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


class DomainObservation(Observation):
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
        super().__init__(
            model, _VertexValues(model, model.domain.dx(group), group, components, lumped)
        )


class BoundaryObservation(Observation):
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
        super().__init__(
            model, _VertexValues(model, model.domain.ds(group), group, components, lumped)
        )


class PointObservation(Observation):
    """The state at `points` of shape (n, dim), compared by the sum of squares.

    Every rank gives all points, and holds all readings.
    """

    kind = "points"

    def __init__(
        self, model: Model, points: Array, *, components: Sequence[str] | None = None
    ) -> None:
        if not np.size(points):
            raise InputError("There are no points to observe. Give at least one.")
        super().__init__(model, sensors_at(model, points, components))


def sensors_at(model: Model, points: Array, components: Sequence[str] | None) -> Sensors:
    """The probe of the state's `components` at `points`."""
    equation, domain = equation_of(model), model.domain
    places, chosen = locate(domain, points), _choose(equation.state, components)
    points = np.asarray(points, dtype=float)[:, : domain.mesh.geometry.dim]
    matrix = equation.state.evaluation(chosen, places)
    return Sensors(equation, [component.name for component in chosen], points, matrix)
