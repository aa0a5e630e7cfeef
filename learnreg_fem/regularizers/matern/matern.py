"""The negative logarithm of a Gaussian prior, as a regularizer."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem._types import Array, Operator
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.regularizers.base import Examples, Expansion, Regularizer, replaced, scales_of
from learnreg_fem.regularizers.matern.gaussians import Field, Gaussian

type Length = float | Sequence[float]

# The standard deviation before any data: a factor of two under the log transform.
_FIRST_DEVIATION = 0.7
# Training starts from the strength that suits so many readings, and corrects it by the variance.
_TYPICAL_READINGS = 200


class Matern(Regularizer):
    """½ (m − mean)ᵀ C⁻¹ (m − mean), where C is a covariance of Matérn type for each coefficient.

    `mean` is in physical units, and `variance` is that of m, so of the logarithm under the log
    transform. `length` is the distance at which the correlation has fallen to 0.14: one number, or
    one for each axis. Each may be a mapping from some of the coefficients' names. What is given is
    held, and `fit` finds the rest. Regions and constants are independent, and have no length.

    Its weights are, for each coefficient, the mean's shift and the logarithms of the standard
    deviation and of the lengths, relative to its scales.
    """

    kind = "matern"

    def __init__(
        self,
        space: CoefficientSpace,
        *,
        mean: float | Mapping[str, float] | None = None,
        variance: float | Mapping[str, float] | None = None,
        length: Length | Mapping[str, Length] | None = None,
    ) -> None:
        if length is not None and not space.is_field:
            raise InputError(f"A {space.kind!r} space has no length. Leave it out.")
        given = {"mean": mean, "variance": variance, "length": length}
        settings = {k: _by_name(space, k, v) for k, v in given.items() if v is not None}
        super().__init__(space, **settings)
        self.weights = np.zeros(_given(self).size)
        if not free_weights(self).any():
            self.scales = around(self, algebra_of(space).starts, algebra_of(space).typical).scales

    @property
    def mean(self) -> Array:
        """Each coefficient's mean in physical units: a geometric one under the log transform."""
        return _physical(self.space, means_of(self))

    @property
    def variance(self) -> Array:
        """The variance of each coefficient's m."""
        return (scales_of(self)["deviation"] * np.exp(_shifts(self)[:, 1])) ** 2

    @property
    def length(self) -> Array:
        """A row for each coefficient, with a length for each axis."""
        return scales_of(self)["length"] * np.exp(_shifts(self)[:, 2:])

    @property
    def is_convex(self) -> bool:
        return True

    @property
    def first_guess(self) -> Array:
        means = means_of(self).repeat(algebra_of(self.space).shape[1])
        return np.clip(means, self.space.lower, self.space.upper)

    def expand(self, m: Array, previous: Any) -> "MaternExpansion":
        return MaternExpansion(self, m)

    def calibrated(self, examples: Examples) -> Self:
        algebra = algebra_of(self.space)
        shares = algebra.shares / add_up(algebra.comm, algebra.shares.sum())

        def means(rows: Array) -> Array:
            return add_up(algebra.comm, rows.reshape(algebra.shape) @ shares)

        levels = examples.collect(means).mean(axis=0)
        centre = levels.repeat(algebra.shape[1])
        spread = np.sqrt(examples.collect(lambda m: means((m - centre) ** 2)).mean(axis=0))
        units = np.where(spread > 1e-8 * algebra.typical, spread, algebra.typical)
        strength = 2 * examples.misfit_scale / _TYPICAL_READINGS
        return with_strength(around(self, levels, units), strength)


class MaternExpansion(Expansion):
    """The quadratic form, times the strength that weighs it against a misfit of another scale."""

    def __init__(self, matern: Matern, m: Array) -> None:
        self._matern, self._algebra = matern, algebra_of(matern.space)
        self._parts, self._strength = gaussians_of(matern), float(scales_of(matern)["strength"])
        self._offsets = m.reshape(self._algebra.shape) - means_of(matern)[:, None]
        self.gradient = self.hessian_action(self._offsets)
        self.value = self._algebra.dot(self._offsets.ravel(), self.gradient) / 2

    def hessian_action(self, direction: Array) -> Array:
        rows = zip(self._parts, direction.reshape(self._algebra.shape), strict=True)
        return self._strength * np.concatenate([part.precision(row) for part, row in rows])

    def weight_gradient(self, multiplier: Array) -> Array:
        shares, units = [], scales_of(self._matern)["unit"]
        rows = multiplier.reshape(self._algebra.shape)
        for part, unit, x, row in zip(self._parts, units, self._offsets, rows, strict=True):
            left, right = part.apply(row) / part.noise, part.apply(x) / part.noise
            shares.append(-unit * part.apply(left).sum())
            for operator, noise in part.changes:
                moved = left @ operator(x) + right @ operator(row) if operator else 0
                shares.append(moved - left @ (noise * right))
        gradient = add_up(self._algebra.comm, np.array(shares))
        return self._strength * gradient * free_weights(self._matern).ravel()

    def preconditioner(self, diagonal: Array) -> Operator:
        shape, strength = self._algebra.shape, self._strength
        rows = zip(self._parts, diagonal.reshape(shape), strict=True)
        solvers = [part.shifted_inverse(row / strength) for part, row in rows]
        return lambda residual: np.concatenate(
            [solve(x) / strength for solve, x in zip(solvers, residual.reshape(shape), strict=True)]
        )


