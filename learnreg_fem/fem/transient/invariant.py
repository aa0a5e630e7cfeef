"""Stages of M(m) ẏ + K(m) y + b = load, whose derivatives need no assembly of their own.

The derivative of each entry of M and K in m is assembled once, a colour of dofs at a time. A sum
over all stages is then one product with it.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import DiscreteLoad
from learnreg_fem.fem.products import product
from learnreg_fem.fem.solvers.jacobian import System
from learnreg_fem.fem.transient.equation import TransientEquation
from learnreg_fem.fem.transient.stretch import Bend, Bends, Stretch

STIFFNESS, MASS = 0, 1


class _Matrices:
    """M and b at the present coefficient, and the derivatives of M and K."""

    def __init__(self, equation: TransientEquation, load: DiscreteLoad) -> None:
        self._equation, self._load, zero = equation, load, np.zeros(equation.dofs.local)
        equation.set_stage(load, 1.0, zero, zero)
        values, pattern = -equation.by_past.values(), equation.by_past.pattern
        self.mass = (pattern.matrix(values), pattern.transpose(values))
        self.offset = equation.residual_at(load, zero[: equation.dofs.owned]) + load.force
        # The system last used, which is asked for again at most stages, and what it is known by.
        self.latest: tuple[object, Any] = (None, None)
        self.coefficients = {STIFFNESS: equation.in_stiffness, MASS: equation.in_mass}

    def colours(self, term: int) -> Iterator[int]:
        """Set the forms to each column of one term's matrix in turn, a colour at a time."""
        for colour, indicator in enumerate(self._equation.neighbours.indicators()):
            y = indicator * (term == STIFFNESS)
            self._equation.set_stage(self._load, 1.0, y, y - indicator * (term == MASS))
            yield colour

    @cached_property
    def slopes(self) -> dict[tuple[int, int], sparse.csr_array]:
        """By term and coefficient: the derivative of each entry of `Neighbours.pattern`."""
        slopes, table = {}, self._equation.neighbours.table
        order = np.arange(table.size).reshape(table.shape[::-1]).T.ravel()
        for term, coefficients in self.coefficients.items():
            for i in coefficients:
                assembler = self._equation.by_coefficient[i]
                assert assembler is not None
                blocks = [_nonzero(assembler.matrix()) for _ in self.colours(term)]
                slopes[term, i] = sparse.vstack(blocks, format="csr")[order]
        return slopes

    @cached_property
    def transposes(self) -> dict[tuple[int, int], sparse.csr_array]:
        """Those of `slopes`."""
        return {key: slope.T.tocsr() for key, slope in self.slopes.items()}


