"""The algebra of unknowns: products, norms and random vectors that no partition changes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.dofs import Dofs, Numbering, add_up, node_keys
from learnreg_fem.fem.products import product

# Nearer than this to the origin, in units, a truth is the origin as far as a file's digits tell.
_NO_SIZE = 1e-3


class Algebra(ABC):
    """Flat arrays of this rank's `size` unknowns, of `total`. In `shape`, a coefficient is a row.

    Derivatives are dual vectors, paired with unknowns by `dot`. The inner product of unknowns is
    `dot(a, mass_action(b))`, and `lumped` is the diagonal that stands in for its matrix.
    `shares` is each node's part of the domain, or 1 for a region.

    For each coefficient, `starts` is its initial value and `typical` its typical size. `units` has
    that size for each unknown, and `unit` is their norm. Relative errors are taken from `origins`,
    so that physical units do not matter.
    """

    # The volume of the domain, of which the shares are parts.
    measure = 1.0

    def __init__(
        self, dofs: Dofs, comm: MPI.Comm, keys: Array, shares: Array, scales: Array
    ) -> None:
        self.starts, origins, typical = scales
        self.dofs, self.comm, self.shares, self.typical = dofs, comm, shares, typical
        self._numbering = Numbering(comm, keys)
        self.shape = (len(typical), len(shares))
        self.size, self.total = len(typical) * len(shares), len(typical) * self._numbering.total
        self._origin, self.units = origins.repeat(len(shares)), typical.repeat(len(shares))
        # Coefficients of different magnitudes count alike in the norm.
        self._balance = (typical[0] / typical) ** 2
        self.lumped: Array = np.outer(self._balance, shares).ravel()
        self.unit = self.norm(self.units)

    def dot(self, a: Array, b: Array) -> float:
        """The sum of products over all ranks."""
        return float(add_up(self.comm, a.dot(b)))

    def dots(self, a: Array, *others: Array) -> Array:
        """`dot` with each of `others`, in one message."""
        return add_up(self.comm, np.array([a.dot(b) for b in others]))

    def norm(self, m: Array) -> float:
        """The root mean square over the domain for fields, the Euclidean norm otherwise."""
        return float(np.sqrt(self.dot(m, self.mass_action(m))))

    def size_of(self, m: Array) -> float:
        """The norm against which errors in `m` are relative, or 0 if it is too small to serve."""
        size = self.norm(m - self._origin)
        return size if size > _NO_SIZE * self.unit else 0.0

    def peak(self, m: Array) -> float:
        """The largest entry, in units of its coefficient's typical size."""
        peak = float(abs(m / self.units).max(initial=0))
        return peak if self.comm.size == 1 else self.comm.allreduce(peak, op=MPI.MAX)

    def signs(self, rng: np.random.Generator) -> Array:
        """A random sign for each unknown."""
        return self.scatter(rng.choice([-1.0, 1.0], self.total))

    def normal(self, rng: np.random.Generator) -> Array:
        """A standard normal number for each unknown."""
        return self.scatter(rng.standard_normal(self.total))

    def gather(self, m: Array) -> Array:
        """All ranks' unknowns, in an order that does not depend on the partition."""
        return self._numbering.gather(m.reshape(self.shape).T).T.ravel()

    def scatter(self, whole: Array) -> Array:
        """This rank's part of what `gather` returned."""
        return self._numbering.scatter(whole.reshape(self.shape[0], -1).T).T.ravel()

    @abstractmethod
    def mass_action(self, m: Array) -> Array:
        """The inner product's matrix times `m`."""

    @abstractmethod
    def extend(self, m: Array) -> list[Array]:
        """Each coefficient's values on the local `dofs` of its function space."""

    @abstractmethod
    def collect(self, rows: Sequence[Array] | Array) -> Array:
        """The transpose of `extend`, summed over the ranks."""

    def collect_each(self, stack: Array) -> Array:
        """`collect` for each entry of `stack`."""
        return np.array([self.collect(rows) for rows in stack])


class FieldAlgebra(Algebra):
    """A value for each dof of `space`, held by the rank that owns it."""

    def __init__(self, space: fem.FunctionSpace, scales: Array) -> None:
        dofs, form = Dofs(space), ufl.TrialFunction(space) * ufl.TestFunction(space) * ufl.dx
        mass = MatrixAssembler(form).matrix()
        self.measure = float(dofs.sum(mass.data.sum()))
        self._mass = mass / self.measure
        shares = dofs.collect(self._mass @ np.ones(dofs.local))
        super().__init__(dofs, dofs.comm, node_keys(space), shares, scales)

    def mass_action(self, m: Array) -> Array:
        rows = zip(self._balance, self.extend(m), strict=True)
        return self.collect([weight * product(self._mass, row) for weight, row in rows])

    def extend(self, m: Array) -> list[Array]:
        if self.shape[0] == 1:
            return [self.dofs.extend(m.reshape(self.size))]
        return [self.dofs.extend(row) for row in m.reshape(self.shape)]

    def collect(self, rows: Sequence[Array] | Array) -> Array:
        if len(rows) == 1:
            return self.dofs.collect(rows[0])
        return np.concatenate([self.dofs.collect(row) for row in rows])

    def collect_each(self, stack: Array) -> Array:
        return stack.reshape(len(stack), -1) if self.comm.size == 1 else super().collect_each(stack)


class RegionAlgebra(Algebra):
    """A value for each of `count` regions. `index` is the region of each local dof of `space`.

    Such short vectors are whole on each rank, so their products need no communication.
    """

    def __init__(self, space: fem.FunctionSpace, index: Array, count: int, scales: Array) -> None:
        entries = (np.ones(len(index)), (np.arange(len(index)), index))
        self._indicators = sparse.csr_array(entries, (len(index), count))
        self._summation = self._indicators.T.tocsr()
        keys, shares = np.arange(count), np.ones(count)
        super().__init__(Dofs(space), MPI.COMM_SELF, keys, shares, scales)

    def mass_action(self, m: Array) -> Array:
        return self.lumped * m

    def extend(self, m: Array) -> list[Array]:
        return [product(self._indicators, row) for row in m.reshape(self.shape)]

    def collect(self, rows: Sequence[Array] | Array) -> Array:
        return self.dofs.sum(np.concatenate([product(self._summation, row) for row in rows]))
