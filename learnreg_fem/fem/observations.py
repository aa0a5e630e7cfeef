"""What is measured of the state, and the norm in which readings are compared."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem import forms
from learnreg_fem.fem.assembly import MatrixAssembler, VectorAssembler
from learnreg_fem.fem.dofs import Dofs, Numbering, node_keys
from learnreg_fem.fem.domain import GroupKey
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.points import Places, at_vertices, locate
from learnreg_fem.fem.space import Values


@dataclass(frozen=True)
class Reading:
    """One load's predicted readings, with their derivatives in the local dofs of y and of m."""

    values: Array
    by_state: sparse.sparray
    by_state_transpose: sparse.sparray
    by_coefficient: Sequence[sparse.sparray | None] = ()


class Observation(ABC):
    """Readings at `points`, of each of `components`.

    Readings have shape (loads, points), or (loads, components, points) for several components.
    On a partitioned mesh a rank holds those of its own `points`.
    """

    kind: str
    points: Array
    components: tuple[str, ...]
    _numbering: Numbering

    def __init__(self, model: Model) -> None:
        self.model = model
        # The ranks over which the readings are distributed.
        self._comm: MPI.Comm = model.domain.comm

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one load's readings."""
        count = len(self.components)
        return (len(self.points),) if count == 1 else (count, len(self.points))

    def predict(self, coefficient: Values, loads: Sequence[Load]) -> Array:
        """The noise-free readings for physical coefficient values."""
        model = self.model
        discrete = [model._prepare(load) for load in loads]
        states, _ = model._solve(model.space.unknowns(coefficient), discrete)
        readings = []
        for load, y in zip(discrete, states, strict=True):
            model._set_state(load, y)
            readings.append(self._read().values.reshape(self.shape))
        return np.array(readings)

    def gather(self, values: Array) -> Array:
        """All ranks' `values`, with points along the last axis, in a partition-free order."""
        return self._numbering.gather(values.T).T

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return self._numbering.scatter(whole.T).T

    @abstractmethod
    def _read(self) -> Reading:
        """The readings of the state that is set in the model."""

    @abstractmethod
    def _weigh(self, residual: Array) -> Array:
        """The norm's matrix times one load's flat residual."""

    def _complete(self, share: Array) -> Array:
        """The readings, from this rank's product with a derivative of `Reading`."""
        return share

    def _set_multiplier(self, weighted: Array) -> None:  # noqa: B027
        """Give `_lagrangian` the misfit's derivative in one load's readings."""

    def _lagrangian(self) -> ufl.Form:
        return ufl.action(self.model._residual, self.model._p)

    @cached_property
    def _second(self) -> forms.SecondDerivatives:
        return forms.SecondDerivatives(self._lagrangian(), self.model._y, self.model._m)


class _StateValues(Observation):
    """Values of the state's components: a constant matrix times the state."""

    def _observe(self, places: Places, names: Sequence[str] | None) -> None:
        state = self.model._state
        chosen = [c for name in names for c in state.select(name)] if names else state.select()
        self.components = tuple(component.name for component in chosen)
        self._matrix = state.evaluation(chosen, places)
        self._transpose = self._matrix.T.tocsr()

    def _read(self) -> Reading:
        values = self._complete(self._matrix @ self.model._y.x.array)
        return Reading(values, self._matrix, self._transpose)


class _VertexValues(_StateValues):
    def _observe_on(
        self, measure: ufl.Measure, key: object, names: Sequence[str] | None, lumped: bool
    ) -> None:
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

    def _weigh(self, residual: Array) -> Array:
        rows = residual.reshape(len(self.components), len(self._nodes))
        if self._mass is None:
            return (self._shares * rows).ravel()
        return np.concatenate([self._mass_action(row) for row in rows])

    def _mass_action(self, row: Array) -> Array:
        dofs = self._dofs
        if len(self._nodes) == dofs.owned:
            return dofs.collect(self._mass @ dofs.extend(row))
        spread = np.zeros(dofs.owned)
        spread[self._nodes] = row
        return dofs.collect(self._mass @ dofs.extend(spread))[self._nodes]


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

    def __init__(
        self, model: Model, points: Array, *, components: Sequence[str] | None = None
    ) -> None:
        super().__init__(model)
        self._observe(locate(model.domain, points), components)
        self.points = np.asarray(points, dtype=float)[:, : model.domain.mesh.geometry.dim]
        self._comm = MPI.COMM_SELF
        self._numbering = Numbering(self._comm, np.arange(len(points)))

    def _complete(self, share: Array) -> Array:
        return self.model._state.dofs.sum(share)

    def _weigh(self, residual: Array) -> Array:
        return residual


class QuantityObservation(Observation):
    """The mean over each cell of `quantity(y, u₁, …)`, any scalar or vector UFL expression.

    It may be nonlinear, like the power density u|∇y|². Readings are compared in L².
    """

    kind = "quantity"

    def __init__(self, model: Model, quantity: Callable[..., Any]) -> None:
        super().__init__(model)
        mesh = model.domain.mesh
        expression = quantity(model._y, *model._m)
        if not isinstance(expression, ufl.core.expr.Expr) or len(expression.ufl_shape) > 1:
            raise InputError("The quantity must be a scalar or vector UFL expression.")
        count = expression.ufl_shape[0] if expression.ufl_shape else 1
        self.components = tuple("xyz"[:count] if 1 < count <= 3 else map(str, range(count)))
        cells = fem.functionspace(mesh, ("DG", 0))
        owned = Dofs(cells).owned
        self.points = cells.tabulate_dof_coordinates()[:owned, : mesh.geometry.dim]
        self._numbering = Numbering(self._comm, node_keys(cells))
        volumes = VectorAssembler(ufl.TestFunction(cells) * ufl.dx).vector()[:owned]
        self._volumes = np.tile(volumes, count)

        space = fem.functionspace(mesh, ("DG", 0, expression.ufl_shape))
        self._multiplier = fem.Function(space)
        # From integrals, cell by cell, to means, component by component.
        order = np.arange(owned * count).reshape(owned, count).T.ravel()
        shape = (owned * count, Dofs(space).local)
        self._means = sparse.csr_array((1 / self._volumes, (np.arange(len(order)), order)), shape)
        form = ufl.inner(expression, ufl.TestFunction(space)) * ufl.dx
        self._form = forms.in_unknowns(form, model._m, model.space.transforms)
        self._integrals = VectorAssembler(self._form)
        self._derivatives = [
            forms.assembler_for(forms.differentiate(self._form, f)) for f in (model._y, *model._m)
        ]
        if self._derivatives[0] is None:
            raise InputError("The quantity does not depend on the state y. Check its arguments.")

    def _read(self) -> Reading:
        by_state, *by_coefficient = (
            None if block is None else self._means @ block.matrix() for block in self._derivatives
        )
        assert by_state is not None
        return Reading(self._means @ self._integrals.vector(), by_state, by_state.T, by_coefficient)

    def _weigh(self, residual: Array) -> Array:
        return self._volumes * residual

    def _set_multiplier(self, weighted: Array) -> None:
        self._multiplier.x.array[:] = self._means.T @ weighted

    def _lagrangian(self) -> ufl.Form:
        return super()._lagrangian() + ufl.action(self._form, self._multiplier)
