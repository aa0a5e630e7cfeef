"""From the numbers, lists and functions in a load to values of the state's components."""

from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import together
from learnreg_fem._types import Array
from learnreg_fem.fem.state import Component, StateSpace


def by_component(state: StateSpace, values: Any) -> Iterator[tuple[Component, Any]]:
    """Each component that `values` speak of, with its number, function or UFL expression."""
    named = values if isinstance(values, Mapping) else {None: values}
    for name, value in named.items():
        components = state.select(name)
        count = len(components)
        if isinstance(value, ufl.core.expr.Expr) and value.ufl_shape:
            parts = [value[index] for index in np.ndindex(value.ufl_shape)]
        elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            parts = list(value)
        elif callable(value) and count > 1 and not isinstance(value, ufl.core.expr.Expr):
            parts = [_row(value, i, count) for i in range(count)]
        else:
            parts = [value] * count
        if len(parts) != count:
            raise InputError(f"{value!r} has {len(parts)} components. Give {count}.")
        yield from zip(components, parts, strict=True)


def interpolate(
    state: StateSpace,
    values: Any,
    what: str,
    where: Callable[[fem.FunctionSpace], Any] = lambda _: slice(None),
) -> Iterator[tuple[Component, Array]]:
    """Each component that `values` speak of, with the dofs that `where` picks in its space."""
    comm = state.dofs.comm
    # The components of an element like Raviart-Thomas share one space, and are set together.
    for _, pairs in groupby(by_component(state, values), lambda pair: id(pair[0].space)):
        components, parts = zip(*pairs, strict=True)
        first = components[0]
        dofs = where(first.space)
        if first.nodal:
            yield first, sample(comm, parts[-1], first.points[dofs], what)
        elif list(components) == state.select(first.field):
            yield first, _moments(first.space, parts, what)[dofs]
        else:
            raise InputError(f"{what} must give all components of {first.field!r} together.")


def sample(comm: MPI.Comm, value: Any, points: Array, what: str) -> Array:
    """A number or a function at this rank's `points`, of shape (n, 3)."""
    with together(comm):
        if isinstance(value, ufl.core.expr.Expr):
            raise InputError(f"{what} is a UFL expression. Give a function of coordinates.")
        if callable(value):
            value = value(points.T) if len(points) else 0.0
        return finite(value, (len(points),), what)


def finite(value: Any, shape: tuple[int, ...], what: str) -> Array:
    """`value` as an array of this `shape`, if it is one of finite numbers."""
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or give one number per point.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} is not finite everywhere. Correct it.")
    return array


def _moments(space: fem.FunctionSpace, parts: tuple[Any, ...], what: str) -> Array:
    function = fem.Function(space)
    function.interpolate(
        lambda x: np.array([sample(space.mesh.comm, part, x.T, what) for part in parts])
    )
    function.x.scatter_forward()
    return function.x.array.copy()


def _row(function: Any, row: int, count: int) -> Any:
    def component(x: Array) -> Array:
        rows = function(x)
        flat = np.isscalar(rows) or (isinstance(rows, np.ndarray) and rows.ndim != 2)
        if flat or len(rows) != count:
            raise InputError(f"a function must return {count} rows, one per component.")
        return rows[row]

    return component
