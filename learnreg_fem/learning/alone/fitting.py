"""A result from one specimen's readings, with what they say of the noise and the regularizer."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.inversion.laplace.approximation import Laplace
from learnreg_fem.learning.alone.rounds import fit_matern
from learnreg_fem.learning.alone.strengths import choose_strengths, minimise
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import Regularizer, scales_of
from learnreg_fem.regularizers.classical import Classical
from learnreg_fem.regularizers.matern.matern import Matern, free_weights, held, with_strength
from learnreg_fem.regularizers.patches.regularizer import Patches


@dataclass(frozen=True, eq=False)
class Fit:
    """The `regularizer` that the readings speak for, and its minimiser, as the space's `unknowns`.

    `rule` says how it was chosen. `noise` is the factor on the misfit's sigma, or the noise itself
    where it has none, and `residual` the root mean square of the residual over the noise.
    `failure` says why the fit did not converge, if so.

    The noise, the intervals and the draws' spread are those of the fitted `matern`. For it,
    `resolved` is the number of independent things that the readings determine, and
    `log_likelihood` the marginal one of the readings, each divided by its sigma.
    """

    regularizer: Regularizer
    unknowns: Array
    rule: str
    noise: float
    noise_is_estimated: bool
    residual: float
    failure: str | None
    matern: Matern
    resolved: float
    log_likelihood: float
    laplace: Laplace = field(repr=False)

    @property
    def coefficient(self) -> Array:
        """The minimiser in physical units."""
        return self.regularizer.space.physical(self.unknowns)

    @one_blas_thread()
    def draw(self, count: int = 24, seed: int = 0) -> Ensemble:
        """The minimiser with its 90% interval and `count` draws, by Laplace's approximation."""
        _require_count("count", count)
        return self.laplace.ensemble(self.unknowns, count, seed)


@one_blas_thread()
@expecting_many_solves()
def fit(
    regularizer: Regularizer,
    misfit: Any,
    *,
    noise: float | str | None = None,
    readings: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Fit:
    """Find the coefficient, and what `regularizer` leaves open, from the readings of `misfit`.

    A `Matern` gets the mean, variance and lengths of the highest marginal likelihood. `TV`, `H1`
    and `L2` without strengths get those that suit the fitted Matérn. Others stay as they are.

    `noise` is a factor on the misfit's sigma, or "estimate". By default it is 1 where there is a
    sigma, and estimated elsewhere. A functional of your own counts as ½ Σ (residual / sigma)², and
    its noise is estimated if you give the number of its `readings`. `progress` is called with the
    number of each linearisation.
    """
    if not isinstance(regularizer, Regularizer):
        raise InputError(f"{regularizer!r} is no regularizer. Give one, such as Matern(space).")
    if isinstance(regularizer, Patches):
        raise InputError("Patches has nothing to fit, and no single minimiser. Use draw().")
    space = regularizer.space
    cost = cost_of(misfit, space)
    factor, count = noise_factor(cost, noise, readings), cost.count or readings or 0
    # Training weighs a Matérn regularizer against a misfit, so its variance is not the field's.
    own = isinstance(regularizer, Matern) and not regularizer.trained_for
    prior = Matern(space)
    if isinstance(regularizer, Matern) and own:
        prior = regularizer if regularizer.scales is None else held(regularizer)
    elif not isinstance(regularizer, Classical):
        scales_of(regularizer)

    laplace = fit_matern(prior, cost, factor, count, progress or (lambda _: None))
    strength = _scale(cost, laplace)
    matern = with_strength(laplace.posterior.prior.fitted_to(laplace.m), strength)
    m, failure, rule = laplace.m, laplace.failure, _describe(prior, matern)
    if own:
        regularizer = matern
    elif isinstance(regularizer, Classical) and regularizer.scales is None:
        regularizer, m, failure, rule = choose_strengths(regularizer, laplace, matern, strength)
    else:
        m, failure = minimise(cost, regularizer, m)
        rule = "The regularizer was used as it was given."
    result = Fit(
        regularizer,
        m,
        rule,
        float(laplace.noise),
        factor is None,
        float(np.sqrt(laplace.mean_square(m))) if count else np.nan,
        failure or laplace.failure,
        matern,
        float(laplace.posterior.resolved.sum()),
        float(laplace.log_likelihood),
        laplace,
    )
    _warn(result, count)
    return result


def noise_factor(cost: Cost, noise: float | str | None, readings: int | None) -> float | None:
    """The factor on the misfit's sigma, or None where it is to be estimated."""
    if readings is not None:
        _require_count("readings", readings)
    if noise is None:
        stated = readings is None if cost.count is None else cost.noise is not None
        noise = 1.0 if stated else "estimate"
    if isinstance(noise, str) and noise == "estimate":
        if (cost.count or readings or 0) < 1:
            raise InputError(
                "The noise cannot be estimated without a number of readings. Give noise, or for a "
                "functional of your own give readings."
            )
        return None
    if not (isinstance(noise, Real) and 0 < float(noise) < np.inf):
        raise InputError(f'noise is {noise!r}. Give a positive number, or "estimate".')
    return float(noise)


def _require_count(name: str, count: Any) -> None:
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"{name} is {count!r}. Give a whole number, 1 or more.")


def _scale(cost: Cost, laplace: Laplace) -> float:
    """The misfit over the negative log-likelihood: noise², times an integral's weight."""
    alone = cost.apart()[0]
    own, squares = alone.value(laplace.m), alone.likelihood().value(laplace.m)
    return laplace.noise**2 * (own / squares if own and squares else 1.0)


def _describe(asked: Matern, fitted: Matern) -> str:
    free = free_weights(fitted)
    names = {"mean": free[:, 0], "variance": free[:, 1], "lengths": free[:, 2:]}
    rule = "The Gaussian regularizer was used as it was given."
    if found := [name for name, each in names.items() if each.any()]:
        listed = " and ".join(filter(None, [", ".join(found[:-1]), found[-1]]))
        rule = f"The Gaussian regularizer has the {listed} that make these readings most likely."
    for name in np.array(fitted.space.names)[free_weights(asked)[:, 0] & ~free[:, 0]]:
        rule += f" The readings do not fix the level of {name}, so its mean is the initial value."
    return rule


def _warn(result: Fit, count: int) -> None:
    space = result.regularizer.space
    if result.failure:
        warnings.warn(f"The fit did not converge: {result.failure}.", LearnregWarning, stacklevel=4)
    if not count and space.is_field and result.resolved < len(space.names) + 0.5:
        warnings.warn(
            "Taken as ½ Σ (residual / sigma)², this functional says no more than the coefficient's "
            "level. If it has another scale, give noise, or the number of its readings.",
            LearnregWarning,
            stacklevel=4,
        )
