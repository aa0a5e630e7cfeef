"""L², H¹ and smoothed total variation, with strengths that training can tune."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.products import product
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.fem.stencil import stencil_of
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer
from learnreg_fem.regularizers.slope import Slope

# ε, as a fraction of the typical slope: the examples' amplitude over their length.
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
        """Without `strengths` it needs training. `centre` is in terms of m; by default the start."""
        if len(self._terms) > 1 and not space.is_field:
            raise InputError(
                f"{type(self).__name__} needs a P1 or DG0 field, not a {space.kind!r} space. "
                "Use the L2 or the network regularizer."
            )
        super().__init__(space)
        count = len(space.names)
        self.weights = np.zeros(count * (1 + len(self._terms)))
        if strengths is None:
            if centre is not None:
                raise InputError("centre goes with strengths. Without them, training finds both.")
            return
        for term, strength in strengths.items():
            require_choice(f"term of {type(self).__name__}", term, self._terms)
            if not 0 <= strength < np.inf:
                raise InputError(f"The strength of {term!r} is {strength}. It must be 0 or more.")
        start, amplitude = space._typical
        self._scales = {
            "centre": start if centre is None else np.full(count, float(centre)),
            "amplitude": amplitude,
            "length": np.full(count, space.domain.diameter / 20),
            "strengths": np.array([[float(strengths.get(t, 0)) for t in self._terms]] * count),
        }

    @property
    def strengths(self) -> dict[str, Array]:
        """Each term's strength, for each coefficient."""
        return dict(zip(self._terms, self._parameters()[1].T, strict=True))

    @property
    def _is_convex(self) -> bool:
        return True

    def _parameters(self) -> tuple[Array, Array]:
        scales, weights = self._require_scales(), self.weights.reshape(len(self.space.names), -1)
        centres = scales["centre"] + scales["amplitude"] * weights[:, 0]
        return centres, scales["strengths"] * np.exp(weights[:, 1:])

    def _smoothing(self) -> Array:
        scales = self._require_scales()
        return _SMOOTHING * scales["amplitude"] / scales["length"]

    def _expand(self, m: Array, previous: Any) -> "ClassicalExpansion":
        return ClassicalExpansion(self, m, previous)

    def _calibrated(self, examples: Examples) -> Self:
        space = self.space
        shares = space._shares / add_up(space.comm, space._shares.sum())

        def mean(rows: Array) -> Array:
            return add_up(space.comm, rows @ shares)

        def moments(m: Array) -> Array:
            offsets = m.reshape(space._shape) - centre[:, None]
            slopes = [_mean_slope(space, x) if space.is_field else 0 for x in space._extend(m)]
            return np.array([mean(abs(offsets)), mean(offsets**2), slopes])

        centre = examples.average(lambda m: mean(m.reshape(space._shape)))
        spread, square, slope = examples.average(moments)
        # For inclusions these are the contrast, and about half the radius.
        units = space._typical[1]
        varies = spread > 1e-8 * units
        spread = np.where(varies, spread, units)
        amplitude = np.where(varies, square / spread, units)
        length = spread / np.maximum(slope, spread / space.domain.diameter)
        # The regularizer starts at a fraction of the misfit that noise leaves, shared by its terms.
        typical = np.array([amplitude * spread, amplitude * spread / length**2, spread / length])
        strengths = 0.5 * examples.misfit_scale / typical.T[:, : len(self._terms)]
        strengths[:, :-1] /= 20
        scales = {"centre": centre, "amplitude": amplitude, "length": length}
        return self._replace(_scales=scales | {"strengths": strengths})


class L2(Classical):
    """The squared distance from a constant."""

    kind, _terms = "l2", ("l2",)


class H1(Classical):
    """The squared gradient, plus `L2`."""

    kind, _terms = "h1", ("l2", "h1")


class TV(Classical):
    """Smoothed total variation, plus `H1`."""

    kind, _terms = "tv", ("l2", "h1", "tv")


