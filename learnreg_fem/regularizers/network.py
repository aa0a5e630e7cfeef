"""The paper's regularizer: an MLP of all unknowns."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.nn.mlp import MLP, MLPExpansion
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer, replaced, scales_of


class Network(Regularizer):
    """γ(r(w, m)) for a few unknowns: a constant, or one value per region.

    r has the `hidden` widths and `outputs` outputs. With `standardize`, its input and its value
    are scaled by the training data, so that physical units do not matter, and a cubic wall just
    outside the range of the examples keeps solves from where the network has learned nothing.
    """

    kind = "mlp"

    def __init__(
        self,
        space: CoefficientSpace,
        hidden: Sequence[int] = (24,),
        *,
        activation: str = "softplus",
        outputs: int = 1,
        gamma: str = "identity",
        standardize: bool = True,
        seed: int = 0,
    ) -> None:
        if space.is_field:
            raise InputError(
                f"A network of all unknowns cannot be learned for a {space.kind} field. "
                "Use the density regularizer."
            )
        super().__init__(
            space,
            hidden=[int(width) for width in hidden],
            activation=activation,
            outputs=outputs,
            gamma=gamma,
            standardize=standardize,
            seed=seed,
        )
        widths = (space.size, *hidden, outputs)
        self._mlp = MLP(widths, activation=activation, gamma=gamma, seed=seed)
        self.weights = self._mlp.weights

    def calibrated(self, examples: Examples) -> Self:
        centre, spread, gain = np.zeros(self.space.size), np.ones(self.space.size), 1.0
        walls = np.outer([-np.inf, np.inf], spread)
        if self.settings["standardize"]:
            truths, units = examples.collect(lambda m: m), algebra_of(self.space).units
            centre, gain = truths.mean(axis=0), 300 * examples.misfit_scale
            varies = truths.std(axis=0) > 1e-8 * units
            # Small inputs make the network close to a low polynomial, which extrapolates calmly.
            spread = np.where(varies, 6 * truths.std(axis=0), units)
            # The fewer the examples, the further new specimens may lie outside their range.
            margin = np.where(varies, 2 / len(truths) * np.ptp(truths, axis=0), spread)
            walls = np.array([truths.min(axis=0) - margin, truths.max(axis=0) + margin])
        scales = {"centre": centre, "spread": spread, "gain": np.array(gain), "walls": walls}
        return replaced(self, scales=scales)

    def stride(self, m: Array) -> float:
        scales, norm = scales_of(self), self.space.norm
        return max(norm(scales["spread"]) / 6, norm(m - scales["centre"]) / 6)

    def expand(self, m: Array, previous: Any) -> "NetworkExpansion":
        # The pre-fit gives a row for each of many points.
        points, scales = np.atleast_2d(m), scales_of(self)
        if self._mlp.weights is not self.weights:
            self._mlp = self._mlp.with_weights(self.weights)
        network = self._mlp.at((points - scales["centre"]) / scales["spread"])
        excess = (points - np.clip(points, *scales["walls"])) / scales["spread"]
        return NetworkExpansion(network, excess, scales["spread"], float(scales["gain"]))


class NetworkExpansion(Expansion):
    """At one point; `gradients` and `weight_jacobians` serve a batch of them.

    To the network it adds Σ|excess|³, where `excess` is how far a point lies beyond the walls.
    """

    def __init__(self, network: MLPExpansion, excess: Array, spread: Array, gain: float) -> None:
        self._network, self._spread, self._factor = network, spread, gain / spread
        self._wall_bend = 6 * abs(excess[0])
        self.value = gain * float(network.value[0] + np.sum(abs(excess[0]) ** 3))
        self.gradients = self._factor * (network.gradient + 3 * excess * abs(excess))
        self.gradient = self.gradients[0]

    def hessian_action(self, direction: Array) -> Array:
        dx = direction / self._spread
        return self._factor * (self._network.hessian_action(dx[None])[0] + self._wall_bend * dx)

    def weight_gradient(self, multiplier: Array) -> Array:
        return self._network.weight_gradient(self._factor * multiplier[None])

    def weight_jacobians(self, multipliers: Array) -> Array:
        """`weight_gradient` at each point, for its row of `multipliers`."""
        return self._network.weight_jacobian(self._factor * multipliers)
