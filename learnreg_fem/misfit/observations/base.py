"""What every observation offers: readings, their derivatives, and a norm to compare them in."""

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
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import Values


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
