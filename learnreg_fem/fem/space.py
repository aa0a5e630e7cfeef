"""The unknown coefficients: where they live, their bounds, and the norm they are measured in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._errors import InputError, require_choice, suggest
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.dofs import Dofs, Numbering, add_up, node_keys
from learnreg_fem.fem.products import product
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
        self._dofs = Dofs(self.function_space)
        # Short vectors are whole on each rank, so their algebra needs no communication.
        self.comm: MPI.Comm = domain.comm if self.is_field else MPI.COMM_SELF
        self.regions: tuple[str, ...] = ()
        if self.is_field:
            u, v = ufl.TrialFunction(self.function_space), ufl.TestFunction(self.function_space)
            mass = MatrixAssembler(u * v * ufl.dx).matrix()
            self._measure = float(self._dofs.sum(mass.data.sum()))
            self._mass = mass / self._measure
            self._shares = self._dofs.collect(self._mass @ np.ones(self._dofs.local))
            self._numbering = Numbering(self.comm, node_keys(self.function_space))
        else:
            self._indicators = self._find_regions(regions)
            self._shares = np.ones(self._indicators.shape[1])
            self._numbering = Numbering(self.comm, np.arange(len(self._shares)))

        count = len(self._shares)
        self._shape = (len(self.names), count)
        self.size = len(self.names) * count
        self.lower, self.start, self.upper, origin, self._units = limits.T.repeat(count, axis=1)
        # Each coefficient's start and typical size.
        self._typical = (limits[:, 1], limits[:, 4])
        # Relative errors are taken from here, so that they do not depend on physical units.
        self._origin = origin
        # Coefficients of different magnitudes count alike in the norm.
        self._balance = (limits[0, 4] / limits[:, 4]) ** 2
        self._lumped = np.outer(self._balance, self._shares).ravel()
        self._unit = self.norm(self._units)

    @property
    def points(self) -> Array:
        """The coordinates of this rank's nodes (P1) or cell midpoints (DG0), of shape (n, dim)."""
        if not self.is_field:
            raise InputError(f"A {self.kind!r} space has no points. Give one value per region.")
        x = self.function_space.tabulate_dof_coordinates()
        return x[: self._dofs.owned, : self.domain.mesh.geometry.dim]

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
        m = np.empty(self._shape)
        with together(self.domain.comm):
            rows: Any = self._each("values", values) if isinstance(values, Mapping) else values
            if not hasattr(rows, "__len__") or len(rows) != len(self.names):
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
        rows = zip(m.reshape(self._shape), self.transforms, strict=True)
        u = np.array([np.exp(row) if transform == "log" else row for row, transform in rows])
        return u[0] if len(u) == 1 else u

    def functions(self, m: Array) -> dict[str, fem.Function]:
        """The physical values for the unknowns `m`, as a DOLFINx function for each name."""
        functions = {name: fem.Function(self.function_space, name=name) for name in self.names}
        rows = self._extend(self.physical(m).ravel())
        for function, row in zip(functions.values(), rows, strict=True):
            function.x.array[:] = row
        return functions

    def gather(self, m: Array) -> Array:
        """All ranks' unknowns, in an order that does not depend on the partition."""
        return self._numbering.gather(m.reshape(self._shape).T).T.ravel()

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return self._numbering.scatter(whole.reshape(len(self.names), -1).T).T.ravel()

    def norm(self, m: Array) -> float:
        """The root mean square over the domain for fields, the Euclidean norm otherwise."""
        return float(np.sqrt(self._dot(m, self._mass_action(m))))

    def relative_error(self, m: Array, truth: Array) -> float:
        """‖m − truth‖ / ‖truth‖, with logarithms taken relative to the initial value."""
        return self.norm(m - truth) / (self._size_of(truth) or self._unit)

    def _size_of(self, m: Array) -> float:
        return self.norm(m - self._origin)

    def _dot(self, a: Array, b: Array) -> float:
        return float(add_up(self.comm, a @ b))

    def _dots(self, a: Array, *others: Array) -> Array:
        return add_up(self.comm, np.array([a @ b for b in others]))

    def _peak(self, m: Array) -> float:
        """The largest entry, in units of its coefficient's typical size."""
        peak = float(abs(m / self._units).max(initial=0))
        return peak if self.comm.size == 1 else self.comm.allreduce(peak, op=MPI.MAX)

    def _mass_action(self, m: Array) -> Array:
        if not self.is_field:
            return self._lumped * m
        rows = zip(self._balance, self._extend(m), strict=True)
        return self._collect([weight * product(self._mass, row) for weight, row in rows])

    def _noise(self, rng: np.random.Generator) -> Array:
        """Random signs that do not depend on the partition."""
        return self.scatter(rng.choice([-1.0, 1.0], len(self.names) * self._numbering.total))

    def _extend(self, m: Array) -> list[Array]:
        """Each coefficient's local dofs in `function_space`."""
        if self.is_field:
            return [self._dofs.extend(row) for row in m.reshape(self._shape)]
        return [product(self._indicators, row) for row in m.reshape(self._shape)]

    def _collect(self, rows: Sequence[Array] | Array) -> Array:
        """The transpose of `_extend`, summed over the ranks."""
        if self.is_field and len(rows) == 1:
            return self._dofs.collect(rows[0])
        if self.is_field:
            return np.concatenate([self._dofs.collect(row) for row in rows])
        return self._dofs.sum(np.concatenate([product(self._summation, row) for row in rows]))

    def _find_regions(self, keys: Sequence[GroupKey] | None) -> sparse.csr_array:
        domain = self.domain
        index = np.zeros(self._dofs.local, dtype=np.int32)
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
        shape = (len(index), max(len(self.regions), 1))
        indicators = sparse.csr_array((np.ones(len(index)), (np.arange(len(index)), index)), shape)
        self._summation = indicators.T.tocsr()
        return indicators

    def _each(self, what: str, setting: Any) -> list[Any]:
        if not isinstance(setting, Mapping):
            return [setting] * len(self.names)
        for name in setting.keys() - set(self.names):
            raise InputError(f"{what} names no coefficient {name!r}. {suggest(name, self.names)}")
        for name in set(self.names) - setting.keys():
            raise InputError(f"{what} has no entry for the coefficient {name!r}. Add one.")
        return [setting[name] for name in self.names]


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
