"""What drives the PDE in one experiment, and its assembly into vectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import ufl
from dolfinx import fem

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem import sampling
from learnreg_fem.fem.assembly import VectorAssembler
from learnreg_fem.fem.state import Component, StateSpace
from learnreg_fem.mesh.domain import Domain, Group, GroupKey, require_outer
from learnreg_fem.mesh.points import in_space, locate


class Hold(NamedTuple):
    """A component that is prescribed on a group: wholly, or in a `grip` up to a common shift."""

    group: Group
    component: Component
    grip: bool = False


type Constraints = frozenset[Hold]


@dataclass(frozen=True, eq=False, kw_only=True)
class Load:
    """The data of one experiment: residual(y, v) = ∫ source v dx + ∫ neumann v ds + Σ q v(x).

    A value is a number or a function of coordinates of shape (3, n). For a vector it is a list
    of these or one function with a row per component. It applies to the state's first field; a
    mapping such as `{"x": 0.0}` picks fields or components by name. `source` and `neumann` take
    UFL expressions too.

    `dirichlet` and `neumann` map groups to values; where groups meet, the later Dirichlet value
    holds. `point_sources` lists pairs (x, q). `parameters` sets those that the model declares.

    `grip` maps groups to total forces. Such a group moves as one, without turning; a function as
    its Dirichlet value gives it that shape, plus the common shift.
    """

    source: Any = None
    dirichlet: Mapping[GroupKey, Any] = field(default_factory=dict)
    neumann: Mapping[GroupKey, Any] = field(default_factory=dict)
    grip: Mapping[GroupKey, Any] = field(default_factory=dict)
    point_sources: Sequence[tuple[Sequence[float], Any]] = ()
    parameters: Mapping[str, Any] = field(default_factory=dict)
    name: str = "load"

    def __post_init__(self) -> None:
        for key in ("dirichlet", "neumann", "grip", "parameters"):
            if not isinstance(value := getattr(self, key), Mapping):
                example = "name" if key == "parameters" else "boundary"
                raise InputError(f"{key} is {value!r}. Give a mapping like {{{example!r}: 1.0}}.")
        for pair in self.point_sources:
            if not isinstance(pair, Sequence) or len(pair) != 2:
                raise InputError(f"The point source {pair!r} is not a pair (position, strength).")


@dataclass(frozen=True, eq=False)
class DiscreteLoad:
    """A load as vectors of owned dofs: the right-hand side, and the Dirichlet values or zero."""

    name: str
    force: Array
    lifting: Array
    constraints: Constraints
    parameters: Mapping[str, Array]


class LoadAssembler:
    """Turns the loads of one model into vectors. Tasks that share a `Load` share those too.

    A model whose residual carries a `thickness` sets it, so that it weighs sources and Neumann
    data too.
    """

    def __init__(self, domain: Domain, state: StateSpace, parameters: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            if not isinstance(value, fem.Constant | fem.Function):
                raise InputError(
                    f"The parameter {name!r} is {value!r}. Give the dolfinx.fem.Constant or "
                    "Function that the residual uses."
                )
        self._domain, self._state, self._parameters = domain, state, parameters
        self.thickness: Any = 1
        self._defaults = {name: storage(value).copy() for name, value in parameters.items()}
        self._done: WeakKeyDictionary[Load, DiscreteLoad] = WeakKeyDictionary()
        self._forms: dict[tuple[Group | None, Component], VectorAssembler] = {}
        self._located: dict[tuple[Group, int], Array] = {}

    def __call__(self, load: Load) -> DiscreteLoad:
        if load not in self._done:
            try:
                lifting, constraints = self._dirichlet(load)
                pull, constraints = self._grips(load, lifting, constraints)
                # A source in UFL may hold parameters too.
                self.set_parameters(settings := self._settings(load))
                self._done[load] = DiscreteLoad(
                    load.name, self._force(load) + pull, lifting, constraints, settings
                )
            except InputError as error:
                raise InputError(f"Load {load.name!r}: {error}") from None
        return self._done[load]

    def fixed(self, constraints: Constraints) -> Array:
        """Which local dofs the constraints hold."""
        fixed = np.zeros(self._state.dofs.local, dtype=bool)
        for group, component, _ in constraints:
            fixed[component.dofs[self._dofs_on(group, component.space)]] = True
        return fixed

    def grips(self, constraints: Constraints) -> list[Array]:
        """Which of those dofs move as one, for each grip, in the same order on every rank."""
        holds = [hold for hold in constraints if hold.grip]
        holds.sort(key=lambda hold: (hold.group.dimension, hold.group.tag, hold.component.index))
        return [self.fixed(frozenset([hold])) for hold in holds]

    def set_parameters(self, settings: Mapping[str, Array]) -> None:
        """Give the model's parameters one load's values."""
        for name, value in settings.items():
            storage(self._parameters[name])[...] = value

    def interpolate(self, values: Any, what: str) -> Array:
        """The owned dofs of the state with these `values`, and zero where they give none."""
        state = np.zeros(self._state.dofs.local)
        if values is not None:
            for component, dofs in sampling.interpolate(self._state, values, what):
                state[component.dofs] = dofs
        return state[: self._state.dofs.owned]

    def _dirichlet(self, load: Load) -> tuple[Array, Constraints]:
        lifting, constraints = np.zeros(self._state.dofs.local), set()
        for key, values in load.dirichlet.items():
            group = self._domain.group(key)
            what, where = f"the Dirichlet value on {key!r}", partial(self._dofs_on, group)
            for component, value in sampling.interpolate(self._state, values, what, where):
                dofs = where(component.space)
                if not anywhere(self._domain.comm, dofs.size):
                    raise InputError(
                        f"{component.name!r} has no dofs on {key!r}. Choose another group, or "
                        "impose the value weakly in the residual."
                    )
                lifting[component.dofs[dofs]] = value
                constraints.add(Hold(group, component))
        return lifting[: self._state.dofs.owned], frozenset(constraints)

    def _grips(self, load: Load, lifting: Array, held: Constraints) -> tuple[Array, Constraints]:
        """The grips' forces, each spread over its owned dofs, and the constraints with them."""
        dofs, force = self._state.dofs, np.zeros(self._state.dofs.owned)
        for key, values in load.grip.items():
            group = self._domain.group(key)
            for component, value in sampling.by_component(self._state, values):
                total = sampling.finite(value, (), f"the force of the grip {key!r}")
                own, others = Hold(group, component), held - {Hold(group, component)}
                on = self.fixed(frozenset([own]))[: dofs.owned]
                if not component.nodal or not anywhere(dofs.comm, on.any()):
                    raise InputError(f"{component.name!r} has no nodes on {key!r} to grip.")
                shape = np.concatenate(dofs.comm.allgather(lifting[on]))
                gripped = np.any([np.zeros(dofs.local), *self.grips(others)], axis=0)
                touches = anywhere(dofs.comm, (on & self.fixed(others)[: dofs.owned]).any())
                # A support that a grip touches, such as a line of symmetry, holds all of it.
                if touches:
                    clash = total or shape.any() or anywhere(dofs.comm, gripped[: dofs.owned] @ on)
                else:
                    clash = shape.all() and not np.ptp(shape)
                if clash:
                    raise InputError(
                        f"{component.name!r} is held on the grip {key!r}, by Dirichlet data or "
                        "another grip, so it cannot follow a force. Leave one of them out."
                    )
                held = others | {Hold(group, component, not touches)}
                force[on] += total / len(shape)
        return force, held

    def _force(self, load: Load) -> Array:
        force = np.zeros(self._state.dofs.local)
        if load.source is not None:
            force += self._integrate(load.source, None)
        for key, values in load.neumann.items():
            force += self._integrate(values, key)
        for point, values in load.point_sources:
            x = in_space(self._domain, np.atleast_2d(point))
            places = locate(self._domain, x)
            for component, value in sampling.by_component(self._state, values):
                strength = sampling.sample(self._domain.comm, value, x, "a point source")
                force += self._state.evaluation([component], places).T @ strength
        return self._state.dofs.collect(force)

    def _integrate(self, values: Any, key: GroupKey | None) -> Array:
        domain = self._domain
        group = None if key is None else domain.group(key, domain.dimension - 1)
        measure = domain.dx() if key is None else domain.ds(key)
        require_outer(domain.comm, measure.subdomain_data(), measure.subdomain_id(), "Neumann data")
        force = np.zeros(self._state.dofs.local)
        for component, value in sampling.by_component(self._state, values):
            v = self.thickness * self._state.tests[component.index]
            if isinstance(value, ufl.core.expr.Expr):
                force += VectorAssembler(value * v * measure).vector()
            elif callable(value) or np.any(value != 0):
                density, points = self._density
                dofs = (
                    slice(None) if group is None else self._dofs_on(group, density.function_space)
                )
                what = "the source" if key is None else f"the Neumann value on {key!r}"
                density.x.array[:] = 0
                density.x.array[dofs] = sampling.sample(domain.comm, value, points[dofs], what)
                form = VectorAssembler(density * v * measure)
                force += self._forms.setdefault((group, component), form).vector()
        if anywhere(domain.comm, not np.isfinite(force).all()):
            raise InputError("a source or Neumann expression is not finite. Correct it.")
        return force

    @cached_property
    def _density(self) -> tuple[fem.Function, Array]:
        """Holds sources, one degree above the state, so that they do not limit its accuracy."""
        degree = 1 + max(c.space.ufl_element().embedded_superdegree for c in self._state.components)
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
                settings[name] = sampling.finite(
                    value, settings[name].shape, f"the parameter {name!r}"
                )
        return settings

    def _dofs_on(self, group: Group, space: fem.FunctionSpace) -> Array:
        key = (group, id(space))
        if key not in self._located:
            self._domain.mesh.topology.create_connectivity(group.dimension, self._domain.dimension)
            dofs = fem.locate_dofs_topological(space, group.dimension, group.entities)
            size = space.dofmap.index_map_bs
            self._located[key] = (dofs[:, None] * size + np.arange(size)).ravel()
        return self._located[key]


def storage(parameter: fem.Constant | fem.Function) -> Array:
    """The array that holds a parameter's value."""
    return parameter.value if isinstance(parameter, fem.Constant) else parameter.x.array
