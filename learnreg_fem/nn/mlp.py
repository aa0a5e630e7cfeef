"""A multilayer perceptron with exact derivatives, by forward-over-reverse differentiation."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from learnreg_fem import _archive
from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._types import Array, PathLike
from learnreg_fem.nn.activations import ACTIVATIONS, GAMMAS


class MLP:
    """The scalar function x ↦ γ(r(w, x)), where r is a network of the given layer `widths`.

    `widths` runs from the input to the output, and the last layer is affine. `gamma` is
    "identity" (several outputs are summed) or "squared_norm". `weights` is one flat array: each
    layer's matrix by rows, then its biases. Without it, the weights are drawn from `seed`.
    """

    def __init__(
        self,
        widths: Sequence[int],
        *,
        activation: str = "tanh",
        gamma: str = "identity",
        weights: Array | None = None,
        seed: int = 0,
    ) -> None:
        require_choice("activation", activation, ACTIVATIONS)
        require_choice("gamma", gamma, GAMMAS)
        if len(widths) < 2 or min(widths) < 1:
            raise InputError(f"Layer widths {list(widths)} make no network. Give positive widths.")
        self.widths = tuple(int(width) for width in widths)
        self.activation, self.gamma = activation, gamma
        self.weights = _draw(self.widths, seed) if weights is None else np.asarray(weights)
        sizes = [(n_in + 1) * n_out for n_in, n_out in pairwise(self.widths)]
        if self.weights.shape != (sum(sizes),):
            raise InputError(
                f"Widths {list(widths)} need {sum(sizes)} weights, not {self.weights.shape}."
            )
        parts = np.split(self.weights, np.cumsum(sizes)[:-1])
        self.layers = [
            (part[:-n_out].reshape(n_out, -1), part[-n_out:])
            for part, n_out in zip(parts, self.widths[1:], strict=True)
        ]

    def with_weights(self, weights: Array) -> "MLP":
        """The same architecture with other weights."""
        return MLP(self.widths, activation=self.activation, gamma=self.gamma, weights=weights)

    def at(self, x: Array) -> "MLPExpansion":
        """Value and derivatives at each row of `x`."""
        if x.ndim != 2 or x.shape[1] != self.widths[0]:
            raise InputError(f"Inputs must have shape (batch, {self.widths[0]}), not {x.shape}.")
        return MLPExpansion(self, x)

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` file."""
        header = {"widths": self.widths, "activation": self.activation, "gamma": self.gamma}
        with _archive.writing(path, "network", {"settings": header}) as add:
            add("weights", self.weights)

    @classmethod
    def load(cls, path: PathLike) -> "MLP":
        """Read what `save` wrote."""
        with _archive.reading(path, "network") as (header, arrays):
            return cls(**header["settings"], weights=arrays["weights"])


class MLPExpansion:
    """An MLP at a batch of inputs: `value` (batch,), `gradient` (batch, inputs), and more."""

    def __init__(self, mlp: MLP, x: Array) -> None:
        self._matrices = [matrix for matrix, _ in mlp.layers]
        functions = [ACTIVATIONS[mlp.activation]] * (len(mlp.layers) - 1) + [GAMMAS[mlp.gamma]]
        self._inputs, self._slopes, bends = [], [], []
        for (matrix, bias), function in zip(mlp.layers, functions, strict=True):
            self._inputs.append(x)
            x, slope, bend = function(np.dot(x, matrix.T) + bias)
            self._slopes.append(slope)
            bends.append(bend)
        self.value: Array = x.sum(axis=1)

        # The value's derivative in each layer's pre-activation, and the curvature added there.
        self._adjoints: list[Array] = []
        self._curvatures: list[Array] = []
        back = np.ones_like(x)
        for layer in reversed(range(len(mlp.layers))):
            self._curvatures.insert(0, back * bends[layer])
            self._adjoints.insert(0, back * self._slopes[layer])
            back = np.dot(self._adjoints[0], self._matrices[layer])
        self.gradient: Array = back

    def hessian_action(self, dx: Array) -> Array:
        """Each input's Hessian times its row of `dx`."""
        return np.dot(self._sweep(dx)[1][0], self._matrices[0])

    def hessian(self) -> Array:
        """Each input's Hessian, of shape (batch, inputs, inputs)."""
        first = self._matrices[0]
        size = first.shape[1]
        # The first layer's Jacobian is the same for all inputs: one product does them all.
        pairs = (first[:, :, None] * first[:, None, :]).reshape(-1, size * size)
        hessian = np.dot(self._curvatures[0], pairs).reshape(-1, size, size)
        jacobian = first.T
        for layer, matrix in enumerate(self._matrices[1:], start=1):
            if not any(curvature.any() for curvature in self._curvatures[layer:]):
                break
            inputs = (self._slopes[layer - 1][:, None, :] * jacobian).reshape(-1, matrix.shape[1])
            jacobian = np.dot(inputs, matrix.T).reshape(-1, size, len(matrix))
            hessian += (jacobian * self._curvatures[layer][:, None, :]) @ jacobian.mT
        return hessian

    def weight_gradient(self, dx: Array) -> Array:
        """The gradient in the weights of ⟨gradient, dx⟩, summed over the batch."""
        parts = []
        for x, adjoint, tangent, second in self._layer_terms(dx):
            parts += [(np.dot(second.T, x) + np.dot(adjoint.T, tangent)).ravel(), second.sum(0)]
        return np.concatenate(parts)

    def weight_jacobian(self, dx: Array) -> Array:
        """The terms that `weight_gradient` sums, of shape (batch, weights)."""
        parts = []
        for x, adjoint, tangent, second in self._layer_terms(dx):
            matrix = second[:, :, None] * x[:, None] + adjoint[:, :, None] * tangent[:, None]
            parts += [matrix.reshape(len(x), -1), second]
        return np.hstack(parts)

    def _layer_terms(self, dx: Array) -> list[tuple[Array, Array, Array, Array]]:
        tangents, seconds = self._sweep(dx)
        return list(zip(self._inputs, self._adjoints, tangents, seconds, strict=True))

    def _sweep(self, dx: Array) -> tuple[list[Array], list[Array]]:
        """The derivatives along `dx` of each layer's input and of its adjoint."""
        tangents, seconds = [], []
        for matrix, slope, curvature in zip(
            self._matrices, self._slopes, self._curvatures, strict=True
        ):
            tangents.append(dx)
            dz = np.dot(dx, matrix.T)
            seconds.append(curvature * dz)
            dx = slope * dz
        for layer in reversed(range(len(seconds) - 1)):
            back = np.dot(seconds[layer + 1], self._matrices[layer + 1])
            seconds[layer] = seconds[layer] + self._slopes[layer] * back
        return tangents, seconds


def _draw(widths: Sequence[int], seed: int) -> Array:
    rng = np.random.default_rng(seed)
    parts = []
    for layer, (n_in, n_out) in enumerate(pairwise(widths), start=2):
        matrix, bias = rng.normal(size=n_in * n_out), rng.normal(size=n_out)
        if layer == len(widths):
            parts += [0.01 * matrix, 0.01 * bias]
        elif n_in == n_out == 1:
            # With Gaussian weights a deep chain is almost constant, and training stalls.
            parts += [1 + 0.05 * matrix, 0.02 * bias]
        else:
            parts += [matrix / np.sqrt(n_in), 0.5 * bias]
    return np.concatenate(parts)
