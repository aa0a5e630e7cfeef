"""The patch energy on the lattice, and the denoiser that is one gradient step on it.

For the noise level σ, with q = 1/√(1 + σ²):

    r(w, x; σ) = ½ q² ‖x‖² − (1/σ) Σ over the points of φ(w; features of q x, σ)
    D(x; σ)    = x − σ² ∇r
"""

from functools import cache

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.patches.features import Window


class Energy:
    """r at the field `x`, in its precision. Entries outside the window's mask do not count."""

    def __init__(self, network: MLP, window: Window, x: Array, sigma: float) -> None:
        _keep_freed_memory()
        self._window, self._sigma = window, sigma
        self._q = q = (1 + sigma**2) ** -0.5
        x = window.mask * x
        self._network = network.at(window.features(q * x, sigma))
        self.value = q * q * (x * x).sum() / 2 - self._network.value.sum() / sigma
        self.gradient: Array = q * q * x - q / sigma * window.collect(self._network.gradient)
        self.denoised: Array = x - sigma**2 * self.gradient

    def hessian_action(self, direction: Array) -> Array:
        """The Hessian in x times `direction`."""
        window = self._window
        learned = window.collect(self._network.hessian_action(window.features(direction, None)))
        return self._q**2 * (window.mask * direction - learned / self._sigma)

    def weight_gradient(self, multiplier: Array) -> Array:
        """The gradient in the weights of ⟨gradient, multiplier⟩."""
        rows = self._window.features(-self._q / self._sigma * multiplier, None)
        return self._network.weight_gradient(rows)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning the layers' arrays to the system after each evaluation.

    Fetching those pages again takes 40% of the time. glibc keeps up to twice the largest block that
    was ever freed, if that had less than 32 MB.
    """
    np.empty(30_000_000, dtype=np.uint8)
