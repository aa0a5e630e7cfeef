"""Draws and intervals for any regularizer, with the noise estimated where it is not known."""

from typing import Any

from mpi4py import MPI

from learnreg_fem.inversion.chains import drawing as chains
from learnreg_fem.inversion.chains.chain import LEVELS
from learnreg_fem.inversion.chains.intervals import Calibration
from learnreg_fem.inversion.chains.likelihood import noise_factor
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.learning.alone.fitting import fit
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.matern.matern import Matern
from learnreg_fem.regularizers.patches.regularizer import Patches


def draw(
    regularizer: Regularizer,
    misfit: Any,
    *,
    count: int = chains.COUNT,
    seed: int = 0,
    noise: float | str | None = None,
    readings: int | None = None,
    calibration: bool | Calibration = True,
    levels: int = LEVELS,
    progress: chains.Progress = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Ensemble:
    """The answer for `misfit`, its 90% interval, and `count` fields that fit the readings.

    `noise` and `readings` are those of `fit`. For all regularizers but `Patches`, this is
    `fit(regularizer, misfit).draw(count, seed)`, and the other keywords play no part.

    `Patches` draws by chains, or any fields if `misfit` is None. Call it on every rank of `comm`,
    over whose groups the chains are spread. Each has its own seed, so the ranks change nothing.
    Time grows with the number of `levels`. A misfit without sigma has the noise found in training,
    if any. `calibration` is what `calibrate` returned, or False for intervals that are only
    widened as usual. True calibrates, unless this regularizer has been for such a layout.
    """
    if not isinstance(regularizer, Patches):
        return fit(regularizer, misfit, noise=noise, readings=readings).draw(count, seed)
    factor = None if isinstance(noise, str) else noise
    if misfit is not None and factor is None:
        known = noise_factor(regularizer, cost_of(misfit, regularizer.space))
        if known is None or noise is not None or readings is not None:
            factor = fit(Matern(regularizer.space), misfit, noise=noise, readings=readings).noise
    return chains.draw(
        regularizer,
        misfit,
        count=count,
        seed=seed,
        noise=factor,
        calibration=calibration,
        levels=levels,
        progress=progress,
        comm=comm,
    )
