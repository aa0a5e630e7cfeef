"""The learned regularizer for fields: an MLP as an energy density of local features."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer, replaced, scales_of
from learnreg_fem.regularizers.chain import DensityExpansion, Layout
from learnreg_fem.regularizers.classical import TV, parameters_of

# A step longer than this part of the examples' contrast may jump into another material's well.
_STRIDE = 0.08


class Density(Regularizer):
    """`TV` plus the mean over the domain of φ(w; features), where φ has the `hidden` widths.

    The features are each coefficient's value and slope, as it is and smoothed over each of
    `lengths`, given in units of the examples' typical length. `directional` adds the slopes along
    the axes, for layered media, and `position` the coordinates. With `convex`, the regularizer is
    convex in m for all weights.

    Training first tunes `TV`, unless `start` is a tuned one. It stays as `precursor`.
    """

    kind = "density"
    precursor: TV

    def __init__(
        self,
        space: CoefficientSpace,
        hidden: Sequence[int] = (32,),
        *,
        lengths: Sequence[float] = (),
        directional: bool = False,
        position: bool = False,
        convex: bool = False,
        start: TV | None = None,
        seed: int = 0,
    ) -> None:
        if not space.is_field:
            raise InputError(
                f"A density needs a P1 or DG0 field, not a {space.kind!r} space. "
                "Use the network regularizer."
            )
        if not hidden or not all(0 < length < np.inf for length in lengths):
            raise InputError(
                f"A density needs a hidden layer and positive lengths, not {hidden} and {lengths}."
            )
        if start is not None and not (isinstance(start, TV) and start.space is space):
            raise InputError("start must be a TV regularizer on the same space.")
        super().__init__(
            space,
            hidden=[int(width) for width in hidden],
            lengths=[float(length) for length in lengths],
            directional=directional,
            position=position,
            convex=convex,
            seed=seed,
        )
        self.precursor = start or TV(space)
        coordinates = range(space.domain.mesh.geometry.dim)
        # Each channel's coefficient, smoothing length, and the axes of its slopes.
        self._channels: list[tuple[int, float, list[int | None]]] = [
            (index, length, [None, *(coordinates if directional and not length else ())])
            for index in range(len(space.names))
            for length in (0.0, *lengths)
        ]
        self._is_slope = np.array(
            [i > 0 for *_, axes in self._channels for i in range(1 + len(axes))]
        )
        widths = (len(self._is_slope) + position * len(coordinates), *hidden, 1)
        self._mlp = MLP(widths, activation="softplus" if convex else "tanh", seed=seed)
        self._squared = self._positive_entries()
        self.weights = np.concatenate([self.precursor.weights, self._initial_weights()])

    def profile(self, values: Array, slopes: Array, coefficient: int = 0) -> Array:
        """The whole energy density where m has these `values` and `slopes` at all lengths.

        For pictures. Other coefficients are flat at their centres; the position is the middle.
        """
        origins = scales_of(self.precursor)["centre"]
        centres, strengths, smoothing, _ = parameters_of(self._classical())
        values, slopes = np.broadcast_arrays(values, slopes)
        rows = []
        for index, _, axes in self._channels:
            own = index == coefficient
            rows.append(own * (values - origins[index]))
            for axis in axes:
                part = 1 if axis is None else 1 / np.sqrt(len(axes) - 1)
                rows.append(np.hypot(own * part * slopes, smoothing[index]))
        features = np.reshape(rows, (len(rows), -1)).T / self._feature_units()
        features = np.pad(features, ((0, 0), (0, self._mlp.widths[0] - len(rows))))
        learned = scales_of(self)["gain"] * self._network().at(features).value
        offsets, smoothed = values - centres[coefficient], np.hypot(slopes, smoothing[coefficient])
        classical = np.tensordot(
            strengths[coefficient], [offsets**2 / 2, slopes**2 / 2, smoothed], 1
        )
        return classical + learned.reshape(values.shape)

    @property
    def is_convex(self) -> bool:
        return bool(self.settings["convex"])

    def stride(self, m: Array) -> float:
        amplitudes = scales_of(self.precursor)["amplitude"]
        return _STRIDE * self.space.norm(np.repeat(amplitudes, algebra_of(self.space).shape[1]))

    def calibrated(self, examples: Examples) -> Self:
        scales = scales_of(self.precursor)
        amplitude, slope = scales["amplitude"], scales["amplitude"] / scales["length"]
        # A unit of φ costs as much as the tuned terms charge for a typical feature.
        typical = np.array([amplitude**2 / 2, slope**2 / 2, slope]).T
        gain = np.mean((parameters_of(self.precursor).strengths * typical).sum(axis=1))
        # Tuning may leave next to no L² term, and then nothing resists the first tilt of φ.
        classical = self.precursor.weights.reshape(len(amplitude), -1).copy()
        least = 0.3 * gain / amplitude**2 / scales["strengths"][:, 0]
        rise = np.maximum(np.log(least) - classical[:, 1], 0)
        # A weak term with a far centre is a tilt, which must stay as it was.
        classical[:, 0] *= np.exp(-rise)
        classical[:, 1] += rise
        weights = np.concatenate([classical.ravel(), self._split()[1]])
        box = self.space.domain.bounding_box
        return replaced(self, weights=weights, scales={"gain": np.array(gain), "box": box})

    def expand(self, m: Array, previous: Any) -> Expansion:
        scales, weights = scales_of(self.precursor), self._split()[1]
        layout = Layout(
            [(i, float(length * scales["length"][i]), axes) for i, length, axes in self._channels],
            scales["centre"],
            self._feature_units()[:, None],
            self._positions,
            self._network(),
            float(scales_of(self)["gain"]),
            np.where(self._squared, 2 * weights, 1),
        )
        classical = self._classical().expand(m, previous.classical if previous else None)
        return DensityExpansion(self.space, layout, classical, m, previous)

    def _split(self) -> list[Array]:
        return np.split(self.weights, [self.precursor.weights.size])

    def _classical(self) -> TV:
        return replaced(self.precursor, weights=self._split()[0])

    def _network(self) -> MLP:
        weights = self._split()[1]
        return self._mlp.with_weights(np.where(self._squared, weights**2, weights))

    def _feature_units(self) -> Array:
        scales = scales_of(self.precursor)
        owners = [index for index, _, axes in self._channels for _ in range(1 + len(axes))]
        return scales["amplitude"][owners] / np.where(self._is_slope, scales["length"][owners], 1)

    @cached_property
    def _positions(self) -> Array:
        if not self.settings["position"]:
            return np.zeros((0, algebra_of(self.space).shape[1]))
        low, high = scales_of(self)["box"]
        return ((2 * self.space.points - low - high) / (high - low).max()).T

    def _positive_entries(self) -> Array:
        """Slopes are convex in m, so φ is if it is convex and does not fall with any of them."""
        marks = self._mlp.with_weights(np.zeros(self._mlp.weights.size, dtype=bool))
        if self.is_convex:
            marks.layers[0][0][:, : len(self._is_slope)] = self._is_slope
            for matrix, _ in marks.layers[1:]:
                matrix[:] = True
        return marks.weights

    def _initial_weights(self) -> Array:
        """A network that adds next to nothing, so that training starts from the tuned terms."""
        mlp = self._mlp.with_weights(self._mlp.weights.copy())
        (matrix, bias), rng = mlp.layers[0], np.random.default_rng([self.settings["seed"], 1])
        slopes = np.pad(self._is_slope, (0, matrix.shape[1] - len(self._is_slope)))
        # Each unit bends at a point where features occur. Some see a value alone, and so can
        # form the wells of the materials from the first step.
        points = rng.uniform(np.where(slopes, 0, -1.3), np.where(slopes, 1.5, 1.3), matrix.shape)
        firsts = np.flatnonzero(~self._is_slope)[:: 1 + len(self.settings["lengths"])]
        wells = len(bias) // 3
        for unit, level in enumerate(np.linspace(-1.3, 1.3, wells)):
            matrix[unit], points[unit] = 0.05 * matrix[unit], level * ~slopes
            matrix[unit, firsts[unit % len(firsts)]] = 1
        matrix *= 3 / np.linalg.norm(matrix, axis=1, keepdims=True)
        bias[:] = -np.sum(matrix * points, axis=1)
        if self.is_convex:
            matrix[:] = np.where(slopes, np.sqrt(abs(matrix)), matrix)
        mlp.layers[-1][0][:] = 0.03 if self.is_convex else 0
        return mlp.weights
