"""A steady PDE, defined by its UFL residual, and its forward solve."""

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
from learnreg_fem.fem.loads import Constraints, DiscreteLoad, Load, LoadAssembler, storage
from learnreg_fem.fem.solvers.jacobian import Jacobian
from learnreg_fem.fem.solvers.linear import Options
from learnreg_fem.fem.solvers.newton import NonlinearSolver
from learnreg_fem.fem.space import CoefficientSpace, Values
from learnreg_fem.fem.state import StateSpace, function_space


class Model:
    """The PDE residual(y, v, u₁, u₂, …) = load(v) for all v, with the coefficients of `space`.

    `state` is the function space of y, or its element: scalar, vector or mixed, with the parts
    of a mixed one named by `fields`. The coefficients arrive in physical units. The residual may
    be nonlinear and non-symmetric.

    `parameters` names constants or functions in the residual that a `Load` may set. With
    `floating`, a state that no Dirichlet data hold has zero mean and no rigid motion.
    Newton's method starts at `guess`, given like a Dirichlet value, or else at zero.
    `petsc_options` go to the linear solver and to SNES. `name` is recorded in regularizer files.

    All tasks share the model's forms and factors; they keep only vectors.
    """

    def __init__(
        self,
        space: CoefficientSpace,
        residual: Callable[..., ufl.Form],
        *,
        state: Any = ("Lagrange", 1),
        fields: Sequence[str] | None = None,
        parameters: Mapping[str, fem.Constant | fem.Function] | None = None,
        floating: bool = False,
        guess: Any = None,
        petsc_options: Options | None = None,
        name: str = "custom",
    ) -> None:
        self.space, self.domain, self.name = space, space.domain, name
        state = function_space(self.domain.mesh, state)
        self.function_space: fem.FunctionSpace = state
        self._state = StateSpace(state, fields)
        self.components = tuple(component.name for component in self._state.components)
        self._parameters = dict(parameters or {})
        self._floating, self._options = floating, petsc_options
        self._discretize = LoadAssembler(self.domain, self._state, self._parameters)
        self._guess = self._discretize.interpolate(guess, "the guess")

        self._y, self._p = fem.Function(state), fem.Function(state)
        self._m = [fem.Function(space.function_space) for _ in space.names]
        test = ufl.TestFunction(state)
        form = forms.call(residual, "residual", {"y": self._y, "v": test}, space.names, self._m)
        forms.require_linear(form, test)
        self._residual = forms.in_unknowns(form, self._m, space.transforms)
        jacobian = forms.differentiate(self._residual, self._y)
        if jacobian.empty():
            raise InputError("The residual does not depend on the state y. Check its arguments.")
        self._is_linear = self._y not in jacobian.coefficients()
        inputs = (*jacobian.coefficients(), *jacobian.constants())
        self._loads_share_matrix = self._is_linear and not any(
            parameter is item for parameter in self._parameters.values() for item in inputs
        )
        self._is_homogeneous = self._is_linear and forms.vanishes(
            ufl.replace(self._residual, {self._y: ufl.zero(*self._y.ufl_shape)})
        )
        self._vector = VectorAssembler(self._residual)
        self._matrix = MatrixAssembler(jacobian)
        self._by_coefficient = [
            forms.assembler_for(forms.differentiate(self._residual, m)) for m in self._m
        ]
        self._jacobians: dict[tuple[Constraints, int], Jacobian] = {}
        # The one linearisation to which the factors belong.
        self._current: Any = None

    def solve(self, coefficient: Values, load: Load) -> fem.Function:
        """The state for physical coefficient values, given as to `CoefficientSpace.unknowns`."""
        (y,), _ = self._solve(self.space.unknowns(coefficient), [self._prepare(load)])
        state = fem.Function(self.function_space, name="state")
        state.x.array[:] = self._state.dofs.extend(y)
        return state

    def _prepare(self, load: Load) -> DiscreteLoad:
        """Assemble a load, and refuse it if it leaves the state undefined."""
        if not isinstance(load, Load):
            raise InputError(f"Give a Load, not {load!r}.")
        discrete = self._discretize(load)
        try:
            nullspace = self._jacobian(discrete, 0).nullspace
        except InputError as error:
            raise InputError(f"Load {load.name!r}: {error}") from None
        if (
            nullspace
            and self._is_homogeneous
            and (net := nullspace.imbalance(discrete.force)) > 0.05
        ):
            raise InputError(
                f"Load {load.name!r}: with no Dirichlet data, sources and Neumann data must cancel,"
                f" but {net:.0%} of them remains. Balance them, or give Dirichlet data."
            )
        return discrete

    def _solve(
        self, m: Array, loads: Sequence[DiscreteLoad], guesses: Sequence[Array] | None = None
    ) -> tuple[list[Array], list[Jacobian]]:
        """Each load's state, and the Jacobian factorised there."""
        self._current = None
        self._set_unknowns(m)
        states, jacobians = [], []
        for number, load in enumerate(loads):
            jacobian = self._jacobian(load, 0 if self._loads_share_matrix else number)
            if self._is_linear:
                self._set_state(load, load.lifting)
                if jacobian not in jacobians:
                    jacobian.update(self._matrix.values())
                states.append(self._solve_linear(load, jacobian))
            else:
                guess = None if guesses is None else guesses[number]
                states.append(self._solve_nonlinear(load, jacobian, guess))
            jacobians.append(jacobian)
        return states, jacobians

    def _solve_linear(self, load: DiscreteLoad, jacobian: Jacobian) -> Array:
        if self._is_homogeneous:
            rhs = load.force - jacobian.apply(load.lifting)
        else:
            rhs = -self._residual_at(load, load.lifting)
        step = jacobian.solve(rhs)
        # A direct solver answers even for a singular matrix, so check the answer.
        left, given = jacobian.restrict(jacobian.apply(step) - rhs), jacobian.free * rhs
        left, given = self._state.dofs.sum(np.array([left @ left, given @ given]))
        if not left <= 1e-8 * given:
            raise ConvergenceError(
                f"Load {load.name!r}: the state solve did not converge. Check that Dirichlet data "
                "hold every part of the mesh, and that the bounds keep the coefficient positive."
            )
        return load.lifting + step

    def _solve_nonlinear(self, load: DiscreteLoad, jacobian: Jacobian, warm: Array | None) -> Array:
        def linearize(y: Array) -> None:
            self._set_state(load, y)
            jacobian.update(self._matrix.values())

        cold = load.lifting + jacobian.free * self._guess
        try:
            return self._newton.solve(
                lambda y: self._residual_at(load, y), linearize, jacobian, cold, warm
            )
        except ConvergenceError as error:
            raise ConvergenceError(f"Load {load.name!r}: {error}") from None

    @cached_property
    def _newton(self) -> NonlinearSolver:
        return NonlinearSolver(self._state.dofs, self._options)

    def _residual_at(self, load: DiscreteLoad, y: Array) -> Array:
        self._set_state(load, y)
        return self._state.dofs.collect(self._vector.vector()) - load.force

    def _set_unknowns(self, m: Array) -> None:
        for function, row in zip(self._m, self.space._extend(m), strict=True):
            function.x.array[:] = row

    def _set_state(self, load: DiscreteLoad, y: Array) -> None:
        self._y.x.array[:] = self._state.dofs.extend(y)
        self._discretize.set_parameters(load.parameters)

    def _jacobian(self, load: DiscreteLoad, slot: int) -> Jacobian:
        key = (load.constraints, slot)
        if key not in self._jacobians:
            self._jacobians[key] = Jacobian(
                self._state,
                self._matrix.pattern,
                self._sample_jacobian(load),
                self._discretize.fixed(load.constraints),
                self._state.rigid_modes(self.domain.bounding_box.mean(axis=0)),
                floating=self._floating,
                options=self._options,
            )
        return self._jacobians[key]

    def _sample_jacobian(self, load: DiscreteLoad) -> Array:
        """The Jacobian at a random point, where no term vanishes by accident."""
        rng, space = np.random.default_rng(0), self.space
        inputs = [f.x.array for f in self._m] + [storage(p) for p in self._parameters.values()]
        saved = [array.copy() for array in inputs]
        step = 0.01 * (1 + abs(space.start)) * rng.uniform(0.5, 1, space.size)
        self._set_unknowns(space.start + np.where(space.start + step < space.upper, step, -step))
        y = np.where(load.lifting, load.lifting, self._guess)
        self._set_state(load, y + rng.uniform(0.01, 0.02, len(y)))
        for parameter in self._parameters.values():
            storage(parameter)[...] += 0.01 * (storage(parameter) == 0)
        values = self._matrix.values()
        for array, value in zip(inputs, saved, strict=True):
            array[...] = value
        if anywhere(self.domain.comm, not np.isfinite(values).all()):
            raise InputError(
                "The residual's derivative is not finite near the first guess of the state and "
                "the initial coefficient. Give the model another guess, or the space another "
                "initial value."
            )
        return values
