"""A steady misfit at one coefficient: state, adjoint, and tangent and second adjoint equations.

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
from learnreg_fem.fem.loads import DiscreteLoad, Load
from learnreg_fem.fem.products import adder, product
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.misfit.data import DataTerm
from learnreg_fem.misfit.forward import Forward, Linearization
from learnreg_fem.misfit.probe import Probe, Reading

# Up to so many point readings, a preconditioner with their rows saves more than it costs.
_FEW_READINGS = 400


class SteadyForward(Forward):
    """One solve of the state equation for each load."""

    def __init__(self, probe: Probe, loads: Sequence[Load]) -> None:
        super().__init__(probe, loads)
        self._loads = [probe.equation.prepare(load) for load in self.solved]

    def predict(self, m: Array) -> Array:
        states, _ = self.probe.equation.solve(m, self._loads)
        return np.array([reading.values for reading in _read(self.probe, self._loads, states)])

    def linearize(self, m: Array, data: DataTerm, previous: Linearization | None) -> Linearization:
        guesses = previous.release() if isinstance(previous, _SteadyPoint) else None
        return _SteadyPoint(self.probe, self._loads, data, m, guesses)

    @property
    def has_cheap_rows(self) -> bool:
        # With one matrix, one adjoint solve per sensor serves all loads.
        probe, equation = self.probe, self.probe.equation
        shared = equation.loads_share_matrix and len({x.constraints for x in self._loads}) == 1
        count = len(self._loads) * len(probe.points) * len(probe.components)
        few = self.mixing is not None or (count <= _FEW_READINGS and len(equation.m) == 1)
        return probe.has_sensors and shared and few


def _read(probe: Probe, loads: Sequence[DiscreteLoad], states: Sequence[Array]) -> list[Reading]:
    readings = []
    for load, y in zip(loads, states, strict=True):
        probe.equation.set_state(load, y)
        readings.append(probe.read())
    return readings


class _Coupling:
    """A matrix with a block of columns for each coefficient. Blocks that vanish are left out."""

    def __init__(self, blocks: Sequence[tuple[int, sparse.sparray, sparse.sparray]]) -> None:
        self._blocks = blocks
        self._adders = [(i, adder(matrix), adder(transpose)) for i, matrix, transpose in blocks]

    @classmethod
    def assemble(cls, assemblers: Sequence[MatrixAssembler | None]) -> "_Coupling":
        assembled = [(i, a.pattern, a.values()) for i, a in enumerate(assemblers) if a]
        return cls([(i, p.matrix(values), p.transpose(values)) for i, p, values in assembled])

    def add(self, dm: Sequence[Array], out: Array) -> Array:
        for i, add, _ in self._adders:
            add(dm[i], out)
        return out

    def add_transposed(self, x: Array, out: Sequence[Array]) -> None:
        for i, _, add in self._adders:
            add(x, out[i])

    def set_transposed(self, columns: Array, out: Array) -> None:
        for i, _, transpose in self._blocks:
            out[:, i] = (transpose @ columns).T


class _SteadyPoint(Linearization):
    """Valid while it is the equation's `current` one, since the equation holds the factors."""

    def __init__(
        self,
        probe: Probe,
        loads: Sequence[DiscreteLoad],
        data: DataTerm,
        m: Array,
        guesses: Sequence[Array] | None,
    ) -> None:
        self._probe, self._loads, self._equation = probe, loads, probe.equation
        self._dofs, self._algebra = probe.equation.state.dofs, algebra_of(probe.equation.space)
        self._states, self._jacobians = probe.equation.solve(m, loads, guesses)
        self._readings = _read(probe, loads, self._states)
        self._z_m = [
            _Coupling([(i, z, z.T) for i, z in enumerate(reading.by_coefficient) if z is not None])
            for reading in self._readings
        ]
        super().__init__(data, np.array([reading.values for reading in self._readings]))

    def release(self) -> list[Array]:
        """Let go of the matrices, before those of the next point are made, and give the states."""
        states = self._states
        vars(self).clear()
        return states

    @cached_property
    def gradient(self) -> Array:
        out = self._zeros()
        for k, p in enumerate(self._adjoints):
            self._f_m[k].add_transposed(p, out)
            self._z_m[k].add_transposed(self.weighted[k], out)
        return self._algebra.collect(out)

    def hessian_action(self, direction: Array, *, gauss_newton: bool = False) -> Array:
        dofs, dm, out = self._dofs, self._algebra.extend(direction), self._zeros()
        tangents, dz = [], np.empty(self.predicted.shape)
        for k, reading in enumerate(self._readings):
            rhs = dofs.collect(self._f_m[k].add(dm, np.zeros(dofs.local)))
            tangents.append(dofs.extend(self._jacobians[k].solve(-rhs)))
            share = tangents[k] if reading.is_state else product(reading.by_state, tangents[k])
            dz[k] = self._probe.complete(self._z_m[k].add(dm, share))
        weighted = self.data.weigh(dz)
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
        return self._algebra.collect(out)

    def sensitivities(self) -> Array:
        dofs, observed = self._dofs, self._readings[0].by_state.toarray()
        rhs = -dofs.collect_rows(observed)
        adjoints = {
            system: dofs.extend_rows(system.solve(rhs, transpose=True)).T.copy()
            for system in dict.fromkeys(self._jacobians)
        }
        rows = np.zeros((len(self._loads), len(observed), *np.shape(self._zeros())))
        for coupling, system, out in zip(self._f_m, self._jacobians, rows, strict=True):
            coupling.set_transposed(adjoints[system], out)
        return self._algebra.collect_each(rows.reshape(len(rows) * len(observed), *rows.shape[2:]))

    def _solve_adjoint(self, k: int, rhs: Array) -> Array:
        dofs = self._dofs
        return dofs.extend(self._jacobians[k].solve(-dofs.collect(rhs), transpose=True))

    @cached_property
    def _adjoints(self) -> list[Array]:
        return [
            self._solve_adjoint(k, reading.by_state_transpose @ self.weighted[k])
            for k, reading in enumerate(self._readings)
        ]

    @cached_property
    def _f_m(self) -> list[_Coupling]:
        couplings = []
        for load, y in zip(self._loads, self._states, strict=True):
            self._equation.set_state(load, y)
            couplings.append(_Coupling.assemble(self._equation.by_coefficient))
        return couplings

    @cached_property
    def _second(
        self,
    ) -> tuple[
        list[tuple[sparse.sparray | None, _Coupling]], dict[tuple[int, int], sparse.sparray]
    ]:
        """L_yy and L_ym of each load, and the blocks of L_mm."""
        forms, per_load = self._probe.second, []
        blocks = {(i, j): a for i, row in enumerate(forms.mm) for j, a in enumerate(row) if a}
        sums = {key: np.zeros(assembler.pattern.size) for key, assembler in blocks.items()}
        for k, load in enumerate(self._loads):
            self._equation.set_state(load, self._states[k])
            self._equation.p.x.array[:] = self._adjoints[k]
            self._probe.set_multiplier(self.weighted[k])
            per_load.append((forms.yy.matrix() if forms.yy else None, _Coupling.assemble(forms.ym)))
            for key, assembler in blocks.items():
                sums[key] += assembler.values()
        return per_load, {key: blocks[key].pattern.matrix(values) for key, values in sums.items()}

    def _zeros(self) -> list[Array]:
        return [np.zeros(self._algebra.dofs.local) for _ in self._equation.m]
