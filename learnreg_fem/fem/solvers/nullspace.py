"""States that are defined only up to a constant or a rigid motion."""

import copy
from collections.abc import Sequence

import numpy as np
import ufl
from scipy import linalg, sparse

from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.state import StateSpace
from learnreg_fem.mesh.search import rounding

# What rounding leaves of a sum that is zero, as a part of its terms' sizes.
_ROUNDING = 1e-12


class Nullspace:
    """The `modes` (local dofs) that an operator and its transpose send to zero.

    Holding one dof per mode makes the matrix regular. With the two projections around it, the
    solve equals that with Lagrange multipliers for ∫ y·mode dx = 0.
    """

    def __init__(self, state: StateSpace, modes: Array) -> None:
        dofs, space = state.dofs, state.function_space
        form = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
        mass = MatrixAssembler(form).matrix()
        self._dofs, self._modes = dofs, modes[:, : dofs.owned]
        weighted = np.array([dofs.collect(mass @ mode) for mode in modes])
        self._duals = np.linalg.solve(dofs.sum(weighted @ self._modes.T), weighted)
        self.pins = self._choose_pins()

    def balance(self, force: Array) -> Array:
        """`force` less the uniform source that keeps it from summing to zero."""
        return force - self._dofs.sum(force @ self._modes.T) @ self._duals

    def centre(self, y: Array) -> Array:
        """`y` less its mean, or its rigid motion."""
        return y - self._dofs.sum(y @ self._duals.T) @ self._modes

    def imbalance(self, force: Array) -> float:
        """The net force or moment, as a fraction of the gross one."""
        net, gross = self._dofs.sum(np.array([self._modes @ force, abs(self._modes) @ abs(force)]))
        # A mode that the force barely touches is measured against the force as a whole.
        reach = np.max(self._dofs.comm.allgather(abs(self._modes).max(axis=1, initial=0)), axis=0)
        scale = np.maximum(gross, 0.1 * reach * self._dofs.sum(abs(force).sum()))
        return float(np.max(abs(net) / np.where(scale > 0, scale, 1)))

    def _choose_pins(self) -> Array:
        """Dofs on which the modes are far from dependent: the best of each rank's best."""
        dofs, count = self._dofs, len(self._modes)
        own = _pivots(self._modes, count)
        offers = dofs.comm.allgather((dofs.global_indices()[own], self._modes[:, own]))
        numbers, columns = (np.hstack(parts) for parts in zip(*offers, strict=True))
        return np.isin(dofs.global_indices(), numbers[_pivots(columns, count)])


def annihilates(state: StateSpace, matrix: sparse.sparray, mode: Array, free: Array) -> bool:
    """Whether this rank's share `matrix` and the others' send `mode` to zero on the `free` dofs."""
    sizes = copy.copy(matrix)
    sizes.data = abs(matrix.data)
    dofs, slack = state.dofs, _ROUNDING * abs(mode)
    # A rotation is made of coordinates, and far from the origin those have few digits left.
    if anywhere(dofs.comm, ((mode != 0) & (mode != 1)).any()):
        slack = slack + rounding(state.function_space.mesh.geometry.x).max(initial=0)
    net, allowed = dofs.collect(matrix @ mode), dofs.collect(sizes @ slack)
    return not anywhere(dofs.comm, (free * (abs(net) > allowed)).any())


def unconstrained(dofs: Dofs, modes: Sequence[Array], fixed: Array) -> Array:
    """The combinations of `modes` that vanish on the `fixed` dofs, such as a turn about a hinge."""
    if not modes:
        return np.zeros((0, dofs.local))
    rows = np.array(modes)
    owned = rows[:, : dofs.owned]
    sizes = np.sqrt(dofs.sum(np.sum(owned**2, axis=1)) / dofs.total)
    held = owned[:, fixed[: dofs.owned]] / sizes[:, None]
    grips, combinations = np.linalg.eigh(dofs.sum(held @ held.T))
    return ~fixed * (combinations[:, grips <= 1e-13 * grips.max()].T / sizes @ rows)


def _pivots(matrix: Array, count: int) -> Array:
    if not matrix.size:
        return np.zeros(0, dtype=int)
    return linalg.qr(matrix, mode="r", pivoting=True)[1][:count]
