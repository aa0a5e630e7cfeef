"""One load over the steps chosen for it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import DiscreteLoad
from learnreg_fem.fem.transient.schedule import Schedule
from learnreg_fem.fem.transient.scheme import stages_of
from learnreg_fem.fem.transient.steps import Steps

type Part = tuple[Schedule | None, DiscreteLoad]


class Run:
    """The sum of `parts`, the first of them constant, with these scheduled `parameters`."""

    def __init__(
        self,
        comm: MPI.Comm,
        parts: Sequence[Part],
        parameters: Mapping[str, Schedule],
        steps: Steps,
    ) -> None:
        self.steps, self.constant = steps, parts[0][1]
        self.times, self.shifts = stages_of(steps)
        self._levels = np.column_stack(
            [
                schedule.at(self.times) if schedule else np.ones_like(self.times)
                for schedule, _ in parts
            ]
        )
        self._forces = np.array([part.force for _, part in parts])
        self._liftings = np.array([part.lifting for _, part in parts])
        self.is_lifted = anywhere(comm, self._liftings.any())
        self.parameter_levels = {name: each.at(self.times) for name, each in parameters.items()}

    def force(self, stage: int) -> Array:
        """The right-hand side at a stage."""
        return self._levels[stage] @ self._forces

    def lifting(self, stage: int) -> Array:
        """The Dirichlet values at a stage."""
        return self._levels[stage] @ self._liftings

    def load(self, stage: int) -> DiscreteLoad:
        """The whole load at a stage."""
        parameters = dict(self.constant.parameters)
        for name, levels in self.parameter_levels.items():
            parameters[name] = levels[stage] * parameters[name]
        force, lifting = self.force(stage), self.lifting(stage)
        return replace(self.constant, force=force, lifting=lifting, parameters=parameters)
