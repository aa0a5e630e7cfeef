"""What drives the PDE in one experiment, and its assembly into vectors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import VectorAssembler
from learnreg_fem.fem.domain import Domain, Group, GroupKey
from learnreg_fem.fem.points import locate
from learnreg_fem.fem.state import Component, StateSpace

type Constraints = frozenset[tuple[Group, Component]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Load:
    """The data of one experiment: residual(y, v) = ∫ source v dx + ∫ neumann v ds + Σ q v(x).

    A value is a number or a function of coordinates of shape (3, n). For a vector it is a list
    of these or one function with a row per component. It applies to the state's first field; a
    mapping such as `{"x": 0.0}` picks fields or components by name. `source` and `neumann` take
    UFL expressions too.

    `dirichlet` and `neumann` map groups to values; where groups meet, the later Dirichlet value
    holds. `point_sources` lists pairs (x, q). `parameters` sets those that the model declares.
    """

    source: Any = None
    dirichlet: Mapping[GroupKey, Any] = field(default_factory=dict)
    neumann: Mapping[GroupKey, Any] = field(default_factory=dict)
    point_sources: Sequence[tuple[Sequence[float], Any]] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    name: str = "load"


@dataclass(frozen=True, eq=False)
class DiscreteLoad:
    """A load as vectors of owned dofs: the right-hand side, and the Dirichlet values or zero."""

    name: str
    force: Array
    lifting: Array
    constraints: Constraints
    parameters: Mapping[str, Array]


class LoadAssembler:
    """Turns the loads of one model into vectors. Tasks that share a `Load` share those too."""

    def __init__(self, domain: Domain, state: StateSpace, parameters: Mapping[str, Any]) -> None:
        self._domain, self._state, self._parameters = domain, state, parameters
        self._defaults = {name: storage(value).copy() for name, value in parameters.items()}
        self._done: WeakKeyDictionary[Load, DiscreteLoad] = WeakKeyDictionary()
        self._forms: dict[tuple[Group | None, Component], VectorAssembler] = {}
        self._located: dict[tuple[Group, int], Array] = {}

    def __call__(self, load: Load) -> DiscreteLoad:
        if load not in self._done:
            try:
                lifting, constraints = self._dirichlet(load)
                self._done[load] = DiscreteLoad(
                    load.name, self._force(load), lifting, constraints, self._settings(load)
                )
            except InputError as error:
                raise InputError(f"Load {load.name!r}: {error}") from None
        return self._done[load]

    def fixed(self, constraints: Constraints) -> Array:
        """Which local dofs the constraints hold."""
        fixed = np.zeros(self._state.dofs.local, dtype=bool)
        for group, component in constraints:
            fixed[component.dofs[self._dofs_on(group, component.space)]] = True
        return fixed

    def _dirichlet(self, load: Load) -> tuple[Array, Constraints]:
        lifting, constraints = np.zeros(self._state.dofs.local), set()
        for key, values in load.dirichlet.items():
            group = self._domain.group(key)
            for component, value in self._by_component(values):
                dofs = self._dofs_on(group, component.space)
                if not anywhere(self._domain.comm, dofs.size):
                    raise InputError(
                        f"{component.name!r} has no dofs on {key!r}. Choose another group."
                    )
                what = f"the Dirichlet value on {key!r}"
                lifting[component.dofs[dofs]] = self._sample(value, component.points[dofs], what)
                constraints.add((group, component))
        return lifting[: self._state.dofs.owned], frozenset(constraints)

    def _force(self, load: Load) -> Array:
        force = np.zeros(self._state.dofs.local)
        if load.source is not None:
            force += self._integrate(load.source, None)
        for key, values in load.neumann.items():
            force += self._integrate(values, key)
        for point, values in load.point_sources:
            x = np.atleast_2d(point)
            places = locate(self._domain, x)
            for component, value in self._by_component(values):
                strength = self._sample(value, x, "a point source")
                force += self._state.evaluation([component], places).T @ strength
        return self._state.dofs.collect(force)

    def _integrate(self, values: Any, key: GroupKey | None) -> Array:
        domain = self._domain
        group = None if key is None else domain.group(key, domain.dimension - 1)
        measure = domain.dx() if key is None else domain.ds(key)
        test = ufl.TestFunction(self._state.function_space)
        force = np.zeros(self._state.dofs.local)
        for component, value in self._by_component(values):
            v = test[component.index] if test.ufl_shape else test
            if isinstance(value, ufl.core.expr.Expr):
                force += VectorAssembler(value * v * measure).vector()
            elif callable(value) or np.any(value != 0):
                density, points = self._density
                dofs = (
                    slice(None) if group is None else self._dofs_on(group, density.function_space)
                )
                what = "the source" if key is None else f"the Neumann value on {key!r}"
                density.x.array[:] = 0
                density.x.array[dofs] = self._sample(value, points[dofs], what)
                form = VectorAssembler(density * v * measure)
                force += self._forms.setdefault((group, component), form).vector()
        if anywhere(domain.comm, not np.isfinite(force).all()):
            raise InputError("a source or Neumann expression is not finite. Correct it.")
        return force

    @cached_property
    def _density(self) -> tuple[fem.Function, Array]:
        """Holds sources, one degree above the state, so that they do not limit its accuracy."""
        degree = 1 + max(c.space.ufl_element().degree for c in self._state.components)
        space = fem.functionspace(self._domain.mesh, ("Lagrange", max(degree, 2)))
        return fem.Function(space), space.tabulate_dof_coordinates()

    def _settings(self, load: Load) -> dict[str, Array]:
        settings = dict(self._defaults)
        for name, value in load.parameters.items():
            if name not in settings:
                known = suggest(name, settings) if settings else "It has none."
                raise InputError(f"the model has no parameter {name!r}. {known}")
            target = self._parameters[name]
            with together(self._domain.comm):
                if callable(value) and isinstance(target, fem.Function):
                    value = np.transpose(value(target.function_space.tabulate_dof_coordinates().T))
                    value = value.ravel()
                settings[name] = _finite(value, settings[name].shape, f"the parameter {name!r}")
        return settings

    def _by_component(self, values: Any) -> Iterator[tuple[Component, Any]]:
        named = values if isinstance(values, Mapping) else {None: values}
        for name, value in named.items():
            components = self._state.select(name)
            count = len(components)
            if isinstance(value, ufl.core.expr.Expr):
                parts = list(value) if value.ufl_shape else [value] * count
            elif callable(value):
                parts = [value] if count == 1 else [_row(value, i, count) for i in range(count)]
            else:
                parts = [value] * count if np.isscalar(value) else list(value)
            if len(parts) != count:
                raise InputError(f"{value!r} has {len(parts)} components. Give {count}.")
            yield from zip(components, parts, strict=True)

    def _sample(self, value: Any, points: Array, what: str) -> Array:
        with together(self._domain.comm):
            if isinstance(value, ufl.core.expr.Expr):
                raise InputError(f"{what} is a UFL expression. Give a function of coordinates.")
            if callable(value):
                value = value(points.T) if len(points) else 0.0
            return _finite(value, (len(points),), what)

    def _dofs_on(self, group: Group, space: fem.FunctionSpace) -> Array:
        key = (group, id(space))
        if key not in self._located:
            self._domain.mesh.topology.create_connectivity(group.dimension, self._domain.dimension)
            dofs = fem.locate_dofs_topological(space, group.dimension, group.entities)
            self._located[key] = dofs
        return self._located[key]


def storage(parameter: fem.Constant | fem.Function) -> Array:
    """The array that holds a parameter's value."""
    return parameter.value if isinstance(parameter, fem.Constant) else parameter.x.array


def _row(function: Any, row: int, count: int) -> Any:
    def component(x: Array) -> Array:
        rows = function(x)
        if len(rows) != count or (isinstance(rows, np.ndarray) and rows.ndim != 2):
            raise InputError(f"a function must return {count} rows, one per component.")
        return rows[row]

    return component


def _finite(value: Any, shape: tuple[int, ...], what: str) -> Array:
    try:
        array = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or give one number per point.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} is not finite everywhere. Correct it.")
    return array
