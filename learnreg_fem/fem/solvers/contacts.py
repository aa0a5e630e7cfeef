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
from learnreg_fem.fem.products import product
from learnreg_fem.fem.solvers.linear import LinearSolver
from learnreg_fem.fem.solvers.options import Options, default_options, merge_options
from learnreg_fem.fem.state import StateSpace
from learnreg_fem.mesh.domain import Domain, Group


class Contacts:
    """The form Σ ∫ (y − Uₗ)(v − Vₗ) / zₗ ds over the electrodes, on this rank's local dofs.

    `robins` are each electrode's block in y and v, `means` takes the mean over each electrode,
    and `resistances` are zₗ over the electrodes' areas.
    """

    def __init__(self, state: StateSpace, groups: Sequence[Group], impedances: Array) -> None:
        space, dofs = state.function_space, state.dofs
        facets = np.concatenate([group.entities for group in groups])
        if anywhere(dofs.comm, len(np.unique(facets)) < len(facets)):
            raise InputError("Some facets belong to two electrodes. List groups that are disjoint.")
        overlap = ufl.TrialFunction(space) * ufl.TestFunction(space)
        self.robins, rows = [], []
        for group, impedance in zip(groups, impedances, strict=True):
            # As the only group of a domain, each electrode reuses the first one's compiled form.
            mass = MatrixAssembler(overlap * Domain(space.mesh, [group]).ds(group.label)).matrix()
            # Dofs off the electrode get rounding errors from the facets of their cells.
            mass.data[abs(mass.data) < 1e-13 * abs(mass.data).max(initial=0)] = 0
            self.robins.append(mass.copy() / impedance)
            self.robins[-1].eliminate_zeros()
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
    """A `System`: the model's matrix plus the contacts, with U eliminated.

    The first electrode is the ground. Eliminating the others would leave a dense block for each,
    so the solver keeps them as unknowns after the last rank's dofs. On an electrode it solves for
    y − U in place of y, or else a small z would cost as many digits as 1/z has.
    """

    def __init__(
        self, state: StateSpace, pattern: Pattern, contacts: Contacts, options: Options | None
    ) -> None:
        self._dofs, self._pattern, self._contacts = state.dofs, pattern, contacts
        dofs, count = state.dofs, len(contacts.robins) - 1
        self.free = np.ones(dofs.owned, dtype=bool)
        self._robin = sum(contacts.robins[1:], contacts.robins[0])
        self._coupling = contacts.means[1:].T.multiply(1 / contacts.resistances[1:]).tocsr()

        # The unknown that holds U for each dof, or −1. Where electrodes touch, one of them counts.
        base = np.full(dofs.local, -1)
        for number, robin in enumerate(contacts.robins[1:]):
            base[dofs.extend(dofs.collect(robin.diagonal())) > 0] = dofs.local + number
        self._lifted = np.flatnonzero(base[: dofs.owned] >= 0)
        self._electrodes = base[self._lifted] - dofs.local
        self._membership = np.eye(count)[self._electrodes]
        constant = _contact_block(contacts.robins, base)
        self._constant = constant.data
        rows, columns = pattern.entries()
        # Each entry of the model's matrix also goes to the U of its row, its column, or both.
        places = np.hstack([[i, j] for i in (rows, base[rows]) for j in (columns, base[columns])])
        used = np.flatnonzero((places >= 0).all(axis=0))
        self._sources = used % pattern.size

        unknowns = _Bordered(state, count)
        defaults = default_options(unknowns, state.function_space.mesh.topology.dim, "positive")
        entries = np.append(places[0, used], constant.row), np.append(places[1, used], constant.col)
        options = merge_options(defaults, "state", options)
        self._solver = LinearSolver(unknowns, entries, options, "state")
        self._owns_potentials = unknowns.owned > dofs.owned

    def update(self, values: Array) -> None:
        """Factorise, given the entries of the model's matrix."""
        self._matrix = self._pattern.matrix(values)
        self._solver.update(np.concatenate([values[self._sources], self._constant]))

    def apply(self, y: Array) -> Array:
        """The matrix times `y`."""
        y = self._dofs.extend(y)
        potentials = self._dofs.sum(product(self._contacts.means, y))[1:]
        share = product(self._robin, y, product(self._matrix, y))
        return self._dofs.collect(product(self._coupling, -potentials, share))

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """The inverse of `apply`, which is symmetric."""
        dofs, lifted = self._dofs, self._lifted
        currents = dofs.sum(rhs[..., lifted] @ self._membership)
        x = self._solver.solve(np.hstack([rhs, currents]) if self._owns_potentials else rhs)
        potentials = dofs.sum(x[..., dofs.owned :] if self._owns_potentials else 0 * currents)
        x[..., lifted] += potentials[..., self._electrodes]
        return x[..., : dofs.owned]

    def restrict(self, residual: Array) -> Array:
        """The part of a residual that a solve can remove: all of it."""
        return residual


def _contact_block(robins: Sequence[sparse.sparray], base: Array) -> sparse.coo_array:
    """The contacts' form in the solver's unknowns."""
    size = len(base)
    shape = (size, size + len(robins) - 1)

    def picking(columns: Array) -> sparse.csr_array:
        rows = np.flatnonzero(columns >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), shape=shape)

    y, total = picking(np.arange(size)) + picking(base), sparse.csr_array((shape[1], shape[1]))
    for robin, own in zip(robins, [-1, *range(size, shape[1])], strict=True):
        drop = y - picking(np.full(size, own))
        total += drop.T @ (robin @ drop)
    return total.tocoo()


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
