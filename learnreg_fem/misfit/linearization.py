"""A misfit at one coefficient: state, adjoint, and tangent and second adjoint equations.

With the Lagrangian L = c(z(y, m)) + F(y, m; p), summed over the loads:

    state            F(y, m; ·) = 0
    adjoint          F_yᵀ p = −z_yᵀ c′              gradient  F_mᵀ p + z_mᵀ c′
    tangent          F_y ẏ = −F_m ṁ                 ż = z_y ẏ + z_m ṁ
    second adjoint   F_yᵀ ṗ = −z_yᵀ c″ ż − L_yy ẏ − L_ym ṁ
    Hessian action   F_mᵀ ṗ + z_mᵀ c″ ż + L_my ẏ + L_mm ṁ

Each matrix is assembled on first use, so a Hessian action is two solves and a few products.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler
from learnreg_fem.fem.loads import DiscreteLoad
from learnreg_fem.fem.products import product
from learnreg_fem.misfit.data import DataTerm
from learnreg_fem.misfit.observations import Observation


class _Coupling:
    """A matrix with a block of columns for each coefficient. Blocks that vanish are left out."""

    def __init__(self, blocks: Sequence[tuple[int, sparse.sparray, sparse.sparray]]) -> None:
        self._blocks = blocks

    @classmethod
    def assemble(cls, assemblers: Sequence[MatrixAssembler | None]) -> "_Coupling":
        assembled = [(i, a.pattern, a.values()) for i, a in enumerate(assemblers) if a]
        return cls([(i, p.matrix(values), p.transpose(values)) for i, p, values in assembled])

    def add(self, dm: Sequence[Array], out: Array) -> Array:
        for i, matrix, _ in self._blocks:
            product(matrix, dm[i], out)
        return out

    def add_transposed(self, x: Array, out: Array) -> None:
        for i, _, transpose in self._blocks:
            product(transpose, x, out[i])


class Linearization:
    """Valid while it is the model's `_current` one, since the model holds the factors."""

    def __init__(
        self,
        observation: Observation,
        loads: Sequence[DiscreteLoad],
        data: DataTerm,
        m: Array,
        guesses: Sequence[Array] | None = None,
    ) -> None:
        self._observation, self._loads, self._data = observation, loads, data
        self._model = model = observation.model
        self._dofs, self._space = model._state.dofs, model.space
        self.states, self._jacobians = model._solve(m, loads, guesses)
        # Whatever the caller knows this point by.
        self.control: object = None
        self._readings = []
        for load, y in zip(loads, self.states, strict=True):
            model._set_state(load, y)
            self._readings.append(observation._read())
        self._z_m = [
            _Coupling([(i, z, z.T) for i, z in enumerate(reading.by_coefficient) if z is not None])
            for reading in self._readings
        ]
        self.predicted = np.array([reading.values for reading in self._readings])
        self.value, self._weighted = data.compare(self.predicted)
        model._current = self

    @cached_property
    def gradient(self) -> Array:
        """The derivative of the misfit in the unknowns."""
        out = self._zeros()
        for k, p in enumerate(self._adjoints):
            self._f_m[k].add_transposed(p, out)
            self._z_m[k].add_transposed(self._weighted[k], out)
        return self._space._collect(out)

    def hessian_action(self, direction: Array, *, gauss_newton: bool = False) -> Array:
        """The Hessian times `direction`; for Gauss-Newton, without the terms in L."""
        dofs, dm, out = self._dofs, self._space._extend(direction), self._zeros()
        tangents, dz = [], []
        for k, reading in enumerate(self._readings):
            rhs = dofs.collect(self._f_m[k].add(dm, np.zeros(dofs.local)))
            tangents.append(dofs.extend(self._jacobians[k].solve(-rhs)))
            share = tangents[k] if reading.is_state else product(reading.by_state, tangents[k])
            dz.append(self._observation._complete(self._z_m[k].add(dm, share)))
        weighted = self._data.weigh(np.array(dz))
        for k, reading in enumerate(self._readings):
            rhs = weighted[k]
            self._z_m[k].add_transposed(rhs, out)
            if not reading.is_state:
                rhs = product(reading.by_state_transpose, rhs)
            if not gauss_newton:
                l_yy, l_ym = self._second[0][k]
                l_ym.add(dm, rhs)
                l_ym.add_transposed(tangents[k], out)
                if l_yy is not None:
                    product(l_yy, tangents[k], rhs)
            self._f_m[k].add_transposed(self._solve_adjoint(k, rhs), out)
        if not gauss_newton:
            for (i, j), l_mm in self._second[1].items():
                product(l_mm, dm[j], out[i])
        return self._space._collect(out)

    def _solve_adjoint(self, k: int, rhs: Array) -> Array:
        dofs = self._dofs
        return dofs.extend(self._jacobians[k].solve(-dofs.collect(rhs), transpose=True))

    @cached_property
    def _adjoints(self) -> list[Array]:
        return [
            self._solve_adjoint(k, reading.by_state_transpose @ self._weighted[k])
            for k, reading in enumerate(self._readings)
        ]

    @cached_property
    def _f_m(self) -> list[_Coupling]:
        couplings = []
        for load, y in zip(self._loads, self.states, strict=True):
            self._model._set_state(load, y)
            couplings.append(_Coupling.assemble(self._model._by_coefficient))
        return couplings

    @cached_property
    def _second(
        self,
    ) -> tuple[
        list[tuple[sparse.sparray | None, _Coupling]], dict[tuple[int, int], sparse.sparray]
    ]:
        """L_yy and L_ym of each load, and the blocks of L_mm."""
        forms, per_load = self._observation._second, []
        blocks = {(i, j): a for i, row in enumerate(forms.mm) for j, a in enumerate(row) if a}
        sums = {key: np.zeros(assembler.pattern.size) for key, assembler in blocks.items()}
        for k, load in enumerate(self._loads):
            self._model._set_state(load, self.states[k])
            self._model._p.x.array[:] = self._adjoints[k]
            self._observation._set_multiplier(self._weighted[k])
            per_load.append((forms.yy.matrix() if forms.yy else None, _Coupling.assemble(forms.ym)))
            for key, assembler in blocks.items():
                sums[key] += assembler.values()
        return per_load, {key: blocks[key].pattern.matrix(values) for key, values in sums.items()}

    def _zeros(self) -> Array:
        return np.zeros((len(self._space.names), self._space._dofs.local))
