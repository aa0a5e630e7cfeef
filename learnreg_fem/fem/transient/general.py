"""Stages of any equation, each with matrices of its own."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.products import product
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.fem.transient.stretch import Bend, Bends, Stretch

# A matrix and its transpose.
type Both = tuple[sparse.sparray, sparse.sparray]


class GeneralStretch(Stretch):
    """Matrices are assembled on first use, and kept for the next sweep."""

    SIZE = 120

    def pull_back(self, adjoints: Array, out: Array) -> None:
        for adjoint, blocks in zip(-adjoints, self._by_coefficient, strict=True):
            for i, (_, transpose) in blocks.items():
                product(transpose, adjoint, out[i])

    def bend(self, adjoints: Array) -> Bend:
        equation, hessians = self.equation, []
        for stage, adjoint in enumerate(adjoints):
            self._set(stage)
            equation.p.x.array[:] = -adjoint
            hessians.append({key: _both(block) for key, block in equation.second.items()})

        def apply(dm: Sequence[Array], states: Array, pasts: Array, out: Array) -> Bends:
            pulls = np.zeros((2, *states.shape))
            for stage, blocks in enumerate(hessians):
                changes, sums = [states[stage], pasts[stage], *dm], [*pulls[:, stage], *out]
                for (i, j), (matrix, transpose) in blocks.items():
                    product(matrix, changes[j], sums[i])
                    if i != j:
                        product(transpose, changes[i], sums[j])
            return pulls[0], pulls[1]

        return apply

    def _advance(self, stage: int, past: Array) -> Array:
        equation, number = self.equation, self.stages[stage]
        load, (system, is_new) = self.run.load(number), equation.system(self.run, number)
        equation.set_stage(load, self.shifts[stage], past, past)
        residual = partial(equation.residual_at, load)

        def linearize(y: Array) -> None:
            equation.set_state(load, y)
            system.update(equation.matrix.values())

        y = np.where(system.free, past[: self.dofs.owned], load.lifting)
        if equation.is_linear:
            if is_new:
                with expecting_many_solves():
                    linearize(y)
            return self.dofs.extend(y - system.solve(residual(y)))
        try:
            return self.dofs.extend(equation.newton.solve(residual, linearize, system, y, None))
        except ConvergenceError as error:
            raise ConvergenceError(
                f"Load {load.name!r}, at time {self.run.times[number]:g}: {error} Shorter steps "
                "may help too: raise the model's resolution."
            ) from None

    def _set(self, stage: int) -> None:
        load = self.run.load(self.stages[stage])
        self.equation.set_stage(load, self.shifts[stage], self.states[stage], self.pasts[stage])

    def _carry(self, stage: int, x: Array, *, transpose: bool = False) -> Array:
        return -product(self._by_past[stage][transpose], x)

    def _sources(self, dm: Sequence[Array]) -> Array:
        sources = np.zeros_like(self.states)
        for source, blocks in zip(sources, self._by_coefficient, strict=True):
            for i, (matrix, _) in blocks.items():
                product(matrix, dm[i], source)
        return sources

    @cached_property
    def _by_past(self) -> list[Both]:
        return self._assemble(self.equation.by_past)

    @cached_property
    def _by_coefficient(self) -> list[dict[int, Both]]:
        each = {i: self._assemble(a) for i, a in enumerate(self.equation.by_coefficient) if a}
        return [{i: each[i][stage] for i in each} for stage in range(len(self.stages))]

    def _assemble(self, assembler: MatrixAssembler) -> list[Both]:
        matrices = []
        for stage in range(len(self.stages)):
            self._set(stage)
            matrices.append(_both(assembler))
        return matrices


def _both(assembler: MatrixAssembler) -> Both:
    values = assembler.values()
    return assembler.pattern.matrix(values), assembler.pattern.transpose(values)