def around(matern: Matern, levels: Array, units: Array) -> Any:
    """A copy with what it was given, and else with first guesses about `levels`, which are of m."""
    given, space = _given(matern), matern.space
    lengths = np.tile(_spread(space) if space.is_field else [], (len(levels), 1))
    guesses = np.column_stack([levels, _FIRST_DEVIATION * units, lengths])
    values = np.where(np.isnan(given), guesses, given)
    scales = {"mean": values[:, 0], "deviation": values[:, 1], "length": values[:, 2:]}
    scales |= {"unit": units, "strength": np.array(1.0)}
    return replaced(matern, scales=scales, weights=np.zeros(given.size))


def with_strength(matern: Matern, strength: float) -> Any:
    """A copy for a misfit that is `strength` times the negative log-likelihood."""
    return replaced(matern, scales=scales_of(matern) | {"strength": np.array(strength)})


def free_weights(matern: Matern) -> Array:
    """Which weights stand for nothing that was given, with a row for each coefficient."""
    return np.isnan(_given(matern))


def given_means(matern: Matern) -> Array:
    """The mean of each coefficient's m, or NaN where none was given."""
    return _given(matern)[:, 0]


def with_initial_means(matern: Matern, chosen: Array) -> Matern:
    """A new one that is given the initial values as the means of the `chosen` coefficients."""
    space, starts = matern.space, algebra_of(matern.space).starts
    initial = zip(space.names, _physical(space, starts), chosen, strict=True)
    means = matern.settings.get("mean", {}) | {name: u for name, u, wanted in initial if wanted}
    return Matern(space, **matern.settings | {"mean": means})


def held(matern: Matern) -> Matern:
    """A new one that is given the variances and lengths of a fitted one."""
    space = matern.space
    variance = dict(zip(space.names, matern.variance, strict=True))
    length = dict(zip(space.names, matern.length, strict=True)) if space.is_field else None
    return Matern(space, mean=matern.settings.get("mean"), variance=variance, length=length)


def means_of(matern: Matern) -> Array:
    """The mean of each coefficient's m."""
    return scales_of(matern)["mean"] + scales_of(matern)["unit"] * _shifts(matern)[:, 0]


def gaussians_of(matern: Matern) -> list[Gaussian]:
    """Each coefficient's departure from its mean."""
    space, deviations = matern.space, np.sqrt(matern.variance)
    if not space.is_field:
        return [Gaussian(algebra_of(space).shape[1], deviation) for deviation in deviations]
    return [Field(space, i, deviations[i], lengths) for i, lengths in enumerate(matern.length)]


def _physical(space: CoefficientSpace, levels: Array) -> Array:
    each = zip(levels, space.transforms, strict=True)
    return np.array([np.exp(level) if transform == "log" else level for level, transform in each])


def _shifts(matern: Matern) -> Array:
    free = free_weights(matern)
    return free * matern.weights.reshape(free.shape)


def _given(matern: Matern) -> Array:
    """Each coefficient's mean of m, standard deviation and lengths, or NaN."""
    space, settings = matern.space, matern.settings
    axes = space.domain.mesh.geometry.dim if space.is_field else 0
    given = np.empty((len(space.names), 2 + axes))
    for row, name, transform in zip(given, space.names, space.transforms, strict=True):
        mean, variance, row[2:] = (
            settings.get(key, {}).get(name, np.nan) for key in ("mean", "variance", "length")
        )
        row[:2] = np.log(mean) if transform == "log" else mean, np.sqrt(variance)
    return given


def _by_name(space: CoefficientSpace, what: str, setting: Any) -> dict[str, Any]:
    axes = space.domain.mesh.geometry.dim
    checked = {}
    each = setting if isinstance(setting, Mapping) else dict.fromkeys(space.names, setting)
    for name, given in each.items():
        require_choice(f"coefficient in {what}", name, space.names)
        signed = what == "mean" and space.transforms[space.names.index(name)] == "none"
        try:
            value = np.broadcast_to(np.asarray(given, float), (axes,) if what == "length" else ())
        except (TypeError, ValueError):
            value = np.array(np.nan)
        if not (np.isfinite(value) & (signed | (value > 0))).all():
            raise InputError(
                f"The {what} of {name!r} is {given!r}. Give a {'' if signed else 'positive '}number"
                f"{f', or one for each of the {axes} axes' if what == 'length' else ''}."
            )
        checked[name] = value.tolist()
    return checked


def _spread(space: CoefficientSpace) -> Array:
    """The nodes' median distance from their middle along each axis.

    That is a quarter of an even mesh's side. A graded mesh has most nodes where the sensors are.
    """
    points = np.concatenate(space.comm.allgather(space.points))
    spread = np.median(abs(points - np.median(points, axis=0)), axis=0)
    # Along the normal of a flat mesh, any length will do.
    flat = spread < 1e-6 * space.domain.diameter
    return np.where(flat, space.domain.diameter / 4 if flat.all() else spread.max(), spread)
