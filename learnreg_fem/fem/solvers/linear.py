"""A PETSc solver for a matrix whose pattern stays and whose values change."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Literal

import numpy as np
from petsc4py import PETSc

from learnreg_fem._errors import ConvergenceError, InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import Dofs

type Options = Mapping[str, object]
type Structure = Literal["positive", "symmetric", "general", "saddle"]

_MUMPS: Options = {
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 100,
    # The symbolic step is reused, so it must not depend on the first values it happens to see.
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_8": 7,
    "mat_mumps_icntl_12": 1,
    "mat_mumps_icntl_7": 5 if PETSc.Sys.hasExternalPackage("metis") else 0,
}
_MULTIGRID: Options = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": False,
    "mg_levels_ksp_max_it": 1,
}
_KRYLOV: Options = {"ksp_rtol": 1e-10, "ksp_max_it": 1000}
# Unknowns in 3D, and in 1D and 2D, up to which these are fastest: factors at all, PETSc's own,
# those for few solves, and a copy of them on each rank. docs/performance.md has the timings.
_DIRECT, _OWN = (30_000, 2_000_000), (12_000, 2_000_000)
_OWN_FOR_FEW, _REDUNDANT = (12_000, 250_000), (4_000, 50_000)
_OUR_KEYS = {*_MUMPS, *_MULTIGRID, *_KRYLOV, "ksp_type", "pc_type"}
_OUR_KEYS |= {"pc_factor_mat_ordering_type", "pc_factor_shift_type"}
_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}
_serial_numbers = itertools.count()


def default_options(
    dofs: Dofs, dimension: int, structure: Structure, *, few_solves: bool = False
) -> dict[str, object]:
    """Direct or multigrid, by size and dimension.

    With `few_solves` for each matrix, the time to factorise counts for more.
    """
    flat = dimension < 3
    if structure == "positive" and dofs.total > _DIRECT[flat]:
        return {"ksp_type": "cg", **_KRYLOV, **_MULTIGRID}
    symmetric = structure in ("positive", "symmetric")
    factors = "cholesky" if symmetric else "lu"
    options: dict[str, object] = {"ksp_type": "preonly", "pc_type": factors}
    # PETSc's own factors solve several times faster than MUMPS, but are serial and do not pivot.
    dissection = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    own = options | {"pc_factor_mat_ordering_type": dissection, "pc_factor_shift_type": "none"}
    small = dofs.total <= (_OWN_FOR_FEW if few_solves else _OWN)[flat]
    if structure != "saddle" and dofs.comm.size == 1 and small:
        return own
    if structure != "saddle" and dofs.total <= _REDUNDANT[flat]:
        # Each rank factorises all of a small matrix sooner than they could agree on their parts.
        copies = {f"redundant_{key}": value for key, value in own.items()}
        return {"ksp_type": "preonly", "pc_type": "redundant", **copies}
    return {**options, **_MUMPS}


class LinearSolver:
    """Solves with the sum of all ranks' local entries, on the dofs that are not `fixed`.

    Solutions are zero on fixed dofs. `role` names the solver in errors, and is the prefix of its
    options in PETSc's database: `-state_ksp_type`.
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
        self._role = role
        # In parallel, what Python has dropped is freed only when all ranks ask for it.
        PETSc.garbage_cleanup(dofs.comm)
        numbers = dofs.global_indices().astype(PETSc.IntType)
        fixed = np.zeros(dofs.local, dtype=bool) if fixed is None else fixed
        self._fixed = np.flatnonzero(fixed[: dofs.owned])
        # PETSc skips negative indices.
        kept = np.where(fixed, -1, numbers)
        rows, columns = (np.concatenate([kept[i], numbers[self._fixed]]) for i in entries)
        size = (dofs.owned, dofs.total)
        self._matrix = PETSc.Mat().create(dofs.comm)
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
            self._matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=dofs.comm))
        self._options = OwnOptions(options)
        self._ksp = self._new_solver()
        factors = (self._ksp.pc.type, options.get("redundant_pc_type"))
        self._symmetric = "cholesky" in factors or self._ksp.type == "cg"
        if self._symmetric:
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def update(self, values: Array, diagonal: float = 1.0) -> None:
        """Take new values and factorise. Fixed dofs get `diagonal`, a typical entry's size."""
        if self._fixed.size:
            values = np.concatenate([values, np.full(self._fixed.size, diagonal)])
        self._matrix.setValuesCOO(values)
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
        if transpose and not self._symmetric:
            self._ksp.solveTranspose(self._b, self._x)
        else:
            self._ksp.solve(self._b, self._x)
        self._require_convergence()
        solution = self._solution.copy()
        solution[self._fixed] = 0
        return solution

    def _solve_many(self, rows: Array, transpose: bool) -> Array:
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


class OwnOptions:
    """`options` in PETSc's database under a prefix of their own, for as long as this object lives.

    PETSc reads some of them late, and at exit blames the user for all that it has not read.
    """

    def __init__(self, options: Options) -> None:
        self._options, self._prefix = options, f"learnreg{next(_serial_numbers)}_"
        database = PETSc.Options(self._prefix)
        for key, value in options.items():
            database[key] = value
            if key.removeprefix("redundant_") in _OUR_KEYS:
                database.getString(key)
        weakref.finalize(self, _remove_used, [self._prefix + key for key in options])

    def apply(self, solver: PETSc.KSP | PETSc.SNES) -> None:
        """Configure `solver`."""
        solver.setOptionsPrefix(self._prefix)
        try:
            solver.setFromOptions()
        except PETSc.Error as error:
            raise InputError(f"PETSc rejects the options {dict(self._options)}: {error}") from error


def _remove_used(keys: list[str]) -> None:
    database = PETSc.Options()
    for key in keys:
        if not PETSc.Sys.isFinalized() and database.used(key):
            database.delValue(key)


def users_options(role: str, given: Options | None) -> Options:
    """The options from the call, and over them those in PETSc's database for `role`."""
    database = PETSc.Options(f"{role}_")
    found = database.getAll()
    for key in found:
        # PETSc then reports the copy that `OwnOptions` makes, and only if that is left unused.
        database.hasName(key)
    return {**(given or {}), **found}


def merge_options(defaults: Options, role: str, given: Options | None = None) -> Options:
    """The user's options for a linear solver, over our `defaults`."""
    chosen = {k: v for k, v in users_options(role, given).items() if not k.startswith("snes_")}
    if chosen.get("pc_type", defaults["pc_type"]) == defaults["pc_type"]:
        return {**defaults, **chosen}
    # Our other choices were made for another preconditioner.
    if chosen["pc_type"] in ("lu", "cholesky"):
        return {"ksp_type": "preonly", **_MUMPS, **chosen}
    tuning = _MULTIGRID if chosen["pc_type"] == "gamg" else {}
    return {"ksp_type": "gmres", **_KRYLOV, **tuning, **chosen}
