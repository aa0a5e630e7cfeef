"""One chain: denoise, fit the readings, add less noise than before, and again."""

import numpy as np

from learnreg_fem._errors import ConvergenceError
from learnreg_fem._types import Array
from learnreg_fem.inversion.chains.data import Linearisation, Root
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.patches.doubt import doubt
from learnreg_fem.regularizers.patches.energy import Energy
from learnreg_fem.regularizers.patches.prior import Prior

LEVELS = 16
# Noise levels, in units of the examples' standard deviation. Shapes are decided between the two
# in the middle, so the `levels` lie there. Few readings leave more shapes open, and with their
# explicit rows a sweep is cheap, so each of these levels then gets two.
_FIRST, _MIDDLE, _LAST = (10.0, 5.0), (3.2, 0.45), (0.3, 0.2, 0.13)
# The reach of the last data step, which makes the field fit as it stands, without sharpening.
_POLISH = 0.1
# At high contrast one such step falls short. It is repeated while the mean squared residual is
# above this, and falls by half.
_LOOSE, _MOST_POLISHES = 5.0, 6
# Where the denoiser has no doubt, a point keeps this share of the stationary variance.
_LEAST_DOUBT = 0.15
# The model is solved no further than this beyond the examples' extremes.
_MARGIN = 3.0
_RETREATS = 4


def chain(prior: Prior, cost: Cost | None, rng: np.random.Generator, levels: int = LEVELS) -> Array:
    """A field on the lattice, drawn from the examples' distribution given the likelihood `cost`."""
    mask, extremes = prior.lattice.mask, prior.scales["extremes"]
    z = np.zeros_like(prior.spectrum)
    data, safe = None, z

    def white() -> Array:
        return rng.standard_normal(z.shape, dtype=np.float32)

    def root_at(x: Array, sigma: float) -> Root:
        variances = 1 / (1 / prior.spectrum + sigma**-2)
        local = doubt(prior.scales["doubt"], x, mask, sigma, extremes)
        local = (local.T / variances.reshape(len(x), -1).mean(axis=1)).T
        return Root(np.sqrt(variances), np.sqrt(local + _LEAST_DOUBT))

    schedule = [(sigma, 1) for sigma in _FIRST]
    schedule += [(float(sigma), 2) for sigma in np.geomspace(*_MIDDLE, levels)]
    schedule += [(sigma, 1) for sigma in _LAST]
    for number, (sigma, sweeps) in enumerate(schedule):
        if cost is not None:
            data, safe = _linearised(prior, cost, z, safe, sharpened=True)
        if number == 0:
            z = Root(np.sqrt(prior.spectrum), np.ones_like(z)).times(white())
        last = number == len(schedule) - 1
        for _ in range(sweeps if data is None or data.has_rows else 1):
            energy = Energy(prior.network, prior.window, z + sigma * white(), sigma)
            z, root = energy.denoised, root_at(energy.denoised, sigma)
            solve = data and data.solver(root, thorough=last)
            if solve:
                z = z + _guidance(energy, sigma, root, solve(z, None))
            z = z if last else z + root.times(white())
            if solve:
                z = z + root.times(solve(z, None if last else rng))
    return z if cost is None else _polished(prior, cost, z, safe)


def _polished(prior: Prior, cost: Cost, z: Array, safe: Array) -> Array:
    root, before = Root(np.sqrt(1 / (1 / prior.spectrum + _POLISH**-2)), np.ones_like(z)), np.inf
    for number in range(_MOST_POLISHES):
        if number or not prior.scales["sharpening"]:
            square = 2 * cost.value(prior.unknowns(z)) / cost.count if cost.count else 0
            if not _LOOSE < square < before / 2:
                break
            before = square
        data, z = _linearised(prior, cost, z, safe, sharpened=False)
        z = z + root.times(data.solver(root, thorough=True)(z, None))
    return z


def _guidance(energy: Energy, sigma: float, root: Root, u: Array) -> Array:
    """The data step `u` again, but with the denoiser's own covariance σ² ∇D, and no longer."""
    pull = root.pull(u)
    step = sigma**2 * (pull - sigma**2 * energy.hessian_action(pull))
    length, limit = float(np.linalg.norm(step)), float(np.linalg.norm(root.times(u)))
    return step if length <= limit else limit / length * step


def _linearised(
    prior: Prior, cost: Cost, z: Array, safe: Array, *, sharpened: bool
) -> tuple[Linearisation, Array]:
    """At `z` or, if the model has no solution there, on the way back to the `safe` field."""
    low, high = prior.scales["extremes"].T
    z = np.clip(z.T, low - _MARGIN, high + _MARGIN).T
    for _ in range(_RETREATS):
        try:
            return Linearisation(prior, cost, z, sharpened=sharpened), z
        except ConvergenceError:
            z = (z + safe) / 2
    return Linearisation(prior, cost, safe, sharpened=sharpened), safe
