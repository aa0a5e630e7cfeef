"""The derivatives of a density, by the chain rule through the network and the features."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.stencil import stencil_of
from learnreg_fem.regularizers.base import Expansion
from learnreg_fem.regularizers.features import Channel
from learnreg_fem.regularizers.slope import tension_of
from learnreg_fem.regularizers.terms import ClassicalExpansion

if TYPE_CHECKING:
    from learnreg_fem.regularizers.density import Density


class DensityExpansion(Expansion):
    """The classical terms' expansion, plus the chain rule through φ and the channels."""

    def __init__(self, owner: "Density", m: Array, previous: "DensityExpansion | None") -> None:
        self._owner, self._space, self._stencil = owner, owner.space, stencil_of(owner.space)
        self._gain = float(owner._require_scales()["gain"])
        self._classical: ClassicalExpansion = owner._classical()._expand(
            m, previous._classical if previous else None
        )
        scales, rows = owner.precursor._require_scales(), m.reshape(self._space._shape)
        self._channels: list[Channel] = [
            Channel(
                self._stencil,
                rows[index] - scales["centre"][index],
                float(length * scales["length"][index]),
                axes,
                self._classical.parts[index].smoothing,
                previous._channels[number] if previous else None,
                None if length else self._classical.parts[index].slope,
            )
            for number, (index, length, axes) in enumerate(owner._channels)
        ]
        self._units = owner._feature_units()[:, None]
        features = np.array([row for channel in self._channels for row in channel.features])
        self._network = owner._network().at(np.vstack([features / self._units, owner._positions]).T)
        learned = add_up(self._space.comm, self._stencil.volumes @ self._network.value)
        self.value = self._classical.value + self._gain * float(learned)

    @cached_property
    def gradient(self) -> Array:
        densities = self._gain / self._units * self._network.gradient.T[: len(self._units)]
        gradient = self._classical.gradient.reshape(self._space._shape).copy()
        for index, channel, rows in self._each_channel():
            gradient[index] += channel.gradient(densities[rows])
        return gradient.ravel()

    def hessian_action(self, direction: Array) -> Array:
        changes = self._changes(direction)
        densities = np.einsum("ijn,jn->in", self._hessian, changes)
        action = self._classical.hessian_action(direction).reshape(self._space._shape)
        for index, channel, rows in self._each_channel():
            action[index] += channel.hessian_action(changes[rows.start], densities[rows])
        return action.ravel()

    def weight_gradient(self, multiplier: Array) -> Array:
        owner = self._owner
        changes = self._gain * self._stencil.volumes * self._changes(multiplier) / self._units
        share = self._network.weight_gradient(np.vstack([changes, 0 * owner._positions]).T)
        learned = add_up(self._space.comm, share) * np.where(
            owner._squared, 2 * owner._split()[1], 1
        )
        return np.concatenate([self._classical.weight_gradient(multiplier), learned])

    def preconditioner(self, diagonal: Array) -> Operator:
        rows_of = diagonal.reshape(self._space._shape).copy()
        for index, channel, rows in self._each_channel():
            if channel.slopes[0] is self._classical.parts[index].slope:
                bend = np.maximum(self._hessian[rows.start, rows.start], 0)
                rows_of[index] += self._stencil.volumes * bend
        return self._classical.preconditioner(rows_of.ravel())

    @cached_property
    def _hessian(self) -> Array:
        """φ's Hessian in the features, of shape (features, features, nodes)."""
        count = len(self._units)
        hessian = np.moveaxis(self._network.hessian()[:, :count, :count], 0, -1)
        hessian = np.ascontiguousarray(hessian) * (
            self._gain / (self._units * self._units[:, None])
        )
        self.gradient  # noqa: B018  (it sets the channels' tensions)
        for index, channel, rows in self._each_channel():
            part = self._classical.parts[index]
            if channel.slopes[0] is part.slope:
                bend = np.maximum(hessian[rows.start + 1, rows.start + 1], 0)
                part.tension, part.stiffening = channel.tensions[0], tension_of(self._stencil, bend)
        return hessian

    def _changes(self, direction: Array) -> Array:
        rows = direction.reshape(self._space._shape)
        return np.array(
            [c for i, channel, _ in self._each_channel() for c in channel.changes(rows[i])]
        )

    def _each_channel(self) -> Iterator[tuple[int, Channel, slice]]:
        """Each channel, with its coefficient and its rows among the features."""
        start = 0
        for (index, _, axes), channel in zip(self._owner._channels, self._channels, strict=True):
            yield index, channel, slice(start, start := start + 1 + len(axes))
