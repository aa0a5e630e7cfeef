"""Which of PETSc's solvers to use: our defaults, the user's options, and PETSc's database."""

import itertools
import weakref
from collections.abc import Mapping
from typing import Literal

from petsc4py import PETSc

from learnreg_fem._errors import InputError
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
# In 3D, from so many unknowns on, a factorisation costs more than a few solves by iterating.
_WORTH_ITERATING = 3_000
# A key of our own, for a direct solver that may put its factorisation off.
ITERATE_FIRST = "learnreg_iterate_first"
_OUR_KEYS = {*_MUMPS, *_MULTIGRID, *_KRYLOV, "ksp_type", "pc_type"}
_OUR_KEYS |= {"pc_factor_mat_ordering_type", "pc_factor_shift_type"}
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
    lazy = structure == "positive" and not flat and dofs.total >= _WORTH_ITERATING
    timing = {ITERATE_FIRST: True} if lazy else {}
    if structure != "saddle" and dofs.comm.size == 1 and small:
        return own | timing
    if structure != "saddle" and dofs.total <= _REDUNDANT[flat]:
        # Each rank factorises all of a small matrix sooner than they could agree on their parts.
        copies = {f"redundant_{key}": value for key, value in own.items()}
        return {"ksp_type": "preonly", "pc_type": "redundant", **copies, **timing}
    return {**options, **_MUMPS, **timing}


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
    # Only the state's matrix may serve few solves, and a user's choice is taken as it is.
    if chosen or role != "state":
        defaults = {key: value for key, value in defaults.items() if key != ITERATE_FIRST}
    if chosen.get("pc_type", defaults["pc_type"]) == defaults["pc_type"]:
        return {**defaults, **chosen}
    # Our other choices were made for another preconditioner.
    if chosen["pc_type"] in ("lu", "cholesky"):
        return {"ksp_type": "preonly", **_MUMPS, **chosen}
    tuning = _MULTIGRID if chosen["pc_type"] == "gamg" else {}
    return {"ksp_type": "gmres", **_KRYLOV, **tuning, **chosen}
