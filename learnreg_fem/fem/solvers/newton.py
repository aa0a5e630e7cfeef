"""Newton's method for a nonlinear state equation, by PETSc's SNES."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from petsc4py import PETSc

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._parallel import lasting
from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.solvers.jacobian import System
from learnreg_fem.fem.solvers.options import Options, OwnOptions, users_options

_DEFAULTS: Options = {"snes_rtol": 0, "snes_stol": 1e-11, "snes_max_it": 40}
_REASONS = {
    code: name for name, code in vars(PETSc.SNES.ConvergedReason).items() if isinstance(code, int)
}


class NonlinearSolver:
    """One SNES for all of a model's loads. Its linear solves are those of our `Jacobian`."""

    def __init__(self, dofs: Dofs, options: Options | None) -> None:
        self._dofs = dofs
        size = (dofs.owned, dofs.total)
        shell = _Shell(self)
        matrix = PETSc.Mat().createPython((size, size), shell, lasting(dofs.comm))
        self._x, residual = matrix.createVecs()
        self._snes = PETSc.SNES().create(matrix.comm)
        self._snes.setFunction(shell.residual, residual)
        self._snes.setJacobian(shell.linearize, matrix)
        self._snes.ksp.setType("preonly")
        self._snes.ksp.pc.setType("python")
        self._snes.ksp.pc.setPythonContext(shell)
        chosen = {**_DEFAULTS, **users_options("state", options)}
        self._options = OwnOptions({k: v for k, v in chosen.items() if k.startswith("snes_")})
        self._options.apply(self._snes)

    def solve(
        self,
        residual: Operator,
        linearize: Callable[[Array], None],
        jacobian: System,
        cold: Array,
        warm: Array | None,
    ) -> Array:
        """The root near `warm`, or failing that near `cold`, with `jacobian` factorised there."""
        self.residual, self.linearize, self.jacobian = residual, linearize, jacobian
        far = jacobian.restrict(residual(cold))
        scale = float(np.sqrt(self._dofs.sum(far @ far)))
        if not np.isfinite(scale):
            raise ConvergenceError(
                "The residual is not finite where Newton's method starts. Give the model another "
                "guess, or narrow the bounds."
            )
        self._snes.setTolerances(atol=1e-11 * scale)
        if warm is not None and scale:
            with suppress(ConvergenceError):
                return self._refine(self._iterate(warm))
        return self._refine(self._iterate(cold) if scale else cold)

    def _iterate(self, guess: Array) -> Array:
        self.failure: ConvergenceError | None = None
        self._x.array[:] = guess
        self._snes.solve(None, self._x)
        if (reason := self._snes.getConvergedReason()) < 0 or self.failure:
            cause = "its Jacobian is singular" if self.failure else _REASONS.get(reason, reason)
            raise ConvergenceError(
                f"Newton's method for the state did not converge ({cause}). Check the load, "
                "narrow the bounds, or give the model a guess or snes options in petsc_options."
            ) from self.failure
        return self._x.array_r.copy()

    def _refine(self, y: Array) -> Array:
        """One more step with the factors that the adjoint needs anyway.

        It leaves only rounding, so that line searches can compare misfits that are close.
        """
        self.linearize(y)
        return y - self.jacobian.solve(self.residual(y))


class _Shell:
    """PETSc's callbacks. An exception through SNES would leave its vectors locked."""

    def __init__(self, owner: NonlinearSolver) -> None:
        # PETSc holds the shell where Python's collector cannot see it, so a cycle would stay.
        self._owner = weakref.proxy(owner)

    def residual(self, _: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._owner.jacobian.restrict(self._owner.residual(x.array_r))

    def linearize(self, _: Any, x: PETSc.Vec, *matrices: Any) -> None:
        try:
            self._owner.linearize(x.array_r)
        except ConvergenceError as error:
            self._owner.failure = error

    def mult(self, _: Any, x: PETSc.Vec, out: PETSc.Vec) -> None:
        jacobian = self._owner.jacobian
        out.array[:] = jacobian.restrict(jacobian.apply(x.array_r))

    def apply(self, _: Any, b: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = np.zeros(out.local_size)
        try:
            if not self._owner.failure:
                out.array[:] = self._owner.jacobian.solve(b.array_r)
        except ConvergenceError as error:
            self._owner.failure = error
