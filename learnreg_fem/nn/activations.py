"""Smooth scalar functions. Each returns its value and its first two derivatives."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._types import Array

type Activation = Callable[[Array], tuple[Array, Array, Array]]


def _tanh(z: Array) -> tuple[Array, Array, Array]:
    value = np.tanh(z)
    slope = 1 - value * value
    return value, slope, -2 * value * slope


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


def _softplus(z: Array) -> tuple[Array, Array, Array]:
    # Written so that it cannot overflow, and stays analytic for complex steps.
    positive = z.real > 0
    decay = np.exp(np.where(positive, -z, z))
    larger = 1 / (1 + decay)
    smaller = decay * larger
    return positive * z + np.log1p(decay), np.where(positive, larger, smaller), larger * smaller


def _silu(z: Array) -> tuple[Array, Array, Array]:
    # With t = tanh(z/2) nothing overflows. Wide layers spend much of their time here, so the
    # arrays are reused.
    half = z / 2
    t = np.tanh(half)
    rest = 1 - t * t
    rest /= 2
    product = half * t
    slope = t
    slope += 1
    slope /= 2
    slope += half * rest
    half += product
    rest -= rest * product
    return half, slope, rest


def _identity(z: Array) -> tuple[Array, Array, Array]:
    return z, np.ones_like(z), np.zeros_like(z)


def _square(z: Array) -> tuple[Array, Array, Array]:
    return z * z, 2 * z, np.full_like(z, 2)


ACTIVATIONS: dict[str, Activation] = {
    "tanh": _tanh,
    "arctan": _arctan,
    "softplus": _softplus,
    "silu": _silu,
}

# γ is one of these applied to each output, and summed.
GAMMAS: dict[str, Activation] = {"identity": _identity, "squared_norm": _square}
