"""Between a space's flat unknowns and the controls of any pyadjoint program."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyadjoint
from dolfinx import fem
from petsc4py import PETSc

from learnreg_fem._errors import ConvergenceError, InputError, LearnregError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.misfit.repairs import repair_dolfinx_adjoint
from learnreg_fem.misfit.vector import Vector

# PETSc's codes for a zero pivot (two), a NaN, a method that did not converge (two), and a failure
# in another library, which is how MUMPS and SuperLU report a singular matrix.
_FAILURES = (71, 81, 72, 82, 91, 76)
_WRONG_STATE = 73


class ControlLayout:
    """Controls that hold the unknowns of `space`, one after the other.

    For a field they are functions on the same mesh and element. For constants and regions they
    are floats, or dolfinx-adjoint's constants.
    """

    def __init__(self, space: CoefficientSpace, controls: Sequence[Any]) -> None:
        self._space, self._controls = space, controls
        self._sizes = [self._size(control) for control in controls]
        if anywhere(
            space.domain.comm, min(self._sizes, default=-1) < 0 or sum(self._sizes) != space.size
        ):
            wanted = f"{space.size} numbers in AdjFloats or dolfinx_adjoint.Constants"
            if space.is_field:
                wanted = f"{len(space.names)} dolfinx_adjoint.Function(s) on its function_space"
            names = [f"{type(c).__module__}.{type(c).__name__}" for c in controls]
            raise InputError(
                f"The controls {names} do not match the coefficient space, which needs {wanted}."
            )
        if space.domain.comm.size > 1 and not isinstance(controls[0], Vector):
            repair_dolfinx_adjoint()
        self._starts = np.cumsum(self._sizes)[:-1]

    def read(self, values: Sequence[Any]) -> Array:
        """The flat array for one value or derivative per control. None counts as zero."""
        if isinstance(values[0], Vector):
            return values[0].array
        parts = []
        for value, size in zip(values, self._sizes, strict=True):
            if value is None or isinstance(value, float):
                parts.append(np.full(size, float(value or 0)))
            else:
                parts.append(_vector(value).array[:size])
        return np.concatenate(parts)

    def values(self, array: Array) -> list[Any]:
        """New objects of the controls' types that hold `array`."""
        if isinstance(self._controls[0], Vector):
            return [Vector(self._space, array)]
        values = []
        for control, part in zip(self._controls, np.split(array, self._starts), strict=True):
            if isinstance(control, float):
                values.append(pyadjoint.AdjFloat(part[0]))
                continue
            with pyadjoint.stop_annotating():
                values.append(control._ad_copy())  # noqa: SLF001  (pyadjoint's interface)
            values[-1].x.array[: len(part)] = part
            values[-1].x.scatter_forward()
        return values

    def derivatives(self, array: Array) -> list[Any]:
        """Like `values`, in the types in which dolfinx-adjoint adds up derivatives."""
        return [_vector(value) for value in self.values(array)]

    def _size(self, control: Any) -> int:
        """How many unknowns `control` holds here, or −1 if it is of the wrong kind."""
        space = self._space
        if isinstance(control, Vector):
            return space.size if control.space is space else -1
        if not isinstance(control, pyadjoint.OverloadedType):
            return -1
        if not isinstance(control, fem.Function):
            return 1 if isinstance(control, float) and not space.is_field else -1
        theirs, ours = control.function_space, space.function_space
        if not space.is_field:
            return control.x.array.size if theirs.dofmap.index_map.size_global == 1 else -1
        return space.size // len(space.names) if _alike(theirs, ours) else -1


@contextmanager
def solver_failures() -> Iterator[None]:
    """Turn the failure of a solver in a user's program into ours, so that a step can be cut."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == _WRONG_STATE and "locked" in str(error):
            raise LearnregError(
                "A linear solver in the misfit failed at a trial step, and PETSc has left its "
                "vectors locked, so it cannot run again. Build the program anew, and narrow the "
                "bounds or use PETSc's own LU without ksp_error_if_not_converged."
            ) from error
        if error.ierr not in _FAILURES:
            raise
        raise ConvergenceError(f"A solver in the misfit did not converge: {error}") from error


def _vector(value: Any) -> Any:
    return value.x if isinstance(value, fem.Function) else value


def _alike(first: fem.FunctionSpace, second: fem.FunctionSpace) -> bool:
    """Whether the dofs of two spaces mean the same on this rank."""
    if first.ufl_element() != second.ufl_element():
        return False
    return first.mesh is second.mesh or (
        np.array_equal(first.dofmap.list, second.dofmap.list)
        and np.array_equal(first.mesh.geometry.x, second.mesh.geometry.x)
    )
