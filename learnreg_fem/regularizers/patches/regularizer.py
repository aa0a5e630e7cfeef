"""The patch energy as a regularizer of the unknowns on a mesh."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer, scales_of
from learnreg_fem.regularizers.patches.energy import Energy
from learnreg_fem.regularizers.patches.features import feature_count
from learnreg_fem.regularizers.patches.prior import Prior, restricted

# The noise level at which the energy serves as a regularizer, in units of the examples' standard
# deviation. Files do not store it, so changing it needs a new format version.
_SIGMA = 0.3


class Patches(Regularizer):
    """An energy that has learned the shapes in examples, from patches of a regular lattice.

    `train` teaches it by denoising, without a PDE. `draw` then gives fields that look like the
    examples and fit the readings, and `reconstruct` their mean.

    `spacing` is the lattice's, in the mesh's units: one number, or one for each axis. By default
    it is about the mesh's, with at most 128, 40² or 18³ cells. `isotropic` says whether examples
    may be flipped and turned. By default images may not, and other examples may unless they
    plainly have a direction. `widths` are those of the network's hidden layers.
    """

    kind = "patches"

    def __init__(
        self,
        space: CoefficientSpace,
        *,
        spacing: float | Sequence[float] | None = None,
        isotropic: bool | None = None,
        widths: Sequence[int] = (96, 96),
        seed: int = 0,
    ) -> None:
        if not space.is_field:
            raise InputError(
                f"Patches needs a P1 or DG0 field, not a {space.kind!r} space. "
                "Use the L2 or the network regularizer."
            )
        dimension = len(space.domain.axes)
        if spacing is not None:
            spacing = per_axis("spacing", spacing, dimension).tolist()
        if isotropic not in (None, True, False):
            raise InputError(f"isotropic is {isotropic!r}. Give True, False or None.")
        inputs = feature_count(len(space.names), dimension)
        network = MLP([inputs, *widths, 1], activation="silu", seed=seed)
        # Untrained, the denoiser is that of white noise.
        network.layers[-1][0][:] = 0
        super().__init__(
            space, spacing=spacing, isotropic=isotropic, widths=network.widths[1:-1], seed=int(seed)
        )
        self.weights = network.weights

    @property
    def spacing(self) -> Array:
        """The trained energy's lattice spacing along each axis."""
        return scales_of(self)["spacing"]

    @property
    def first_guess(self) -> Array:
        mean = scales_of(self)["mean"].repeat(self.space.size // len(self.space.names))
        return np.clip(mean, self.space.lower, self.space.upper)

    def examples(self, count: int = 4) -> Array:
        """Up to eight examples as training saw them, in rows of unknowns."""
        prior = prior_of(self)
        return np.array([prior.unknowns(x) for x in prior.kept("examples")[:count]])

    def expand(self, m: Array, previous: Any) -> Expansion:
        return _PatchExpansion(prior_of(self), network_of(self), m)

    def calibrated(self, examples: Examples) -> Self:
        raise InputError("Patches is trained by denoising. Use the one that train() returns.")


def per_axis(name: str, length: Any, dimension: int) -> Array:
    """A positive `length`, or one for each axis, as an array."""
    try:
        lengths = np.broadcast_to(np.asarray(length, dtype=float), dimension)
    except (TypeError, ValueError):
        lengths = np.zeros(1)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError(
            f"{name} is {length!r}. Give a positive length, or one for each of {dimension} axes."
        )
    return lengths.copy()


def network_of(patches: Patches) -> MLP:
    """φ, in double precision."""
    inputs = feature_count(len(patches.space.names), len(patches.space.domain.axes))
    return MLP([inputs, *patches.settings["widths"], 1], activation="silu", weights=patches.weights)


def prior_of(patches: Patches) -> Prior:
    """What the chains need. Collective over the ranks that share the mesh."""
    return Prior(patches.space, network_of(patches), scales_of(patches))


class _PatchExpansion(Expansion):
    """r(x; σ) for the restriction x of m, plus white noise of σ for what the lattice cannot see."""

    def __init__(self, prior: Prior, network: MLP, m: Array) -> None:
        self._prior, self._lattice, self._comm = prior, prior.lattice, prior.space.comm
        self._stiffness = algebra_of(prior.space).shares * prior.lattice.mask.sum() / _SIGMA**2
        x, rest = self._split(m.reshape(len(prior.mean), -1) - prior.mean)
        self._energy = Energy(network, prior.window, x, _SIGMA)
        unseen = add_up(self._comm, float(np.sum(self._stiffness * rest**2)))
        self.value = float(self._energy.value + unseen / 2)
        self.gradient = self._join(self._energy.gradient, self._stiffness * rest)

    def hessian_action(self, direction: Array) -> Array:
        x, rest = self._split(direction)
        return self._join(self._energy.hessian_action(x), self._stiffness * rest)

    def weight_gradient(self, multiplier: Array) -> Array:
        return self._energy.weight_gradient(self._split(multiplier)[0])

    def _split(self, m: Array) -> tuple[Array, Array]:
        rows = m.reshape(len(self._prior.std), -1) / self._prior.std
        x = restricted(self._prior.space, self._lattice, rows)
        return x, rows - x.reshape(len(x), -1) @ self._lattice.interpolation.T

    def _join(self, x: Array, rest: Array) -> Array:
        """The transpose of `_split`."""
        seen = add_up(self._comm, np.ascontiguousarray(rest @ self._lattice.interpolation))
        rows = rest + (x.reshape(seen.shape) - seen) @ self._lattice.restriction
        return (rows / self._prior.std).ravel()
