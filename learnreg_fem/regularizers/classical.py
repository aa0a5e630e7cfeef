"""L², H¹ and smoothed total variation, with strengths that training can tune."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.fem.stencil import stencil_of
from learnreg_fem.regularizers.base import Examples, Regularizer, replaced, scales_of
from learnreg_fem.regularizers.terms import ClassicalExpansion, Parameters

# ε, as a fraction of the typical slope: the examples' amplitude over their length.
# Files do not store it, so changing it needs a new format version.
_SMOOTHING = 0.025


class Classical(Regularizer):
    """The mean over the domain of  l2·½(m − centre)² + h1·½|∇m|² + tv·√(|∇m|² + ε²).

    Each coefficient has its own strengths and centre. Its weights are the centre's shift and the
    logarithms of the strengths, both relative to what the examples suggest.
    """

    _terms: ClassVar[tuple[str, ...]]

    def __init__(
        self,
        space: CoefficientSpace,
        strengths: Mapping[str, float] | None = None,
        *,
        centre: float | None = None,
    ) -> None:
        """Without `strengths` it is untrained. A given `centre`, a value of m, is never tuned."""
        if len(self._terms) > 1 and not space.is_field:
            raise InputError(
                f"{type(self).__name__} needs a P1 or DG0 field, not a {space.kind!r} space. "
                "Use the L2 or the network regularizer."
            )
        super().__init__(space, **({} if centre is None else {"centre": float(centre)}))
        count = len(space.names)
        self.weights = np.zeros(count * (1 + len(self._terms)))
        if strengths is None:
            return
        for term, strength in strengths.items():
            require_choice(f"term of {type(self).__name__}", term, self._terms)
            if not 0 <= strength < np.inf:
                raise InputError(f"The strength of {term!r} is {strength}. It must be 0 or more.")
        start, amplitude = algebra_of(space).starts, algebra_of(space).typical
        self.scales = {
            "centre": start,
            "amplitude": amplitude,
            "length": np.full(count, space.domain.diameter / 20),
            "strengths": np.array([[float(strengths.get(t, 0)) for t in self._terms]] * count),
        }

    @property
    def strengths(self) -> dict[str, Array]:
        """Each term's strength, for each coefficient."""
        return dict(zip(self._terms, parameters_of(self).strengths.T, strict=True))

    @property
    def is_convex(self) -> bool:
        return True

    def expand(self, m: Array, previous: Any) -> ClassicalExpansion:
        return ClassicalExpansion(self.space, parameters_of(self), m, previous)

    def calibrated(self, examples: Examples) -> Self:
        space, algebra = self.space, algebra_of(self.space)
        shares = algebra.shares / add_up(space.comm, algebra.shares.sum())

        def mean(rows: Array) -> Array:
            return add_up(space.comm, rows @ shares)

        def moments(m: Array) -> Array:
            offsets = m.reshape(algebra.shape) - centre[:, None]
            slopes = [_mean_slope(space, x) if space.is_field else 0 for x in algebra.extend(m)]
            return np.array([mean(abs(offsets)), mean(offsets**2), slopes])

        centre = examples.collect(lambda m: mean(m.reshape(algebra.shape))).mean(axis=0)
        spread, square, slope = examples.collect(moments).mean(axis=0)
        # For inclusions these are the contrast, and about half the radius.
        units = algebra.typical
        varies = spread > 1e-8 * units
        spread = np.where(varies, spread, units)
        amplitude = np.where(varies, square / spread, units)
        length = spread / np.maximum(slope, spread / space.domain.diameter)
        # The regularizer starts at a fraction of the misfit that noise leaves, shared by its terms.
        typical = np.array([amplitude * spread, amplitude * spread / length**2, spread / length])
        strengths = 0.5 * examples.misfit_scale / typical.T[:, : len(self._terms)]
        strengths[:, :-1] /= 20
        scales = {"centre": centre, "amplitude": amplitude, "length": length}
        return replaced(self, scales=scales | {"strengths": strengths})


class L2(Classical):
    """The squared distance from a constant."""

    kind, _terms = "l2", ("l2",)


class H1(Classical):
    """The squared gradient, plus `L2`."""

    kind, _terms = "h1", ("l2", "h1")


class TV(Classical):
    """Smoothed total variation, plus `H1`."""

    kind, _terms = "tv", ("l2", "h1", "tv")


def parameters_of(classical: Classical) -> Parameters:
    """What the weights of a trained classical regularizer stand for."""
    scales, weights = (
        scales_of(classical),
        classical.weights.reshape(len(classical.space.names), -1),
    )
    centres, reach = scales["centre"], scales["amplitude"]
    if "centre" in classical.settings:
        centres, reach = np.full_like(centres, classical.settings["centre"]), 0 * reach
    return Parameters(
        centres + reach * weights[:, 0],
        scales["strengths"] * np.exp(weights[:, 1:]),
        _SMOOTHING * scales["amplitude"] / scales["length"],
        reach,
    )


def _mean_slope(space: CoefficientSpace, x: Array) -> float:
    stencil = stencil_of(space)
    return float(stencil.dofs.sum(stencil.weights @ np.linalg.norm(stencil.gradient(x), axis=0)))
