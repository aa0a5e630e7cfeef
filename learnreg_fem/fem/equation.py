"""The state equation F(y, m; v) = load(v): its forms, its factors and its solves."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import ConvergenceError, InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem import forms
from learnreg_fem.fem.assembly import MatrixAssembler, VectorAssembler
from learnreg_fem.fem.drive import BoundaryDrive, Drive
from learnreg_fem.fem.loads import DiscreteLoad, Load, LoadAssembler, storage
from learnreg_fem.fem.solvers.jacobian import System
from learnreg_fem.fem.solvers.newton import NonlinearSolver
from learnreg_fem.fem.solvers.options import Options
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.fem.state import StateSpace

# A solve that leaves more of the squared right-hand side than this has met a singular matrix.
_LEFT_OVER = 1e-8


class Equation:
    """The inside of a `Model`, which all its tasks share.

    The forms are written in the functions `y`, `m` and, for the adjoint, `p`. `matrix` assembles
    F_y, and `by_coefficient` each F_m that does not vanish. `current` is the one linearisation to
    which the factors belong.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        residual: Callable[..., ufl.Form],
        state: StateSpace,
        *,
        parameters: Mapping[str, fem.Constant | fem.Function],
        floating: bool,
        guess: Any,
        options: Options | None,
    ) -> None:
        self.space, self.domain, self.state = space, space.domain, state
        self._parameters, self._options = parameters, options
        self.discretize = LoadAssembler(self.domain, state, parameters)
        self._guess = self.discretize.interpolate(guess, "the guess")

        self.y, self.p = fem.Function(state.function_space), fem.Function(state.function_space)
        self.m = [fem.Function(space.function_space) for _ in space.names]
        test = ufl.TestFunction(state.function_space)
        form = forms.call(residual, "residual", {"y": self.y, "v": test}, space.names, self.m)
        forms.require_linear(form, test)
        self.residual = forms.in_unknowns(form, self.m, space.transforms)
        jacobian = forms.differentiate(self.residual, self.y)
        if jacobian.empty():
            raise InputError("The residual does not depend on the state y. Check its arguments.")
        self.is_linear = self.y not in jacobian.coefficients()
        inputs = (*jacobian.coefficients(), *jacobian.constants())
        self.loads_share_matrix = self.is_linear and not any(
            parameter is item for parameter in self._parameters.values() for item in inputs
        )
        self._is_homogeneous = self.is_linear and forms.vanishes(
            ufl.replace(self.residual, {self.y: ufl.zero(*self.y.ufl_shape)})
        )
        self._vector = VectorAssembler(self.residual)
        self.matrix = MatrixAssembler(jacobian)
        self.by_coefficient = [
            forms.assembler_for(forms.differentiate(self.residual, m)) for m in self.m
        ]
        self.drive: Drive = BoundaryDrive(
            self.domain,
            state,
            self.discretize,
            self.matrix,
            self.sample_jacobian,
            self._is_homogeneous,
            floating,
            options,
        )
        self.current: Any = None

    def prepare(self, load: Load) -> DiscreteLoad:
        """Assemble a load, and refuse it if it leaves the state undefined."""
        if not isinstance(load, Load):
            raise InputError(f"Give a Load, not {load!r}.")
        return self.drive.prepare(load)

    def solve(
        self, m: Array, loads: Sequence[DiscreteLoad], guesses: Sequence[Array] | None = None
    ) -> tuple[list[Array], list[System]]:
        """Each load's state, and the Jacobian factorised there."""
        self.current = None
        self.set_unknowns(m)
        states, jacobians = [], []
        for number, load in enumerate(loads):
            jacobian = self.drive.system(load, 0 if self.loads_share_matrix else number)
            if self.is_linear:
                self.set_state(load, load.lifting)
                if jacobian not in jacobians:
                    jacobian.update(self.matrix.values())
                states.append(self._solve_linear(load, jacobian))
            else:
                guess = None if guesses is None else guesses[number]
                states.append(self._solve_nonlinear(load, jacobian, guess))
            jacobians.append(jacobian)
        return states, jacobians

    def _solve_linear(self, load: DiscreteLoad, jacobian: System) -> Array:
        if self._is_homogeneous:
            rhs = load.force - jacobian.apply(load.lifting)
        else:
            rhs = -self.residual_at(load, load.lifting)
        step = jacobian.solve(rhs)
        # A direct solver answers even for a singular matrix, so check the answer.
        left, given = jacobian.restrict(jacobian.apply(step) - rhs), jacobian.restrict(rhs)
        # The dofs of a grip are not free, yet they carry force.
        given = np.where(jacobian.free, rhs, given)
        left, given = self.state.dofs.sum(np.array([left @ left, given @ given]))
        if not left <= _LEFT_OVER * given:
            raise ConvergenceError(
                f"Load {load.name!r}: the state solve did not converge. Check that Dirichlet data "
                "hold every part of the mesh, and that the bounds keep the coefficient positive."
            )
        return load.lifting + step

    def _solve_nonlinear(self, load: DiscreteLoad, jacobian: System, warm: Array | None) -> Array:
        def linearize(y: Array) -> None:
            self.set_state(load, y)
            jacobian.update(self.matrix.values())

        cold = load.lifting + jacobian.free * self._guess
        try:
            return self.newton.solve(
                lambda y: self.residual_at(load, y), linearize, jacobian, cold, warm
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"Load {load.name!r}: {error}") from None

    @cached_property
    def newton(self) -> NonlinearSolver:
        """The solver of all nonlinear states."""
        return NonlinearSolver(self.state.dofs, self._options)

    def residual_at(self, load: DiscreteLoad, y: Array) -> Array:
        """F less the load, on the owned dofs."""
        self.set_state(load, y)
        return self.state.dofs.collect(self._vector.vector()) - load.force

    def set_unknowns(self, m: Array) -> None:
        """Give the forms these coefficients."""
        for function, row in zip(self.m, algebra_of(self.space).extend(m), strict=True):
            function.x.array[:] = row

    def set_state(self, load: DiscreteLoad, y: Array) -> None:
        """Give the forms this state, and the parameters of its load."""
        self.y.x.array[:] = self.state.dofs.extend(y)
        self.discretize.set_parameters(load.parameters)

    def sample_jacobian(self, load: DiscreteLoad) -> Array:
        """The Jacobian at a random point, where no term vanishes by accident."""
        rng, space = np.random.default_rng(0), self.space
        inputs = [f.x.array for f in self.m] + [storage(p) for p in self._parameters.values()]
        saved = [array.copy() for array in inputs]
        step = 0.01 * (1 + abs(space.start)) * rng.uniform(0.5, 1, space.size)
        self.set_unknowns(space.start + np.where(space.start + step < space.upper, step, -step))
        y = np.where(load.lifting, load.lifting, self._guess)
        self.set_state(load, y + rng.uniform(0.01, 0.02, len(y)))
        for parameter in self._parameters.values():
            storage(parameter)[...] += 0.01 * (storage(parameter) == 0)
        values = self.matrix.values()
        for array, value in zip(inputs, saved, strict=True):
            array[...] = value
        if anywhere(self.domain.comm, not np.isfinite(values).all()):
            raise InputError(
                "The residual's derivative is not finite near the first guess of the state and "
                "the initial coefficient. Give the model another guess, or the space another "
                "initial value."
            )
        return values
