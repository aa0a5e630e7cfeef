"""A PDE in time, defined by its UFL residual."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.fem.solvers.options import Options
from learnreg_fem.fem.space import CoefficientSpace, Values
from learnreg_fem.fem.state import StateSpace, function_space
from learnreg_fem.fem.transient.equation import TransientEquation
from learnreg_fem.fem.transient.general import GeneralStretch
from learnreg_fem.fem.transient.invariant import InvariantStretch
from learnreg_fem.fem.transient.run import Run
from learnreg_fem.fem.transient.steps import RESOLUTION, checked_times
from learnreg_fem.fem.transient.stretch import Stretch


class TransientModel(Model):
    """The PDE residual(y, y_t, v, u₁, u₂, …) = load(v), where y_t is the time derivative of y.

    The state is `initial_state` at time zero, given like a Dirichlet value, or else zero. Any value
    of a `Load` may be a `Schedule`. Steps suit the times of the readings: they start short after
    each switch of a load, and there are `resolution` of them for each doubling of the time since.
    A state that keeps changing quickly by itself needs a fixed `step` instead.

    The other arguments are those of `Model`.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        residual: Callable[..., ufl.Form],
        *,
        initial_state: Any = None,
        resolution: int = RESOLUTION,
        step: float | None = None,
        state: Any = ("Lagrange", 1),
        fields: Sequence[str] | None = None,
        parameters: Mapping[str, fem.Constant | fem.Function] | None = None,
        floating: bool = False,
        petsc_options: Options | None = None,
        name: str = "custom",
    ) -> None:
        if not (isinstance(resolution, Integral) and resolution >= 1):
            raise InputError(f"resolution is {resolution!r}. Give a whole number from 1 on.")
        if not (step is None or (isinstance(step, Real) and 0 < step < np.inf)):
            raise InputError(f"step is {step!r}. Give a positive time, or leave it out.")
        self.space, self.domain, self.name = space, space.domain, name
        self.function_space = function_space(self.domain.mesh, state)
        self._equation = TransientEquation(
            space,
            residual,
            StateSpace(self.function_space, fields),
            parameters=dict(parameters or {}),
            initial=initial_state,
            resolution=resolution,
            step=step,
            floating=floating,
            options=petsc_options,
        )
        self.components = tuple(component.name for component in self._equation.state.components)

    def solve(  # type: ignore[override]
        self, coefficient: Values, load: Load, times: Sequence[float] | Array
    ) -> list[fem.Function]:
        """The state at each of `times`, for physical coefficient values."""
        equation, times = transient_equation_of(self), checked_times(times)
        run = equation.run(load, times)
        weights = run.steps.interpolation(times).tocsc()
        values = weights[:, :1] @ equation.initial[None]
        equation.begin(self.space.unknowns(coefficient))
        for stretch in stretches(equation, run, 1):
            values += weights[:, stretch.nodes] @ stretch.states[1::2]
        states = [fem.Function(self.function_space, name="state") for _ in times]
        for state, row in zip(states, values, strict=True):
            state.x.array[:] = row
        return states


def transient_equation_of(model: Model) -> TransientEquation:
    """Like `equation_of`, for a model that must be transient."""
    if not isinstance(equation := equation_of(model), TransientEquation):
        raise InputError(
            f"The model {model.name!r} is steady, so it has no readings in time. Use a "
            "TransientModel, such as models.transient_darcy or models.transient_heat."
        )
    return equation


def stretches(equation: TransientEquation, run: Run, runs: int) -> Iterator[Stretch]:
    """Solve a run: whole if so many `runs` fit into memory, or else a stretch at a time.

    Stretches are no shorter than the root of the number of steps, which needs the least memory.
    """
    kind = InvariantStretch if equation.is_invariant else GeneralStretch
    count, start = len(run.shifts), equation.initial
    length = 2 * max(equation.room() // (2 * runs * kind.SIZE), int(np.sqrt(count / kind.SIZE)), 1)
    for first in range(0, count, length):
        stretch = kind(equation, run, range(first, min(first + length, count)), start)
        start = stretch.states[-1].copy()
        yield stretch
