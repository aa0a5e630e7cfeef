"""Fitting a Matérn regularizer: linearise, raise the marginal likelihood, descend, and again."""

from collections.abc import Callable

import numpy as np

from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.laplace.approximation import Laplace
from learnreg_fem.inversion.laplace.descent import Candidate, Descent
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.inversion.laplace.prior import Prior
from learnreg_fem.inversion.laplace.readings import low_rank, with_known
from learnreg_fem.inversion.newton import newton
from learnreg_fem.learning.alone.evidence import Evidence, Readings, improve
from learnreg_fem.learning.alone.level import find_levels
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.matern.matern import Matern, around, given_means, with_initial_means

# In log-likelihood, where a change of 0.5 is one standard deviation: what a round may still gain
# when the fit is done, and what the parameters and the unknowns are then short of their best.
_SETTLED, _PARAMETERS, _UNKNOWNS = 1.0, 0.05, 0.005
# A round that has brought much ends once what is left is this part of it.
_ENOUGH = 0.002
# Parameters and sensitivities can chase each other, so later rounds move the unknowns alone.
_MOST_FITTING_ROUNDS, _MOST_ROUNDS = 12, 40
# In each round. Rows that do not hold the whole Hessian need more steps, and new ones help less.
_PARAMETER_STEPS, _STEPS, _STEPS_IF_TRUNCATED = 3, 10, 100
# The first guess of an unknown noise, as a part of what the best uniform coefficients leave.
_FIRST_NOISE = 0.3


def fit_matern(
    matern: Matern,
    cost: Cost,
    noise: float | None,
    count: int,
    report: Callable[[int], None],
) -> Laplace:
    """Fit what `matern` was not given to `count` readings, and their `noise` factor if None."""
    alone, known = cost.apart()
    alone = alone.likelihood()
    levels, units, left_open = find_levels(alone, given_means(matern))
    if left_open.any() and known is None:
        # A level that nothing holds would drift to wherever the field needs the least variance.
        matern = with_initial_means(matern, left_open)
    matern = around(matern, levels, units)
    m = matern.first_guess
    first = noise or _FIRST_NOISE * np.sqrt(2 * alone.value(m) / count) or 1.0
    relative = 1.0
    failure: str | None = f"it had not settled after {_MOST_ROUNDS} linearisations"
    for number in range(_MOST_ROUNDS):
        report(number)
        linear, whole = low_rank(alone.likelihood(first * relative), Prior(matern), m)
        linear = with_known(linear, known, m)
        before = Evidence(Readings(linear, m, count, relative, noise is None), matern, relative)
        steps = _PARAMETER_STEPS * (0 < number < _MOST_FITTING_ROUNDS)
        evidence, gain = improve(before, _PARAMETERS, steps), before.value
        gain -= evidence.value
        matern, relative, posterior = evidence.matern, evidence.noise, evidence.posterior
        likelihood = cost.likelihood(first * relative)
        m, fall, done = _minimise(
            likelihood, posterior, m, _STEPS if whole else _STEPS_IF_TRUNCATED
        )
        if gain + fall < _SETTLED and (done or not fall):
            failure = None if done else "no step lowers the objective"
            break
    constant = count * np.log(first) + (count + linear.known) * np.log(2 * np.pi) / 2
    return Laplace(
        likelihood, posterior, m, first * relative, count, -evidence.surprise - constant, failure
    )


def _minimise(cost: Cost, posterior: Posterior, m: Array, steps: int) -> tuple[Array, float, bool]:
    """Better unknowns, by how much they are, and whether they are the best."""
    prior, space = posterior.prior, cost.space
    start, tolerance = Candidate(cost, prior, prior.centre, m), 1e-3 * cost.algebra.unit

    def is_held(m: Array) -> bool:
        return anywhere(space.comm, ((m == space.lower) | (m == space.upper)).any())

    descent = Descent(start, posterior)
    for _ in range(steps):
        fall = start.value - descent.point.value
        if is_held(m) or descent.expected < max(_UNKNOWNS, _ENOUGH * fall) or not descent.step():
            break
        m = descent.point.m
    if is_held(m):
        # The posterior knows nothing of bounds, but Newton's method does.
        minimum = newton(cost, prior.fitted_to(m), Start(m), lambda _: tolerance, _STEPS)
        fall = start.value - Candidate(cost, prior, prior.centre, minimum.m).value
        return minimum.m, fall, minimum.failure is None
    return m, start.value - descent.point.value, descent.expected < _UNKNOWNS
