"""Electrodes on the boundary, and the linear solves with their potentials."""

from collections.abc import Sequence

import numpy as np
import ufl
from scipy import sparse

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler, Pattern
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.domain import Domain, Group
from learnreg_fem.fem.solver import LinearSolver, Options, default_options, merge_options
from learnreg_fem.fem.state import StateSpace


class Contacts:
    """The form Σ ∫ (y − Uₗ)(v − Vₗ) / zₗ ds over the electrodes, on this rank's local dofs.

    `means` takes the mean over each electrode, `robin` is the form's block in y and v, and
    `resistances` are zₗ over the electrodes' areas.
    """

    def __init__(self, state: StateSpace, groups: Sequence[Group], impedances: Array) -> None:
        space, dofs = state.function_space, state.dofs
        facets = np.concatenate([group.entities for group in groups])
        if anywhere(dofs.comm, len(np.unique(facets)) < len(facets)):
            raise InputError("Some facets belong to two electrodes. List groups that are disjoint.")
        product = ufl.TrialFunction(space) * ufl.TestFunction(space)
        self.robin, rows = sparse.csr_array((dofs.local, dofs.local)), []
        for group, impedance in zip(groups, impedances, strict=True):
            # As the only group of a domain, each electrode reuses the first one's compiled form.
            mass = MatrixAssembler(product * Domain(space.mesh, [group]).ds(group.label)).matrix()
            # Dofs off the electrode get rounding errors from the facets of their cells.
            mass.data[abs(mass.data) < 1e-13 * abs(mass.data).max(initial=0)] = 0
            self.robin += mass / impedance
            rows.append(sparse.csr_array(mass.sum(axis=0)[None]))
        areas = dofs.sum(np.array([row.sum() for row in rows]))
        if not areas.all():
            raise InputError(
                f"The electrode {groups[int(np.argmin(areas))].label!r} has no facet on the "
                "boundary. Choose a group of boundary facets."
            )
        self.means = sparse.csr_array(sparse.diags_array(1 / areas) @ sparse.vstack(rows))
        self.resistances: Array = impedances / areas


class ContactJacobian:
    """Stands in for `Jacobian`: the model's matrix plus the contacts, with U eliminated.

    The first electrode is the ground. Eliminating the others would leave a dense block for each,
    so the solver keeps them as unknowns after the last rank's dofs.
    """

    nullspace = None

    def __init__(
        self, state: StateSpace, pattern: Pattern, contacts: Contacts, options: Options | None
    ) -> None:
        self._dofs, self._pattern, self._robin = state.dofs, pattern, contacts.robin
        self.free = np.ones(state.dofs.owned, dtype=bool)
        self._means, conductances = contacts.means[1:], 1 / contacts.resistances[1:]
        self._coupling = (sparse.diags_array(conductances) @ self._means).T.tocsr()
        own = sparse.diags_array(self._coupling.sum(axis=0))
        blocks = [[self._robin, -self._coupling], [-self._coupling.T, own]]
        constant = sparse.block_array(blocks, format="coo")
        self._constant = constant.data
        rows, columns = pattern.entries()
        unknowns = _Bordered(state, len(conductances))
        defaults = default_options(unknowns, state.function_space.mesh.topology.dim, "positive")
        self._solver = LinearSolver(
            unknowns,
            (np.append(rows, constant.row), np.append(columns, constant.col)),
            merge_options(defaults, "state", options),
            "state",
        )
        self._rhs = np.zeros(unknowns.owned)

    def update(self, values: Array) -> None:
        """Factorise, given the entries of the model's matrix."""
        self._matrix = self._pattern.matrix(values)
        self._solver.update(np.concatenate([values, self._constant]))

    def apply(self, y: Array) -> Array:
        """The matrix times `y`."""
        y = self._dofs.extend(y)
        potentials = self._dofs.sum(self._means @ y)
        return self._dofs.collect(self._matrix @ y + self._robin @ y - self._coupling @ potentials)

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """The inverse of `apply`, which is symmetric."""
        self._rhs[: len(rhs)] = rhs
        return self._solver.solve(self._rhs)[: len(rhs)]

    def restrict(self, residual: Array) -> Array:
        """The part of a residual that a solve can remove: all of it."""
        return residual


class _Bordered(Dofs):
    """The state's dofs, then `count` more that every rank sees and the last one owns."""

    def __init__(self, state: StateSpace, count: int) -> None:
        super().__init__(state.function_space)
        self._extra = self.total + np.arange(count)
        self.owned += count * (self.comm.rank == self.comm.size - 1)
        self.local += count
        self.total += count

    def global_indices(self) -> Array:
        return np.append(super().global_indices(), self._extra)
