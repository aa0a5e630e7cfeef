"""90% intervals from draws, widened by as much as simulated specimens ask for."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from scipy.special import ndtri

from learnreg_fem import _archive
from learnreg_fem._types import Array, PathLike
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.chains.likelihood import likelihood_of
from learnreg_fem.inversion.ensemble import COVERAGE
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.patches.prior import Prior
from learnreg_fem.regularizers.patches.regularizer import Patches, prior_of

# The draws for each specimen. Their range holds as much as the quantiles 1/11 and 10/11 of any
# greater number of draws, so a calibration serves for any.
DRAWS = 10
# The stretch and the margin without a calibration: about what the benchmarks' calibrations find.
USUAL = np.array([[1.1], [0.05]])
_STRETCHES, _MARGINS = np.geomspace(0.6, 3, 12), np.r_[0, np.geomspace(0.003, 3, 60)]
# Layouts count as one if they agree within these factors: in the numbers of readings and of lattice
# points, and in the χ² of three specimens. The widening hardly changes with that much noise.
_ALIKE = np.array([1.3, 1.3, 2.5, 2.5, 2.5])
_ARRAYS = ("stretch", "margin", "coverage", "layout")


@dataclass(frozen=True, eq=False)
class Calibration:
    """How far the draws' quantiles must be widened to hold 90%, for one energy and one layout.

    For each coefficient, they are moved from the median by the factor `stretch`, and then by
    `margin` times the examples' standard deviation. `coverage` is what that gave on `specimens`
    simulated specimens. `energy` and `layout` are fingerprints.
    """

    stretch: Array
    margin: Array
    coverage: Array
    specimens: int
    energy: str
    layout: Array

    def suits(self, regularizer: Patches, misfit: Any, noise: float | None = None) -> bool:
        """Whether it is for this energy, and for sensors, loads and noise much like these."""
        cost = likelihood_of(regularizer, misfit, noise)
        return matches(self, *fingerprints(prior_of(regularizer), cost))

    def save(self, path: PathLike) -> None:
        """Write a versioned `.npz` file."""
        header = {"specimens": self.specimens, "energy": self.energy}
        with _archive.writing(path, "calibration", header, MPI.COMM_WORLD.rank) as add:
            for name in _ARRAYS:
                add(name, vars(self)[name])

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote."""
        with _archive.reading(path, "calibration") as (header, arrays):
            numbers = {name: arrays[name] for name in _ARRAYS}
            return cls(specimens=header["specimens"], energy=header["energy"], **numbers)


def fingerprints(prior: Prior, cost: Cost) -> tuple[str, Array | None]:
    """Of the energy, and of the layout unless the misfit cannot simulate readings."""
    energy = hashlib.sha256(prior.network.weights.tobytes()).hexdigest()[:16]
    uniform = cost.simulated(prior.unknowns(0 * prior.spectrum), np.random.default_rng(0))
    if uniform is None:
        return energy, None
    signals = [uniform.value(prior.unknowns(x)) for x in prior.kept("unseen")[:3]]
    return energy, np.array([cost.count, prior.lattice.mask.sum(), *signals], dtype=float)


def matches(calibration: Calibration, energy: str, layout: Array | None) -> bool:
    """Whether a calibration has these fingerprints."""
    if layout is None or energy != calibration.energy:
        return False
    return bool((abs(np.log(layout / calibration.layout)) < np.log(_ALIKE[: len(layout)])).all())


def interval(prior: Prior, draws: Array, stretch: Array, margin: Array) -> Array:
    """The lower and the upper end for each unknown, given `draws` of them in rows."""
    ends = _widened(_summary(draws.reshape(len(draws), len(prior.std), -1)), prior, stretch, margin)
    return np.clip(ends.reshape(2, -1), prior.space.lower, prior.space.upper)


def fitted(prior: Prior, truths: Array, draws: Array) -> tuple[Array, Array, Array]:
    """Each coefficient's stretch and margin with the best interval score at 90%, and its coverage.

    `draws` has shape (specimens, draws, unknowns). Held unknowns do not count.
    """
    space, shape = prior.space, (len(truths), len(prior.std), -1)
    summary = _summary(draws.swapaxes(0, 1).reshape(draws.shape[1], *shape))
    weights = algebra_of(space).shares * (space.lower < space.upper).reshape(shape[1:])
    weights /= np.maximum(add_up(space.comm, weights.sum(axis=1))[:, None], 1e-300) * len(truths)
    truths, options = truths.reshape(shape), []

    def judged(stretch: float, margin: Array) -> Array:
        low, high = _widened(summary, prior, np.array([stretch]), margin)
        missed = np.maximum(np.maximum(low - truths, truths - high), 0)
        terms = [missed == 0, high - low + 2 / (1 - COVERAGE) * missed]
        return add_up(space.comm, np.sum(weights * terms, axis=(1, 3)))

    for stretch in _STRETCHES:
        low, high = np.zeros(shape[1], dtype=int), np.full(shape[1], len(_MARGINS) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            enough = judged(stretch, _MARGINS[middle])[0] >= COVERAGE
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        margin = _MARGINS[high]
        options.append([np.full(shape[1], stretch), margin, *judged(stretch, margin)])
    table = np.array(options)
    # An option that covers too much even without a margin is a last resort.
    excess = np.maximum(table[:, 2] - COVERAGE - 0.01, 0)
    best = np.argmin(table[:, 3] * (1 + 10 * excess), axis=0)
    stretch, margin, coverage, _ = table[best, :, np.arange(shape[1])].T
    return stretch, margin, coverage


def _summary(draws: Array) -> tuple[Array, Array, Array]:
    """The mean, the median, and how far from it the two quantiles lie."""
    share, count = 1 / (DRAWS + 1), len(draws)
    low, median, high = np.quantile(draws, [share, 0.5, 1 - share], axis=0, method="weibull")
    # The range of fewer draws is narrower, here taken to be by as much as for normal numbers.
    factor = ndtri(share) / ndtri(1 / (count + 1)) if 1 < count < DRAWS else 1
    return draws.mean(axis=0), median, factor * np.array([low - median, high - median])


def _widened(summary: tuple[Array, ...], prior: Prior, stretch: Array, margin: Array) -> Array:
    mean, median, reaches = summary
    (low, high), pad = median + stretch[:, None] * reaches, margin[:, None] * prior.std
    return np.array([np.minimum(low - pad, mean), np.maximum(high + pad, mean)])
