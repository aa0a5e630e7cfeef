"""The state's function space, seen as named scalar components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.points import Places


@dataclass(frozen=True, eq=False)
class Component:
    """A scalar part of the state: its own space, and the state's local dof for each of its own."""

    name: str
    field: str
    index: int
    space: fem.FunctionSpace
    dofs: Array

    @cached_property
    def points(self) -> Array:
        """The coordinates of the local dofs, of shape (n, 3)."""
        return self.space.tabulate_dof_coordinates()


class StateSpace:
    """A scalar, vector or mixed Lagrange space. `fields` names the parts of a mixed one.

    The components of the first vector field are called "x", "y" and "z", those of a later one
    "field.x" and so on. A scalar field is its own component.
    """

    def __init__(self, space: fem.FunctionSpace, fields: Sequence[str] | None) -> None:
        self.function_space, self.dofs = space, Dofs(space)
        mixed = space.ufl_element().is_mixed
        parts = [space.sub(i) for i in range(space.num_sub_spaces)] if mixed else [space]
        fields = fields or ([f"field{i}" for i in range(len(parts))] if mixed else ["state"])
        if len(fields) != len(parts):
            raise InputError(f"The state has {len(parts)} fields, but fields={list(fields)}.")
        self.fields = tuple(fields)
        self.components: list[Component] = []
        for field, part in zip(fields, parts, strict=True):
            for name, scalar in self._scalars(field, part):
                own, dofs = scalar, np.arange(self.dofs.local)
                if scalar is not space:
                    own, dofs = scalar.collapse()
                index = len(self.components)
                self.components.append(Component(name, field, index, own, np.ravel(dofs)))

    def select(self, name: str | None = None) -> list[Component]:
        """The components of a field, or the one of that name. By default, the first field's."""
        name = self.fields[0] if name is None else name
        found = [c for c in self.components if name in (c.name, c.field)]
        if not found:
            known = dict.fromkeys([*self.fields, *(c.name for c in self.components)])
            raise InputError(f"The state has no component {name!r}. {suggest(name, known)}")
        return found

    def evaluation(self, components: Sequence[Component], places: Places) -> sparse.csr_array:
        """The matrix from local dofs to the values at `places`, one component after the other."""
        blocks = []
        for component in components:
            own = places.evaluation(component.space)
            columns = component.dofs[own.indices]
            shape = (places.count, self.dofs.local)
            blocks.append(sparse.csr_array((own.data, columns, own.indptr), shape=shape))
        return sparse.vstack(blocks, format="csr")

    def constant_modes(self) -> Array:
        """One in a single component and zero in the others, on the local dofs."""
        modes = np.zeros((len(self.components), self.dofs.local))
        for mode, component in zip(modes, self.components, strict=True):
            mode[component.dofs] = 1
        return modes

    def rigid_modes(self, centre: Array) -> Array:
        """The translations of the first field, and its rotations about `centre`."""
        first = self.select()
        modes = list(self.constant_modes()[: len(first)])
        if len(first) == len(centre):
            for j in range(len(first)):
                for i in range(j):
                    modes.append(np.zeros(self.dofs.local))
                    modes[-1][first[i].dofs] = centre[j] - first[i].points[:, j]
                    modes[-1][first[j].dofs] = first[j].points[:, i] - centre[i]
        return np.array(modes)

    def _scalars(
        self, field: str, part: fem.FunctionSpace
    ) -> Iterator[tuple[str, fem.FunctionSpace]]:
        element = part.ufl_element()
        shape = element.reference_value_shape
        if element.is_mixed or len(shape) > 1 or (shape and not part.num_sub_spaces):
            raise InputError(
                f"The field {field!r} has the element {element}. Build the state from scalar and "
                "vector Lagrange elements, continuous or not."
            )
        if not shape:
            yield field, part
        prefix = f"{field}." if any(c.name == "x" for c in self.components) else ""
        for i in range(part.num_sub_spaces):
            yield prefix + ("xyz"[i] if shape[0] <= 3 else str(i)), part.sub(i)
