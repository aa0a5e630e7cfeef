"""How loads enter a state equation, and which linear system then solves it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.loads import Constraints, DiscreteLoad, Load, LoadAssembler
from learnreg_fem.fem.solvers.grips import GrippedJacobian
from learnreg_fem.fem.solvers.jacobian import Jacobian, System
from learnreg_fem.fem.solvers.options import Options
from learnreg_fem.fem.solvers.pieces import Pieces
from learnreg_fem.fem.state import StateSpace
from learnreg_fem.mesh.domain import Domain

# The net force that a floating state may be left with. Quadrature leaves less, a mistake more.
_IMBALANCE = 0.05


class Drive(Protocol):
    """Dirichlet and Neumann data are one way to drive a model, and electrodes another."""

    def prepare(self, load: Load) -> DiscreteLoad:
        """Assemble a load, and refuse it if it leaves the state undefined."""

    def system(self, load: DiscreteLoad, slot: int) -> System:
        """The load's linear system. Loads in one `slot` have the same matrix."""


@dataclass
class BoundaryDrive:
    """Sources, with Dirichlet and Neumann data. `sample` gives `matrix` at a generic point."""

    domain: Domain
    state: StateSpace
    discretize: LoadAssembler
    matrix: MatrixAssembler
    sample: Callable[[DiscreteLoad], Array]
    is_homogeneous: bool
    floating: bool
    options: Options | None
    _systems: dict[tuple[Constraints, int], Jacobian] = field(default_factory=dict)

    def prepare(self, load: Load) -> DiscreteLoad:
        discrete = self.discretize(load)
        try:
            nullspace = self.system(discrete, 0).nullspace
        except InputError as error:
            raise InputError(f"Load {load.name!r}: {error}") from None
        if (
            nullspace
            and self.is_homogeneous
            and (net := nullspace.imbalance(discrete.force)) > _IMBALANCE
        ):
            raise InputError(
                f"Load {load.name!r}: with no Dirichlet data, sources and Neumann data must cancel,"
                f" but {net:.0%} of them remains. Balance them, or give Dirichlet data."
            )
        return discrete

    def system(self, load: DiscreteLoad, slot: int) -> Jacobian:
        key = (load.constraints, slot)
        if key not in self._systems:
            values, fixed = self.sample(load), self.discretize.fixed(load.constraints)
            self._pieces.require_held(self.matrix.pattern.matrix(values), fixed)
            grips = self.discretize.grips(load.constraints)
            make = partial(GrippedJacobian, grips=grips) if grips else Jacobian
            self._systems[key] = make(
                self.state,
                self.matrix.pattern,
                values,
                fixed,
                self.state.rigid_modes(self.domain.bounding_box.mean(axis=0)),
                floating=self.floating,
                options=self.options,
            )
        return self._systems[key]

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.state)
