"""A steady PDE, defined by its UFL residual, and its forward solve."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError
from learnreg_fem.fem.equation import Equation
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.solvers.options import Options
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
        self.function_space: fem.FunctionSpace = function_space(self.domain.mesh, state)
        self._equation = Equation(
            space,
            residual,
            StateSpace(self.function_space, fields),
            parameters=dict(parameters or {}),
            floating=floating,
            guess=guess,
            options=petsc_options,
        )
        self.components = tuple(component.name for component in self._equation.state.components)

    def solve(self, coefficient: Values, load: Load) -> fem.Function:
        """The state for physical coefficient values, given as to `CoefficientSpace.unknowns`."""
        equation = self._equation
        (y,), _ = equation.solve(self.space.unknowns(coefficient), [equation.prepare(load)])
        state = fem.Function(self.function_space, name="state")
        state.x.array[:] = equation.state.dofs.extend(y)
        return state


def equation_of(model: Model) -> Equation:
    """The side of a model that observations and misfits use."""
    if not isinstance(model, Model):
        raise InputError(f"Give a Model, not {model!r}.")
    return model._equation  # noqa: SLF001
