"""The inside of an observation: readings of the state, their derivatives, and their norm."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
import ufl
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem import forms
from learnreg_fem.fem.dofs import Numbering
from learnreg_fem.fem.equation import Equation
from learnreg_fem.fem.loads import Load


@dataclass(frozen=True)
class Reading:
    """One load's predicted readings, with their derivatives in the local dofs of y and of m.

    `is_state` says that the readings are those dofs themselves, so products can be skipped.
    """

    values: Array
    by_state: sparse.sparray
    by_state_transpose: sparse.sparray
    by_coefficient: Sequence[sparse.sparray | None] = ()
    is_state: bool = False


class Probe(ABC):
    """Reads each of `components` at `points` from the state that is set in `equation`.

    `comm` holds the ranks over which the points are spread, and `keys` order them.
    """

    # Sensors are linear in the state, whole on every rank, and compared by the sum of squares.
    has_sensors = False

    def __init__(
        self,
        equation: Equation,
        components: Sequence[str],
        points: Array,
        keys: Array,
        comm: MPI.Comm,
    ) -> None:
        self.equation, self.components, self.points = equation, tuple(components), points
        self.comm, self.numbering = comm, Numbering(comm, keys)

    @abstractmethod
    def read(self) -> Reading:
        """The readings, flat."""

    @abstractmethod
    def weigh(self, residual: Array) -> Array:
        """The norm's matrix times one load's flat residual."""

    def complete(self, share: Array) -> Array:
        """The readings, from this rank's product with a derivative of `Reading`."""
        return share

    def independent(self, loads: Sequence[Load]) -> tuple[Sequence[Load], Array | None]:
        """The loads to solve for, and the matrix that gives all readings from theirs, if any."""
        return loads, None

    def set_multiplier(self, weighted: Array) -> None:  # noqa: B027
        """Give `lagrangian` the misfit's derivative in one load's readings."""

    def lagrangian(self) -> ufl.Form:
        """The terms of the Lagrangian that have second derivatives of their own."""
        return ufl.action(self.equation.residual, self.equation.p)

    @cached_property
    def second(self) -> forms.SecondDerivatives:
        """The blocks of the Hessian of `lagrangian`."""
        return forms.SecondDerivatives(self.lagrangian(), self.equation.y, self.equation.m)


class Sensors(Probe):
    """A constant `matrix` times the state's local dofs, summed over the ranks."""

    has_sensors = True

    def __init__(
        self, equation: Equation, components: Sequence[str], points: Array, matrix: sparse.sparray
    ) -> None:
        super().__init__(equation, components, points, np.arange(len(points)), MPI.COMM_SELF)
        self._matrix, self._transpose = matrix, matrix.T.tocsr()

    def read(self) -> Reading:
        values = self.complete(self._matrix @ self.equation.y.x.array)
        return Reading(values, self._matrix, self._transpose)

    def weigh(self, residual: Array) -> Array:
        return residual

    def complete(self, share: Array) -> Array:
        return self.equation.state.dofs.sum(share)
