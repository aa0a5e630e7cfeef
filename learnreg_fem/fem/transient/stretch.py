"""Consecutive stages of a run at one coefficient, and the sweeps of their derivatives.

A stage is F(y, past, m) = load. With A = F_y and B = −F_past, and L = Σ pᵀF over the stages:

    tangent          A ẏ = B · (tangent of past) − F_m ṁ
    adjoint          Aᵀ p = the cost's derivative in y, where Bᵀ p is that in past
    gradient         −Σ F_mᵀ p

States have owned and ghost dofs. What acts on states is this rank's share, not yet collected.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.solvers.jacobian import System
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.fem.transient.equation import TransientEquation
from learnreg_fem.fem.transient.run import Run
from learnreg_fem.fem.transient.scheme import march, march_back

# The Hessian of −L times changes of m, of the states and of the pasts. It adds the part for m to
# its last argument, and returns those for the states and the pasts, or None for zero.
type Bends = tuple[Array | None, Array | None]
type Bend = Callable[[Sequence[Array], Array, Array, Array], Bends]


@dataclass(eq=False)
class Stretch(ABC):
    """The consecutive `stages` of a run, solved from `start`. Methods count them from zero."""

    # About the numbers that it keeps for each stage and dof, with its derivatives.
    SIZE: ClassVar[int]

    equation: TransientEquation
    run: Run
    stages: range
    start: Array

    def __post_init__(self) -> None:
        self.dofs = self.equation.dofs
        self.shifts = self.run.shifts[self.stages.start : self.stages.stop]
        # The numbers of the nodes at which its steps end.
        self.nodes = slice(self.stages.start // 2 + 1, self.stages.stop // 2 + 1)
        self.states, self.pasts = march(self._advance, self.start, len(self.stages))

    def tangent(self, dm: Sequence[Array], start: Array) -> tuple[Array, Array]:
        """The changes of the states and the pasts, for changes of m and of the start."""
        dofs, sources = self.dofs, self._sources(dm)

        def advance(stage: int, past: Array) -> Array:
            rhs = dofs.collect(self._carry(stage, past) - sources[stage])
            return dofs.extend(self._system(stage).solve(rhs))

        return march(advance, start, len(self.stages))

    def adjoint(
        self, pull: Array, pulls: Array, bends: Bends = (None, None)
    ) -> tuple[Array, Array]:
        """Each stage's adjoint, and the cost's derivative in the start; see `march_back`."""
        adjoints, (on_states, on_pasts) = np.empty_like(self.states), bends

        def retreat(stage: int, pull: Array) -> Array:
            pull = pull if on_states is None else pull + on_states[stage]
            adjoints[stage], carried = self.retreat(stage, pull)
            return carried if on_pasts is None else carried + on_pasts[stage]

        return adjoints, march_back(retreat, pull, pulls)

    def retreat(self, stage: int, pull: Array) -> tuple[Array, Array]:
        """p = A⁻ᵀ pull, and Bᵀ p."""
        adjoint = self._system(stage).solve(self.dofs.collect(pull), transpose=True)
        adjoint = self.dofs.extend(adjoint)
        return adjoint, self._carry(stage, adjoint, transpose=True)

    def _system(self, stage: int) -> System:
        """A, factorised."""
        system, is_new = self.equation.system(self.run, self.stages[stage])
        if is_new:
            self._set(stage)
            with expecting_many_solves():
                system.update(self.equation.matrix.values())
        return system

    @abstractmethod
    def pull_back(self, adjoints: Array, out: Array) -> None:
        """Take Σ F_mᵀ p off `out`, which has each coefficient's local dofs."""

    @abstractmethod
    def bend(self, adjoints: Array) -> Bend:
        """The second derivatives of −L at these adjoints."""

    @abstractmethod
    def _advance(self, stage: int, past: Array) -> Array:
        """The state of a stage."""

    @abstractmethod
    def _set(self, stage: int) -> None:
        """Give the forms all that A depends on."""

    @abstractmethod
    def _carry(self, stage: int, x: Array, *, transpose: bool = False) -> Array:
        """B x."""

    @abstractmethod
    def _sources(self, dm: Sequence[Array]) -> Array:
        """F_m ṁ of each stage."""
