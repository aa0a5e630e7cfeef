"""The unknown coefficients: where they live, their bounds, and the norm they are measured in."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from learnreg_fem._errors import InputError, require_choice, suggest
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem.algebra import Algebra, FieldAlgebra, RegionAlgebra
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.mesh.domain import Domain, GroupKey

type Values = float | Array | Callable[[Array], Any] | Sequence[Any] | Mapping[str, Any]


class CoefficientSpace:
    """One or more coefficients u, represented by the unknowns m = log u or m = u.

    `kind` is "P1" or "DG0" for fields, "regions" for one value per cell group (or per group in
    `regions`), or "constant". `transform`, `bounds` and `initial`, where cold solves start, are in
    physical units; each is one setting for all `names` or a mapping from name to setting.

    Unknowns are a flat array, one coefficient after the other. For fields it holds this rank's
    `points`; otherwise every rank holds it whole.
    """

    def __init__(
        self,
        domain: Domain,
        kind: str = "P1",
        *,
        names: Sequence[str] = ("coefficient",),
        transform: str | Mapping[str, str] = "log",
        bounds: Sequence[float] | Mapping[str, Sequence[float]] | None = None,
        initial: float | Mapping[str, float] = 1.0,
        regions: Sequence[GroupKey] | None = None,
    ) -> None:
        require_choice("coefficient space", kind, ("P1", "DG0", "regions", "constant"))
        if isinstance(names, str) or not names or len(set(names)) < len(names):
            raise InputError(f"names must be a list of distinct names, not {names!r}.")
        self.domain, self.kind, self.names = domain, kind, tuple(names)
        self.is_field = kind in ("P1", "DG0")
        self.transforms = tuple(self._each("transform", transform))
        settings = (self.transforms, self._each("bounds", bounds), self._each("initial", initial))
        limits = np.array([_limits(*setting) for setting in zip(names, *settings, strict=True)])

        element = ("Lagrange", 1) if kind == "P1" else ("DG", 0)
        self.function_space = fem.functionspace(domain.mesh, element)
        self.regions: tuple[str, ...] = ()
        self._algebra: Algebra
        scales = limits.T[[1, 3, 4]]
        if self.is_field:
            self._algebra = FieldAlgebra(self.function_space, scales)
        else:
            index, count = self._find_regions(regions), max(len(self.regions), 1)
            self._algebra = RegionAlgebra(self.function_space, index, count, scales)
        self.comm: MPI.Comm = self._algebra.comm
        self.size: int = self._algebra.size
        self.lower, self.start, self.upper = limits.T[:3].repeat(self._algebra.shape[1], axis=1)

    @property
    def points(self) -> Array:
        """The coordinates of this rank's nodes (P1) or cell midpoints (DG0), of shape (n, dim)."""
        if not self.is_field:
            raise InputError(f"A {self.kind!r} space has no points. Give one value per region.")
        x = self.function_space.tabulate_dof_coordinates()
        return x[: self._algebra.dofs.owned, : self.domain.mesh.geometry.dim]

    def unknowns(self, values: Values) -> Array:
        """The unknowns for physical `values`.

        For one coefficient: a number, an array with a value per point or region, or a function
        of coordinates of shape (3, n). For several: a list of these, or a mapping from names.
        """
        if len(self.names) == 1 and not isinstance(values, Mapping):
            values = [values]
        x = (
            np.pad(self.points.T, ((0, 3 - self.points.shape[1]), (0, 0)))
            if self.is_field
            else None
        )
        m = np.empty(self._algebra.shape)
        with together(self.domain.comm):
            rows: Any = self._each("values", values) if isinstance(values, Mapping) else values
            if not isinstance(rows, Collection) or len(rows) != len(self.names):
                raise InputError(f"Give values for each of the coefficients {list(self.names)}.")
            for row, name, transform, u in zip(m, self.names, self.transforms, rows, strict=True):
                u = np.asarray(u(x) if callable(u) and self.is_field else u, dtype=float)
                if u.shape not in ((), row.shape):
                    raise InputError(f"{name!r} needs {row.size} values, not shape {u.shape}.")
                if not np.isfinite(u).all():
                    raise InputError(f"{name!r} has values that are not finite. Correct them.")
                if transform == "log" and (u <= 0).any():
                    raise InputError(
                        f"{name!r} has the value {u.min():g}, which has no logarithm. "
                        'Correct it, or use transform "none".'
                    )
                row[:] = np.log(u) if transform == "log" else u
        return m.ravel()

    def physical(self, m: Array) -> Array:
        """The values for the unknowns `m`: of shape (n,), or (coefficients, n) for several."""
        rows = zip(m.reshape(self._algebra.shape), self.transforms, strict=True)
        u = np.array([np.exp(row) if transform == "log" else row for row, transform in rows])
        return u[0] if len(u) == 1 else u

    def functions(self, m: Array) -> dict[str, fem.Function]:
        """The physical values for the unknowns `m`, as a DOLFINx function for each name."""
        functions = {name: fem.Function(self.function_space, name=name) for name in self.names}
        rows = self._algebra.extend(self.physical(m).ravel())
        for function, row in zip(functions.values(), rows, strict=True):
            function.x.array[:] = row
        return functions

    def gather(self, m: Array) -> Array:
        """All ranks' unknowns, in an order that does not depend on the partition."""
        return self._algebra.gather(m)

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return self._algebra.scatter(whole)

    def norm(self, m: Array) -> float:
        """The root mean square over the domain for fields, the Euclidean norm otherwise."""
        return self._algebra.norm(m)

    def relative_error(self, m: Array, truth: Array) -> float:
        """‖m − truth‖ / ‖truth‖, with logarithms taken relative to the initial value."""
        return self.norm(m - truth) / (self._algebra.size_of(truth) or self._algebra.unit)

    def _find_regions(self, keys: Sequence[GroupKey] | None) -> Array:
        """The region of each local cell."""
        domain = self.domain
        index = np.zeros(Dofs(self.function_space).local, dtype=np.int32)
        if self.kind == "regions":
            groups = [group for group in domain.groups if group.dimension == domain.dimension]
            groups = groups if keys is None else [domain.group(k, domain.dimension) for k in keys]
            self.regions = tuple(group.label for group in groups)
            covers = np.zeros_like(index)
            for number, group in enumerate(groups):
                dofs = self.function_space.dofmap.list[group.entities, 0]
                index[dofs] = number
                covers[dofs] += 1
            for problem, found in (("no", covers == 0), ("more than one", covers > 1)):
                if anywhere(domain.comm, found.any()):
                    raise InputError(
                        f"Some cells lie in {problem} region of {list(self.regions)}. Tag each "
                        "cell once, or list the groups to use in `regions`."
                    )
        return index

    def _each(self, what: str, setting: Any) -> list[Any]:
        if not isinstance(setting, Mapping):
            return [setting] * len(self.names)
        for name in setting.keys() - set(self.names):
            raise InputError(f"{what} names no coefficient {name!r}. {suggest(name, self.names)}")
        for name in set(self.names) - setting.keys():
            raise InputError(f"{what} has no entry for the coefficient {name!r}. Add one.")
        return [setting[name] for name in self.names]


