"""The paper's regularizer: an MLP of all unknowns."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.nn.mlp import MLP, MLPExpansion
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer


class Network(Regularizer):
    """γ(r(w, m)) for a few unknowns: a constant, or one value per region.

    r has the `hidden` widths and `outputs` outputs. With `standardize`, its input and its value
    are scaled by the training data, so that physical units do not matter.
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

    def _calibrated(self, examples: Examples) -> Self:
        centre, spread, gain = np.zeros(self.space.size), np.ones(self.space.size), 1.0
        if self._settings["standardize"]:
            centre = examples.average(lambda m: m)
            # Small inputs make the network close to a low polynomial, which extrapolates calmly.
            spread = 6 * np.sqrt(examples.average(lambda m: (m - centre) ** 2))
            spread = np.where(spread > 1e-8 * self.space._units, spread, self.space._units)
            gain = 300 * examples.misfit_scale
        return self._replace(_scales={"centre": centre, "spread": spread, "gain": np.array(gain)})

    def _stride(self, m: Array) -> float:
        scales, norm = self._require_scales(), self.space.norm
        return max(norm(scales["spread"]) / 6, norm(m - scales["centre"]) / 6)

    def _expand(self, m: Array, previous: Any) -> Expansion:
        return self._batch(m[None])

    def _batch(self, points: Array) -> "NetworkExpansion":
        scales = self._require_scales()
        if self._mlp.weights is not self.weights:
            self._mlp = self._mlp.with_weights(self.weights)
        network = self._mlp.at((points - scales["centre"]) / scales["spread"])
        return NetworkExpansion(network, scales["spread"], float(scales["gain"]))


class NetworkExpansion(Expansion):
    """At one point; `gradients` and `weight_jacobians` serve a batch of them."""

    def __init__(self, network: MLPExpansion, spread: Array, gain: float) -> None:
        self._network, self._spread, self._factor = network, spread, gain / spread
        self.value = gain * float(network.value[0])
        self.gradients = self._factor * network.gradient

    @property
    def gradient(self) -> Array:
        return self.gradients[0]

    def hessian_action(self, direction: Array) -> Array:
        return self._factor * self._network.hessian_action(direction[None] / self._spread)[0]

    def weight_gradient(self, multiplier: Array) -> Array:
        return self._network.weight_gradient(self._factor * multiplier[None])

    def weight_jacobians(self, multipliers: Array) -> Array:
        """`weight_gradient` at each point, for its row of `multipliers`."""
        return self._network.weight_jacobian(self._factor * multipliers)
