"""Cell means of any expression in the state and the coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from ufl.algorithms import extract_arguments

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem import forms
from learnreg_fem.fem.assembly import VectorAssembler
from learnreg_fem.fem.dofs import Dofs, node_keys
from learnreg_fem.fem.equation import Equation
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.misfit.observations.base import Observation
from learnreg_fem.misfit.probe import Probe, Reading


class QuantityObservation(Observation):
    """The mean over each cell of `quantity(y, u₁, …)`, any scalar or vector UFL expression.

    It may be nonlinear, like the power density u|∇y|². Readings are compared in L².
    """

    kind = "quantity"

    def __init__(self, model: Model, quantity: Callable[..., Any]) -> None:
        super().__init__(model, _CellMeans(equation_of(model), quantity))


class _CellMeans(Probe):
    def __init__(self, equation: Equation, quantity: Callable[..., Any]) -> None:
        mesh, names = equation.domain.mesh, equation.space.names
        expression = forms.call(quantity, "quantity", {"y": equation.y}, names, equation.m)
        if not isinstance(expression, ufl.core.expr.Expr) or len(expression.ufl_shape) > 1:
            raise InputError("The quantity must be a scalar or vector UFL expression.")
        if extract_arguments(expression):
            raise InputError("The quantity must not hold a test or trial function. Remove it.")
        count = expression.ufl_shape[0] if expression.ufl_shape else 1
        components = tuple("xyz"[:count] if 1 < count <= 3 else map(str, range(count)))
        cells = fem.functionspace(mesh, ("DG", 0))
        owned = Dofs(cells).owned
        points = cells.tabulate_dof_coordinates()[:owned, : mesh.geometry.dim]
        super().__init__(equation, components, points, node_keys(cells), equation.domain.comm)
        volumes = VectorAssembler(ufl.TestFunction(cells) * ufl.dx).vector()[:owned]
        self._volumes = np.tile(volumes, count)

        space = fem.functionspace(mesh, ("DG", 0, expression.ufl_shape))
        self._multiplier = fem.Function(space)
        # From integrals, cell by cell, to means, component by component.
        order = np.arange(owned * count).reshape(owned, count).T.ravel()
        shape = (owned * count, Dofs(space).local)
        self._means = sparse.csr_array((1 / self._volumes, (np.arange(len(order)), order)), shape)
        form = ufl.inner(expression, ufl.TestFunction(space)) * ufl.dx
        self._form = forms.in_unknowns(form, equation.m, equation.space.transforms)
        self._integrals = VectorAssembler(self._form)
        self._derivatives = [
            forms.assembler_for(forms.differentiate(self._form, f))
            for f in (equation.y, *equation.m)
        ]
        if self._derivatives[0] is None:
            raise InputError("The quantity does not depend on the state y. Check its arguments.")

    def read(self) -> Reading:
        by_state, *by_coefficient = (
            None if block is None else self._means @ block.matrix() for block in self._derivatives
        )
        assert by_state is not None
        return Reading(self._means @ self._integrals.vector(), by_state, by_state.T, by_coefficient)

    def weigh(self, residual: Array) -> Array:
        return self._volumes * residual

    def set_multiplier(self, weighted: Array) -> None:
        self._multiplier.x.array[:] = self._means.T @ weighted

    def lagrangian(self) -> ufl.Form:
        return super().lagrangian() + ufl.action(self._form, self._multiplier)
