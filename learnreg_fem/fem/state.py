"""The state's function space, seen as named scalar components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy import sparse

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.mesh.points import Places


@dataclass(frozen=True, eq=False)
class Component:
    """A scalar part of the state: its own space, and the state's local dof for each of its own.

    Its dofs are values at points if it is `nodal`. Otherwise `space` is that of its whole field.
    """

    name: str
    field: str
    index: int
    space: fem.FunctionSpace
    dofs: Array
    nodal: bool = True

    @cached_property
    def points(self) -> Array:
        """The coordinates of the local dofs, of shape (n, 3)."""
        return self.space.tabulate_dof_coordinates()


class StateSpace:
    """A scalar, vector or mixed space. `fields` names the parts of a mixed one.

    The components of the first vector field are called "x", "y" and "z", those of a later one
    "field.x" and so on, and those of a tensor "field.xy". A scalar field is its own component.
    `tests` holds each component of the test function. `fields` may map each name to other letters
    for its components, such as "xz" on a vertical section.
    """

    def __init__(
        self, space: fem.FunctionSpace, fields: Sequence[str] | Mapping[str, str] | None
    ) -> None:
        self.function_space, self.dofs = space, Dofs(space)
        mixed = space.ufl_element().is_mixed
        parts = [space.sub(i) for i in range(space.num_sub_spaces)] if mixed else [space]
        fields = fields or ([f"field{i}" for i in range(len(parts))] if mixed else ["state"])
        if isinstance(fields, str) or not len(set(fields)) == len(fields) == len(parts):
            raise InputError(
                f"The state has {len(parts)} field(s), but fields={fields!r}. "
                "Give a list with one name for each."
            )
        self.fields = tuple(fields)
        self._letters = fields if isinstance(fields, Mapping) else {}
        self.components: list[Component] = []
        self.tests: list[Any] = []
        tests = ufl.TestFunctions(space) if mixed else [ufl.TestFunction(space)]
        for field, part, test in zip(fields, parts, tests, strict=True):
            self._add_field(field, part, test)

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
            if not component.nodal:
                raise InputError(
                    f"{component.name!r} has no values at points, only Lagrange-like elements do. "
                    "Use a distributed source, or a QuantityObservation."
                )
            own = places.evaluation(component.space)
            columns = component.dofs[own.indices]
            shape = (places.count, self.dofs.local)
            blocks.append(sparse.csr_array((own.data, columns, own.indptr), shape=shape))
        return sparse.vstack(blocks, format="csr")

    def constant_modes(self, components: Sequence[Component] | None = None) -> Array:
        """One in a single nodal component and zero in the others, on the local dofs."""
        nodal = [c for c in (self.components if components is None else components) if c.nodal]
        modes = np.zeros((len(nodal), self.dofs.local))
        for mode, component in zip(modes, nodal, strict=True):
            mode[component.dofs] = 1
        return modes

    def rigid_modes(self, centre: Array) -> Array:
        """The translations of the first field, and its rotations about `centre`."""
        first = [component for component in self.select() if component.nodal]
        modes = list(self.constant_modes(first))
        letters = self._letters.get(self.fields[0], "xyz"[: len(centre)])
        if len(first) == len(letters):
            along = zip(map("xyz".index, letters), first, strict=True)
            for (i, one), (j, other) in combinations(along, 2):
                modes.append(np.zeros(self.dofs.local))
                modes[-1][one.dofs] = centre[j] - one.points[:, j]
                modes[-1][other.dofs] = other.points[:, i] - centre[i]
        return np.array(modes)

    def _add_field(self, field: str, part: fem.FunctionSpace, test: Any) -> None:
        if part.ufl_element().is_mixed:
            raise InputError(f"The field {field!r} is itself mixed. List its parts in one element.")
        shape = test.ufl_shape
        scalars = [part.sub(i) for i in range(part.num_sub_spaces)] if shape else [part]
        nodal = len(scalars) == np.prod(shape) and scalars[0].element.interpolation_ident
        whole = None if nodal else self._collapse(part)
        prefix, letters = f"{field}.", self._letters.get(field) or "xyz"
        if len(shape) == 1 and shape[0] <= 3 and all(c.name != "x" for c in self.components):
            prefix = ""
        for number, index in enumerate(np.ndindex(shape)):
            axes = "".join(letters[i] if max(shape) <= 3 else str(i) for i in index)
            name = prefix + axes if shape else field
            space, dofs = whole or self._collapse(scalars[number])
            self.components.append(Component(name, field, len(self.tests), space, dofs, nodal))
            self.tests.append(test[index] if shape else test)

    def _collapse(self, part: fem.FunctionSpace) -> tuple[fem.FunctionSpace, Array]:
        if part is self.function_space:
            return part, np.arange(self.dofs.local)
        space, dofs = part.collapse()
        return space, np.ravel(dofs)


def function_space(mesh: Mesh, state: Any) -> fem.FunctionSpace:
    """The space on `mesh` that `state` is, or of which it is the element."""
    if isinstance(state, fem.FunctionSpace):
        if state.mesh is not mesh:
            raise InputError("The state is on another mesh. Build it on space.domain.mesh.")
        return state
    try:
        return fem.functionspace(mesh, state)
    except (AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"state={state!r} is no element for this mesh ({error}). "
            'Give one like ("Lagrange", 1), or a function space.'
        ) from None
