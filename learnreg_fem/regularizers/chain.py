"""The derivatives of a density, by the chain rule through the network and the features."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.fem.stencil import stencil_of
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.base import Expansion
from learnreg_fem.regularizers.features import Channel
from learnreg_fem.regularizers.slope import tension_of
from learnreg_fem.regularizers.terms import ClassicalExpansion


class Layout(NamedTuple):
    """A density at its present weights.

    `channels` has each one's coefficient, smoothing length and axes, and `centres` each
    coefficient's. The `network` φ sees features in `units`, then `positions`, and counts `gain`
    times. `weight_slopes` is the derivative of its weights in the density's.
    """

    channels: Sequence[tuple[int, float, Sequence[int | None]]]
    centres: Array
    units: Array
    positions: Array
    network: MLP
    gain: float
    weight_slopes: Array


class DensityExpansion(Expansion):
    """The `classical` terms' expansion, plus the chain rule through φ and the channels."""

    def __init__(
        self,
        space: CoefficientSpace,
        layout: Layout,
        classical: ClassicalExpansion,
        m: Array,
        previous: "DensityExpansion | None",
    ) -> None:
        self._layout, self._algebra, self._stencil = layout, algebra_of(space), stencil_of(space)
        self.classical, self._gain, self._units = classical, layout.gain, layout.units
        rows = m.reshape(self._algebra.shape)
        self.channels: list[Channel] = [
            Channel(
                self._stencil,
                rows[index] - layout.centres[index],
                length,
                axes,
                classical.parts[index].smoothing,
                previous.channels[number] if previous else None,
                None if length else classical.parts[index].slope,
            )
            for number, (index, length, axes) in enumerate(layout.channels)
        ]
        # Each channel, with its coefficient and its rows among the features.
        self._parts, start = [], 0
        for (index, _, axes), channel in zip(layout.channels, self.channels, strict=True):
            self._parts.append((index, channel, slice(start, start := start + 1 + len(axes))))
        features = np.array([row for channel in self.channels for row in channel.features])
        self._network = layout.network.at(np.vstack([features / self._units, layout.positions]).T)
        learned = add_up(self._algebra.comm, self._stencil.volumes @ self._network.value)
        self.value = self.classical.value + self._gain * float(learned)

    @cached_property
    def gradient(self) -> Array:
        densities = self._gain / self._units * self._network.gradient.T[: len(self._units)]
        gradient = self.classical.gradient.reshape(self._algebra.shape).copy()
        for index, channel, rows in self._parts:
            gradient[index] += channel.gradient(densities[rows])
        return gradient.ravel()

    def hessian_action(self, direction: Array) -> Array:
        changes = self._changes(direction)
        densities = np.einsum("ijn,jn->in", self._hessian, changes)
        action = self.classical.hessian_action(direction).reshape(self._algebra.shape)
        for index, channel, rows in self._parts:
            action[index] += channel.hessian_action(changes[rows.start], densities[rows])
        return action.ravel()

    def weight_gradient(self, multiplier: Array) -> Array:
        layout = self._layout
        changes = self._gain * self._stencil.volumes * self._changes(multiplier) / self._units
        share = self._network.weight_gradient(np.vstack([changes, 0 * layout.positions]).T)
        learned = add_up(self._algebra.comm, share) * layout.weight_slopes
        return np.concatenate([self.classical.weight_gradient(multiplier), learned])

    def preconditioner(self, diagonal: Array) -> Operator:
        rows_of = diagonal.reshape(self._algebra.shape).copy()
        for index, channel, rows in self._parts:
            if channel.slopes[0] is self.classical.parts[index].slope:
                bend = np.maximum(self._hessian[rows.start, rows.start], 0)
                rows_of[index] += self._stencil.volumes * bend
        return self.classical.preconditioner(rows_of.ravel())

    @cached_property
    def _hessian(self) -> Array:
        """φ's Hessian in the features, of shape (features, features, nodes)."""
        count = len(self._units)
        hessian = np.moveaxis(self._network.hessian()[:, :count, :count], 0, -1)
        hessian = np.ascontiguousarray(hessian) * (
            self._gain / (self._units * self._units[:, None])
        )
        self.gradient  # noqa: B018  (it sets the channels' tensions)
        for index, channel, rows in self._parts:
            part = self.classical.parts[index]
            if channel.slopes[0] is part.slope:
                bend = np.maximum(hessian[rows.start + 1, rows.start + 1], 0)
                part.tension, part.stiffening = channel.tensions[0], tension_of(self._stencil, bend)
        return hessian

    def _changes(self, direction: Array) -> Array:
        rows = direction.reshape(self._algebra.shape)
        return np.array([c for i, channel, _ in self._parts for c in channel.changes(rows[i])])