class InvariantStretch(Stretch):
    """All runs share one mass matrix, and one factorisation for each step length."""

    SIZE = 10

    def pull_back(self, adjoints: Array, out: Array) -> None:
        self.pull_back_each(adjoints.T[:, :, None].copy(), out[None])

    def pull_back_each(self, adjoints: Array, out: Array) -> None:
        """`pull_back` for `adjoints` of shape (dofs, first stages, k), with k first in `out`."""
        self._take_off(adjoints, self._operands, out)

    def bend(self, adjoints: Array) -> Bend:
        equation, columns = self.equation, adjoints.T.copy()
        hessian, pattern = self._in_coefficients(columns), equation.neighbours.pattern

        def apply(dm: Sequence[Array], states: Array, pasts: Array, out: Array) -> Bends:
            pulls = {
                term: (pattern.transpose(-values) @ columns).T
                for term, values in self._changes(dm).items()
            }
            self._take_off(columns[:, :, None], self._columns(states, pasts), out[None])
            for (i, j), matrix in hessian.items():
                product(matrix, dm[j], out[i])
                if i != j:
                    out[j] += dm[i] @ matrix
            if MASS not in pulls:
                return pulls.get(STIFFNESS), None
            rates = self.shifts[:, None] * pulls[MASS]
            return rates + pulls.get(STIFFNESS, 0), -rates

        return apply

    def _in_coefficients(self, adjoints: Array) -> dict[tuple[int, int], sparse.csr_array]:
        """−L_mm. Over the colours, the pairs of all stages' adjoints and states are few terms."""
        equation, matrices = self.equation, self._matrices
        blocks = {(i - 2, j - 2): block for (i, j), block in equation.second.items() if i >= 2}
        sums = {key: np.zeros(block.pattern.size) for key, block in blocks.items()}
        for term, operand in self._operands.items():
            pairs = equation.neighbours.pair(adjoints[:, :, None], operand)
            for colour in matrices.colours(term):
                equation.p.x.array[:] = pairs[:, colour, 0]
                for key, block in blocks.items():
                    if set(key) <= set(matrices.coefficients[term]):
                        sums[key] -= block.values()
        return {key: blocks[key].pattern.matrix(values) for key, values in sums.items()}

    def _advance(self, stage: int, past: Array) -> Array:
        system, number = self._system(stage), self.stages[stage]
        rhs = self.dofs.collect(self._carry(stage, past)) + self.run.force(number)
        rhs -= self._matrices.offset
        if not self.run.is_lifted:
            return self.dofs.extend(system.solve(rhs))
        lifting = self.run.lifting(number)
        return self.dofs.extend(lifting + system.solve(rhs - system.apply(lifting)))

    def _system(self, stage: int) -> System:
        matrices, key = self._matrices, (self.run.constant.constraints, self.shifts.item(stage))
        if matrices.latest[0] != key:
            matrices.latest = (key, super()._system(stage))
        return matrices.latest[1]

    def _set(self, stage: int) -> None:
        self.equation.shift.value = self.shifts[stage]

    def _carry(self, stage: int, x: Array, *, transpose: bool = False) -> Array:
        carried = product(self._matrices.mass[transpose], x)
        carried *= self.shifts.item(stage)
        return carried

    def _sources(self, dm: Sequence[Array]) -> Array:
        matrix, changes = self.equation.neighbours.pattern.matrix, self._changes(dm).items()
        terms = [(matrix(values) @ self._operands[term]).T for term, values in changes]
        return sum(terms[1:], terms[0]) if terms else np.zeros_like(self.states)

    def _changes(self, dm: Sequence[Array]) -> dict[int, Array]:
        """The changes of the entries of K and of M."""
        changes: dict[int, Array] = {}
        for (term, i), slope in self._matrices.slopes.items():
            changes[term] = product(slope, dm[i], changes.get(term))
        return changes

    def _take_off(self, adjoints: Array, operands: dict[int, Array], out: Array) -> None:
        for term, operand in operands.items():
            pairs = self.equation.neighbours.pair(adjoints, operand[:, : adjoints.shape[1]])
            for i in self._matrices.coefficients[term]:
                out[:, i] -= (self._matrices.transposes[term, i] @ pairs.reshape(-1, len(out))).T

    def _columns(self, states: Array, pasts: Array) -> dict[int, Array]:
        """What K and M act on, where they hold a coefficient, with a column for each stage."""
        return {
            term: (self.shifts[:, None] * (states - pasts) if term == MASS else states).T.copy()
            for term, coefficients in self._matrices.coefficients.items()
            if coefficients
        }

    @cached_property
    def _operands(self) -> dict[int, Array]:
        return self._columns(self.states, self.pasts)

    @cached_property
    def _matrices(self) -> _Matrices:
        if _Matrices not in (memo := self.equation.memo):
            memo[_Matrices] = _Matrices(self.equation, self.run.constant)
        return memo[_Matrices]


def _nonzero(matrix: sparse.csr_array) -> sparse.csr_array:
    # The assembled matrix shares its pattern with others.
    matrix = matrix.copy()
    matrix.eliminate_zeros()
    return matrix
