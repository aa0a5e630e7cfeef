"""How well a regularizer predicts readings that it was not shown."""

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.inversion.chains.chain import chain
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.laplace.approximation import Laplace
from learnreg_fem.inversion.laplace.descent import Candidate, Descent
from learnreg_fem.inversion.laplace.posterior import Posterior
from learnreg_fem.inversion.laplace.readings import low_rank, with_known
from learnreg_fem.inversion.newton import newton
from learnreg_fem.inversion.tasks import Groups
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.patches.regularizer import Patches, prior_of

# Each costs one chain or one short solve.
FOLDS = 6
# Solves on a fold are rough: their steps, and their tolerances in log-likelihood and in m.
_STEPS, _CLOSE, _TOLERANCE = 12, 0.5, 1e-2


def left_out(
    regularizer: Regularizer,
    cost: Cost,
    answer: Array,
    laplace: Laplace,
    seed: int,
    levels: int,
    comm: MPI.Comm,
) -> Array | None:
    """For each fold, the misfit of its readings under `regularizer` and under the Matérn fit.

    A draw is compared with a draw, and a minimiser with a minimiser. It is None where the
    misfit does not know its readings.
    """
    if (folds := cost.folds(FOLDS, np.random.default_rng([seed, 6]))) is None:
        return None

    def work(number: int) -> tuple[float, float]:
        kept, left = folds[number]
        likely, left = kept.likelihood(laplace.noise), left.likelihood(laplace.noise)
        peak, posterior = _refitted(likely, laplace)
        theirs = _misfit(left, peak)
        if isinstance(regularizer, Patches):
            prior, rng = prior_of(regularizer), np.random.default_rng([seed, 7, number])
            theirs += _scatter(left, posterior, peak)
            x = chain(prior, likely.likelihood(), rng, levels)
            return _misfit(left, prior.unknowns(x)), theirs
        tolerance = _TOLERANCE * cost.algebra.unit
        minimum = newton(kept, regularizer, Start(answer), lambda _: tolerance, _STEPS)
        return _misfit(left, minimum.m), theirs

    return np.array(Groups(regularizer.space, comm).map(work, len(folds)))


def _refitted(cost: Cost, laplace: Laplace) -> tuple[Array, Posterior]:
    """The peak for the readings of `cost` alone, under the prior that was fitted to all."""
    prior, (alone, known) = laplace.posterior.prior, cost.apart()
    rows = with_known(low_rank(alone, prior, laplace.m)[0], known, laplace.m).rows
    posterior = Posterior(prior, rows, np.ones(len(rows)))
    descent = Descent(Candidate(cost, prior, prior.centre, laplace.m), posterior)
    for _ in range(_STEPS):
        if descent.expected < _CLOSE or not descent.step():
            break
    return descent.point.m, posterior


def _scatter(cost: Cost, posterior: Posterior, m: Array) -> float:
    """How much more the misfit of a draw is than that of the peak `m`, on average."""
    rows = low_rank(cost, posterior.prior, m)[0].rows
    return sum(cost.algebra.dot(row, posterior.covariance(row)) for row in rows) / 2


def _misfit(cost: Cost, m: Array) -> float:
    try:
        return cost.value(m)
    except ConvergenceError:
        return np.inf