class ClassicalExpansion(Expansion):
    """The sum of the terms of each coefficient, which a density may extend."""

    def __init__(self, owner: Classical, m: Array, previous: "ClassicalExpansion | None") -> None:
        self._space = space = owner.space
        self._amplitudes, smoothing = owner._require_scales()["amplitude"], owner._smoothing()
        rows, (centres, strengths) = m.reshape(space._shape), owner._parameters()
        self.parts = [
            Terms(
                space, row, centres[i], strengths[i], smoothing[i], previous and previous.parts[i]
            )
            for i, row in enumerate(rows)
        ]
        self.value = float(add_up(space.comm, sum(part.share for part in self.parts)))

    @cached_property
    def gradient(self) -> Array:
        return np.concatenate([part.strengths @ part.gradients for part in self.parts])

    def hessian_action(self, direction: Array) -> Array:
        rows = zip(self.parts, direction.reshape(self._space._shape), strict=True)
        return np.concatenate([part.hessian_action(row) for part, row in rows])

    def weight_gradient(self, multiplier: Array) -> Array:
        shares, rows = [], multiplier.reshape(self._space._shape)
        for part, amplitude, row in zip(self.parts, self._amplitudes, rows, strict=True):
            shares.append(-amplitude * part.strengths[0] * (self._space._shares @ row))
            shares.extend(part.strengths * (part.gradients @ row))
        return add_up(self._space.comm, np.array(shares))

    def preconditioner(self, diagonal: Array) -> Operator:
        shape = self._space._shape
        rows = enumerate(zip(self.parts, diagonal.reshape(shape), strict=True))
        solvers = [part.preconditioner(slot, row) for slot, (part, row) in rows]
        return lambda residual: np.concatenate(
            [solve(row) for solve, row in zip(solvers, residual.reshape(shape), strict=True)]
        )


class Terms:
    """The classical terms of one coefficient, with the values `m` on this rank's nodes."""

    def __init__(
        self,
        space: CoefficientSpace,
        m: Array,
        centre: float,
        strengths: Array,
        smoothing: float,
        previous: "Terms | None",
    ) -> None:
        self.strengths, self.smoothing, self._volumes = strengths, smoothing, space._shares
        self._gradients = [self._volumes * (m - centre)]
        values = [(m - centre) @ self._gradients[0] / 2]
        if len(strengths) > 1:
            self._stencil = stencil = stencil_of(space)
            # Taking the centre out first spares digits when m is far from zero.
            x = stencil.dofs.extend(m - centre)
            pull = stencil.pattern.matrix(stencil.stiffness) @ x
            self._gradients.append(stencil.dofs.collect(pull))
            values.append(x @ pull / 2)
        if len(strengths) > 2:
            self.slope = Slope(stencil, x, smoothing, previous and previous.slope)
            values.append(stencil.weights @ self.slope.values)
            # What a density adds to the weight of s, and its curvature in s.
            self.tension: Array | float = 0.0
            self.stiffening: Array | None = None
        self.share = float(strengths @ values)

    @cached_property
    def gradients(self) -> Array:
        """Each term's gradient at strength one."""
        if len(self.strengths) < 3:
            return np.array(self._gradients)
        pull = self._stencil.dofs.collect(self.slope.pull(self._stencil.weights))
        return np.array([*self._gradients, pull])

    def hessian_action(self, direction: Array) -> Array:
        """The Hessian of the terms, and of the added `tension`, times `direction`."""
        if len(self.strengths) == 1:
            return self.strengths[0] * self._volumes * direction
        dofs = self._stencil.dofs
        return dofs.collect(product(self._matrix, dofs.extend(direction)))

    def preconditioner(self, slot: int, diagonal: Array) -> Operator:
        """The inverse of the Hessian's positive part plus `diagonal`."""
        if len(self.strengths) == 1:
            return lambda residual: residual / (diagonal + self.strengths[0] * self._volumes)
        values = self._matrix.data
        if len(self.strengths) > 2 and self.stiffening is not None:
            own = self.strengths[2] * self._stencil.weights
            values = self._entries(np.maximum(own + self.tension, 0.1 * own), self.stiffening)
        return self._stencil.preconditioner(
            slot, self._stencil.with_diagonal(values, diagonal)
        ).solve

    @cached_property
    def _matrix(self) -> sparse.sparray:
        tension = None
        if len(self.strengths) > 2:
            tension = self.strengths[2] * self._stencil.weights + self.tension
        return self._stencil.pattern.matrix(self._entries(tension))

    def _entries(self, tension: Array | None, stiffening: Array | None = None) -> Array:
        values = self.strengths[1] * self._stencil.stiffness
        if tension is not None:
            values += self.slope.curvature(tension, stiffening)
        return self._stencil.with_diagonal(values, self.strengths[0] * self._volumes)


def _mean_slope(space: CoefficientSpace, x: Array) -> float:
    stencil = stencil_of(space)
    return float(stencil.dofs.sum(stencil.weights @ np.linalg.norm(stencil.gradient(x), axis=0)))
