"""A PETSc solver for a matrix whose pattern stays and whose values change."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._parallel import lasting
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.solvers.options import (
    ITERATE_FIRST,
    Options,
    OwnOptions,
)

_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}
# A factorisation in 3D costs about one CG step for every ten unknowns. Half of that is risked.
_UNKNOWNS_PER_STEP = 20
# Line searches compare misfits to about this accuracy.
_CG_TOLERANCE = 1e-11
# PETSc takes pivots below 2e-14 for zero whatever the units, so smaller matrices are scaled up.
_TINY = 1e-4
_many_solves = ContextVar("many_solves", default=False)


@contextmanager
def expecting_many_solves() -> Iterator[None]:
    """Factorise each matrix at once, as Hessian actions or sensitivities will follow."""
    token = _many_solves.set(True)
    try:
        yield
    finally:
        _many_solves.reset(token)


class LinearSolver:
    """Solves with the sum of all ranks' local entries, on the dofs that are not `fixed`.

    Solutions are zero on fixed dofs. `role` names the solver in errors, and is the prefix of its
    options in PETSc's database: `-state_ksp_type`.

    Where factors are dear, the first solves with a matrix iterate. The switch depends on the work
    done for that matrix alone, never on the clock or on earlier ones, so results repeat.
    """

    def __init__(
        self,
        dofs: Dofs,
        entries: tuple[Array, Array],
        options: Options,
        role: str,
        *,
        fixed: Array | None = None,
        near_nullspace: Array | None = None,
    ) -> None:
        self._role, self._comm, self._gain = role, lasting(dofs.comm), 1.0
        # In parallel, what Python has dropped is freed only when all ranks ask for it.
        PETSc.garbage_cleanup(self._comm)
        numbers = dofs.global_indices().astype(PETSc.IntType)
        fixed = np.zeros(dofs.local, dtype=bool) if fixed is None else fixed
        self._fixed = np.flatnonzero(fixed[: dofs.owned])
        # PETSc skips negative indices.
        kept = np.where(fixed, -1, numbers)
        rows, columns = (np.concatenate([kept[i], numbers[self._fixed]]) for i in entries)
        size = (dofs.owned, dofs.total)
        self._matrix = PETSc.Mat().create(self._comm)
        self._matrix.setSizes((size, size), bsize=dofs.block_size)
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows, columns)
        self._x, self._b = self._matrix.createVecs()
        # These views stay valid, since PETSc never moves a vector's memory.
        self._solution, self._rhs = self._x.array_w, self._b.array_w
        if near_nullspace is not None:
            vectors = [self._x.duplicate() for _ in near_nullspace]
            for vector, mode in zip(vectors, near_nullspace, strict=True):
                vector.array[:] = mode
            self._matrix.setNearNullSpace(
                PETSc.NullSpace().create(vectors=vectors, comm=self._comm)
            )
        self._options = OwnOptions({k: v for k, v in options.items() if k != ITERATE_FIRST})
        self._budget = dofs.total // _UNKNOWNS_PER_STEP if ITERATE_FIRST in options else 0
        self._steps_left = 0
        self._ksp = self._new_solver()
        factors = (self._ksp.pc.type, options.get("redundant_pc_type"))
        self._symmetric = "cholesky" in factors or self._ksp.type == "cg"
        if self._symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def update(self, values: Array, diagonal: float = 1.0) -> None:
        """Take new values. Fixed dofs get `diagonal`, a typical entry's size."""
        if self._fixed.size:
            values = np.concatenate([values, np.full(self._fixed.size, diagonal)])
        largest = float(np.abs(values).max(initial=0))
        largest = self._comm.allreduce(largest, MPI.MAX) if self._comm.size > 1 else largest
        # A power of four changes no digit.
        self._gain = 4.0 ** -(np.frexp(largest)[1] // 2) if 0 < largest < _TINY else 1.0
        self._matrix.setValuesCOO(values if self._gain == 1 else self._gain * values)
        self._steps_left = 0 if _many_solves.get() else self._budget
        if not self._steps_left:
            self._set_up()

    def _set_up(self) -> None:
        self._steps_left = 0
        self._ksp.setOperators(self._matrix)
        try:
            self._ksp.setUp()
        except PETSc.Error as error:
            raise self._failure(f"'s set-up failed: {error}") from error

    def solve(self, rhs: Array, *, transpose: bool = False) -> Array:
        """The solution for the owned entries `rhs`, or one for each row of a matrix."""
        if rhs.ndim == 2:
            return self._solve_many(rhs, transpose and not self._symmetric)
        self._rhs[:] = rhs
        self._rhs[self._fixed] = 0
        self._b.stateIncrease()
        if not (self._steps_left and self._iterate()):
            self._solve_one(transpose)
        solution = self._gain * self._solution
        solution[self._fixed] = 0
        return solution

    def _solve_one(self, transpose: bool) -> None:
        if transpose and not self._symmetric:
            self._ksp.solveTranspose(self._b, self._x)
        else:
            self._ksp.solve(self._b, self._x)
        self._require_convergence()

    def _iterate(self) -> bool:
        """Whether CG has solved it within the steps that are left. If none are, factorise."""
        self._cg.setTolerances(max_it=self._steps_left)
        self._cg.setOperators(self._matrix)
        self._cg.solve(self._b, self._x)
        converged = self._cg.getConvergedReason() > 0
        self._steps_left -= self._cg.getIterationNumber()
        if not converged or self._steps_left <= 0:
            self._set_up()
        return converged

    @cached_property
    def _cg(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setType("cg")
        ksp.setTolerances(rtol=_CG_TOLERANCE)
        # Unlike incomplete factors, symmetric Gauss-Seidel cannot break down.
        ksp.pc.setType("sor")
        return ksp

    def _solve_many(self, rows: Array, transpose: bool) -> Array:
        if self._steps_left:
            self._set_up()
        if self._ksp.type != "preonly" or self._ksp.pc.type not in ("lu", "cholesky"):
            return np.array([self.solve(row, transpose=transpose) for row in rows])
        # PETSc stores by columns, so its columns are our rows.
        rhs, solutions = np.array(rows, dtype=float, order="C"), np.empty(rows.shape)
        rhs[:, self._fixed] = 0
        size, comm = (self._matrix.sizes[0], (PETSc.DECIDE, len(rows))), self._matrix.comm
        b, x = (PETSc.Mat().createDense(size, array=a.ravel(), comm=comm) for a in (rhs, solutions))
        try:
            (self._ksp.matSolveTranspose if transpose else self._ksp.matSolve)(b, x)
        finally:
            b.destroy()
            x.destroy()
        self._require_convergence()
        solutions *= self._gain
        solutions[:, self._fixed] = 0
        return solutions

    def _require_convergence(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise self._failure(
                f" did not converge ({_REASONS.get(reason, reason)}). "
                "Check that the problem has one solution, or pass other petsc_options."
            )

    def _failure(self, text: str) -> ConvergenceError:
        """Several of PETSc's factorisations fail for ever once they have, so start anew."""
        self._ksp.destroy()
        self._ksp = self._new_solver()
        return ConvergenceError(f"The {self._role} solver{text}")

    def _new_solver(self) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self._matrix.comm)
        ksp.setOperators(self._matrix)
        self._options.apply(ksp)
        return ksp
