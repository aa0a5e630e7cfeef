"""Which of a model's material properties are known, and which are to be identified."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together
from learnreg_fem.fem.space import CoefficientSpace

# A number, a function of coordinates of shape (3, n), or a UFL expression.
type Property = float | Callable[..., Any] | ufl.core.expr.Expr


def properties(space: CoefficientSpace, **given: Property | None) -> Callable[..., list[Any]]:
    """A function from the coefficients of `space` to all properties, in the order `given`.

    The coefficients stand for those given as None: by name where the names match, else in order.
    """
    unknown = [name for name, value in given.items() if value is None]
    if len(unknown) != len(space.names):
        raise InputError(
            f"The coefficient space has {list(space.names)}, but the model is left to identify "
            f"{unknown}. Give the space one name for each, and a value to each known property."
        )
    fixed = {name: known(space, name, value) for name, value in given.items() if value is not None}
    for name in set(space.names) & fixed.keys():
        raise InputError(f"{name!r} is a coefficient of the space. Give it no value in the model.")
    unnamed = iter(name for name in unknown if name not in space.names)
    roles = [name if name in unknown else next(unnamed) for name in space.names]

    def assign(*coefficients: Any) -> list[Any]:
        values = fixed | dict(zip(roles, coefficients, strict=True))
        return [values[name] for name in given]

    return assign


def known(space: CoefficientSpace, name: str, value: Property) -> Any:
    """`value` as a term of a form. Numbers become constants, to reuse the compiled form."""
    mesh = space.domain.mesh
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if isinstance(value, Real) and np.isfinite(float(value)):
        return fem.Constant(mesh, float(value))
    if not callable(value):
        raise InputError(f"{name} is {value!r}. Give a finite number or a function of coordinates.")
    function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    with together(mesh.comm):
        function.x.array[:] = value(function.function_space.tabulate_dof_coordinates().T)
        if not np.isfinite(function.x.array).all():
            raise InputError(f"{name} is not finite everywhere. Correct it.")
    return function


def require_positive(**values: Property | None) -> None:
    """Raise if one of the `values` is a number that is not positive."""
    for name, value in values.items():
        if isinstance(value, Real) and not float(value) > 0:
            raise InputError(f"{name} is {value}. Give a positive number.")
