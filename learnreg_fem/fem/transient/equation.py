"""The equation F(y, ẏ, m; v) = load(v), as the steady equation of one implicit stage."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem import forms
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.equation import Equation
from learnreg_fem.fem.loads import Constraints, DiscreteLoad, Load
from learnreg_fem.fem.solvers.jacobian import System
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.fem.state import StateSpace
from learnreg_fem.fem.transient.neighbours import Neighbours
from learnreg_fem.fem.transient.run import Part, Run
from learnreg_fem.fem.transient.schedule import Schedule, schedules_of, split
from learnreg_fem.fem.transient.steps import choose_steps

# The numbers that a rank keeps of the stages' states and matrices (400 MB), and again of factors.
ROOM = 50_000_000
# About the numbers for each dof in a matrix with its factors.
_FACTOR_SIZE = 150
# So many step lengths, enough for seven decades, keep their factors whatever room they take.
_LENGTHS_KEPT = 32
# Each solver is a handful of PETSc objects, and under MUMPS a communicator.
_MOST_FACTORS = 256


class TransientEquation(Equation):
    """The inside of a `TransientModel`. Its forms have `shift` · (y − `past`) in place of ẏ.

    `by_past` assembles their derivative in `past`. If `is_invariant`, the equation is
    M(m) ẏ + K(m) y + b = load, and `in_mass` and `in_stiffness` say which coefficients each holds.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        residual: Callable[..., ufl.Form],
        state: StateSpace,
        *,
        parameters: Mapping[str, fem.Constant | fem.Function],
        initial: Any,
        resolution: int,
        step: float | None,
        **options: Any,
    ) -> None:
        self.dofs, self.parameters = state.dofs, parameters
        self.resolution, self._step = resolution, step
        self.past, self.shift = (
            fem.Function(state.function_space),
            fem.Constant(space.domain.mesh, 1.0),
        )

        def stage(y: Any, v: Any, *m: Any) -> ufl.Form:
            rate = fem.Function(state.function_space)
            form = forms.call(residual, "residual", {"y": y, "y_t": rate, "v": v}, space.names, m)
            forms.require_linear(form, v)
            self._classify(form, y, rate)
            return ufl.replace(form, {rate: self.shift * (y - self.past)})

        super().__init__(space, stage, state, parameters=parameters, guess=initial, **options)
        self.initial = self.dofs.extend(self.discretize.interpolate(initial, "the initial state"))
        self.by_past = MatrixAssembler(forms.differentiate(self.residual, self.past))
        # What belongs to the present coefficient, under any key.
        self.memo: dict[Hashable, Any] = {}
        self._slots: dict[Constraints, OrderedDict[Hashable, int]] = {}
        self._samples: dict[Constraints, Array] = {}

    def _classify(self, form: ufl.Form, y: fem.Function, rate: fem.Function) -> None:
        stiffness, mass = (_inputs(forms.differentiate(form, f)) for f in (y, rate))
        if forms.differentiate(form, rate).empty():
            raise InputError(
                "The residual does not depend on the time derivative y_t. Check its arguments, "
                "or use a steady Model."
            )
        rest = ufl.replace(form, {f: ufl.zero(*y.ufl_shape) for f in (y, rate)})
        rest = set() if forms.vanishes(rest) else _inputs(rest)
        m, parameters = set(map(id, self.m)), set(map(id, self.parameters.values()))
        self._has_constant_matrix = not {id(y), id(rate)} & (stiffness | mass)
        self._in_matrix = {n for n, p in self.parameters.items() if id(p) in stiffness | mass}
        self.is_invariant = self._has_constant_matrix and not (
            rest & m or parameters & _inputs(form)
        )
        self.in_stiffness = [i for i, f in enumerate(self.m) if id(f) in stiffness]
        self.in_mass = [i for i, f in enumerate(self.m) if id(f) in mass]

    def prepare(self, load: Load) -> DiscreteLoad:
        return self._parts(load)[0][1]

    def solve(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "The model is transient, so its readings need times. Use a CurveObservation, or wrap "
            "this observation in a FrameObservation."
        )

    def run(self, load: Load, times: Array) -> Run:
        """`load` on steps that suit readings at `times`."""
        parts = self._parts(load)
        steps = choose_steps(times, schedules_of(load), self.resolution, self._step)
        return Run(self.dofs.comm, parts, _scheduled(load), steps)

    def begin(self, m: Array) -> None:
        """Move to the unknowns `m`. All factors are void, and so is the `current` point."""
        self.current = None
        self.set_unknowns(m)
        self.memo.clear()
        self._slots.clear()

    def set_stage(self, load: DiscreteLoad, shift: float, y: Array, past: Array) -> None:
        """Give the forms a stage's values, on the local dofs."""
        self.y.x.array[:], self.past.x.array[:], self.shift.value = y, past, shift
        self.discretize.set_parameters(load.parameters)

    def system(self, run: Run, stage: int) -> tuple[System, bool]:
        """The system of a stage, and whether it is yet to be factorised.

        Stages with one matrix share it. Once there is no room, the longest unused makes way.
        """
        shared = self._has_constant_matrix and not self._in_matrix & run.parameter_levels.keys()
        key = (bool(self._in_matrix) and run, run.shifts[stage]) if shared else (run, stage)
        slots = self._slots.setdefault(run.constant.constraints, OrderedDict())
        if is_new := key not in slots:
            room = min(self.room() // _FACTOR_SIZE, _MOST_FACTORS)
            is_full = len(slots) >= max(room, _LENGTHS_KEPT if shared else 1)
            slots[key] = slots.popitem(last=False)[1] if is_full else len(slots)
        slots.move_to_end(key)
        return self.drive.system(run.constant, slots[key]), is_new

    def room(self) -> int:
        """How many states fit into `ROOM`. It is the same on all ranks."""
        return ROOM * self.dofs.comm.size // self.dofs.total

    def sample_jacobian(self, load: DiscreteLoad) -> Array:
        """The Jacobian at a shift where neither M nor K hides the other's structure."""
        if load.constraints not in self._samples:
            self.past.x.array[:], self.shift.value = self.initial, 0.0
            stiffness, self.shift.value = super().sample_jacobian(load), 1.0
            mass = super().sample_jacobian(load) - stiffness
            sizes = self.dofs.sum(np.array([abs(stiffness).sum(), abs(mass).sum()]))
            self.shift.value = sizes[0] / sizes[1] if sizes.all() else 1.0
            self._samples[load.constraints] = super().sample_jacobian(load)
        return self._samples[load.constraints]

    @cached_property
    def neighbours(self) -> Neighbours:
        """The pairs of dofs that M or K couples."""
        return Neighbours(self.matrix.pattern)

    @cached_property
    def second(self) -> dict[tuple[int, int], MatrixAssembler]:
        """The upper blocks of the Hessian of pᵀF in (y, past, m₁, m₂, …) that do not vanish."""
        lagrangian, variables = ufl.action(self.residual, self.p), [self.y, self.past, *self.m]
        blocks = {
            (i, j): forms.differentiate(forms.differentiate(lagrangian, variables[i]), variables[j])
            for j in range(len(variables))
            for i in range(j + 1)
        }
        return {key: MatrixAssembler(form) for key, form in blocks.items() if not form.empty()}

    def _parts(self, load: Load) -> list[Part]:
        if not isinstance(load, Load):
            raise InputError(f"Give a Load, not {load!r}.")
        parts = list(split(load))
        assembled = [(schedule, Equation.prepare(self, part)) for schedule, part in parts]
        # A load is assembled once, so it would keep the parameter's first value.
        values = [value for _, part in parts for value in (part.source, *part.neumann.values())]
        used = {
            i for value in values if isinstance(value, ufl.core.expr.Expr) for i in _inputs(value)
        }
        for name in _scheduled(load):
            if id(self.parameters[name]) in used:
                raise InputError(
                    f"Load {load.name!r}: its source or Neumann data hold {name!r}, which varies "
                    "in time. Move that term into the residual."
                )
        return assembled


def _scheduled(load: Load) -> dict[str, Schedule]:
    return {name: value for name, value in load.parameters.items() if isinstance(value, Schedule)}


def _inputs(expression: Any) -> set[int]:
    """The identities of the functions and constants in a form or an expression."""
    return {
        id(f) for kind in (ufl.Coefficient, ufl.Constant) for f in extract_type(expression, kind)
    }