def algebra_of(space: CoefficientSpace) -> Algebra:
    """The side of a space that the solvers use."""
    return space._algebra  # noqa: SLF001


def _limits(
    name: str, transform: str, bounds: Sequence[float] | None, initial: float
) -> tuple[float, ...]:
    """In terms of m: the lower bound, the start, the upper bound, the origin and a typical size."""
    require_choice("transform", transform, ("log", "none"))
    if bounds is None:
        bounds = (0 if transform == "log" else -np.inf, np.inf)
    if np.shape(bounds) != (2,) or not bounds[0] < bounds[1]:
        raise InputError(
            f"The bounds {bounds} of {name!r} are reversed or incomplete. "
            "Give [lower, upper] with lower < upper."
        )
    lower, upper = bounds
    if not (np.isfinite(initial) and lower <= initial <= upper):
        raise InputError(
            f"The initial value {initial} of {name!r} is outside its bounds [{lower}, {upper}]. "
            "Change one of them."
        )
    if transform == "none":
        width = (upper - lower) / 10 if np.isfinite(upper - lower) else 1.0
        return lower, initial, upper, 0.0, abs(initial) or width
    if lower < 0 or initial <= 0:
        raise InputError(
            f"With the log transform, {name!r} needs positive bounds and initial value, not "
            f'[{lower}, {upper}] and {initial}. Change them, or use transform "none".'
        )
    return np.log(lower) if lower else -np.inf, np.log(initial), np.log(upper), np.log(initial), 1.0
