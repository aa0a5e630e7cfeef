"""Many chains, spread over the ranks: for one misfit, or for the specimens that calibrate it."""

import warnings
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.fem.solvers.linear import expecting_many_solves
from learnreg_fem.inversion.chains import intervals
from learnreg_fem.inversion.chains.chain import LEVELS, chain
from learnreg_fem.inversion.chains.intervals import Calibration
from learnreg_fem.inversion.chains.likelihood import likelihood_of
from learnreg_fem.inversion.ensemble import Ensemble
from learnreg_fem.inversion.tasks import Groups
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.regularizers.patches.regularizer import Patches, prior_of

# Called with the stage, and the chains done and to do.
type Progress = bool | Callable[[str, int, int], None]

COUNT = 24
# Specimens with so many lattice points in all give the coverage to about a hundredth.
_POINTS, _FEWEST_SPECIMENS, _MOST_SPECIMENS = 17_500, 4, 16
# Even two readings leave a greater sum of squares in some draw.
_TOO_SMALL = 0.5

_CALIBRATIONS: WeakKeyDictionary[Patches, list[Calibration]] = WeakKeyDictionary()


@one_blas_thread()
@expecting_many_solves()
def draw(
    regularizer: Patches,
    misfit: Any,
    *,
    count: int = COUNT,
    seed: int = 0,
    noise: float | None = None,
    calibration: bool | Calibration = True,
    levels: int = LEVELS,
    progress: Progress = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Ensemble:
    """`count` fields that look like the examples and fit `misfit`, or any fields without one.

    Call it on every rank of `comm`, over whose groups the chains are spread. Each has its own
    seed, so the ranks change nothing. `noise` multiplies the misfit's sigma, or is the noise of
    one without: by default the noise found in training. A user's functional must be
    ½ Σ (residual / noise)², and its `fits` are that sum. Time grows with the number of `levels`.

    `calibration` is what `calibrate` returned, or False for intervals that are only widened as
    usual. True calibrates, unless this regularizer has been for such a layout.
    """
    _require_whole(count=(count, 1), seed=(seed, 0), levels=(levels, 1))
    prior, groups = prior_of(regularizer), Groups(regularizer.space, comm)
    cost = None if misfit is None else likelihood_of(regularizer, misfit, noise)
    found = None
    if cost is not None and calibration is not False:
        found = _calibration(regularizer, cost, calibration, levels, progress, comm)

    def work(number: int) -> tuple[Array, float]:
        # A cost of its own starts each chain's first solve afresh.
        own = cost and cost.likelihood()
        x = chain(prior, own, np.random.default_rng([seed, 3, number]), levels)
        return x, 2 * own.value(prior.unknowns(x)) / (own.count or 1) if own else np.nan

    fields, fits = zip(*groups.map(work, count, _reporter(progress, "draws", comm)), strict=True)
    if cost is not None and cost.count is None and max(fits) < _TOO_SMALL:
        warnings.warn(
            f"The functional is at most {max(fits) / 2:.2g} at the draws, too small for "
            "½ Σ (residual / noise)², so they may ignore the readings. Scale it, or give noise.",
            LearnregWarning,
            stacklevel=5,
        )
    draws = np.array([prior.unknowns(x) for x in fields])
    widening = (found.stretch, found.margin) if found else intervals.USUAL
    return Ensemble(
        regularizer.space,
        draws.mean(axis=0),
        draws,
        intervals.interval(prior, draws, *widening),
        np.array(fits),
        cost.noise if cost else None,
        found is not None,
    )


@one_blas_thread()
@expecting_many_solves()
def calibrate(
    regularizer: Patches,
    misfit: Any,
    *,
    specimens: int | None = None,
    noise: float | None = None,
    levels: int = LEVELS,
    progress: Progress = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Calibration:
    """Find how far to widen intervals, for the sensors, loads and noise of `misfit`.

    It simulates readings of `specimens` examples that training did not see, by default 4 to 16
    and at most 24, and makes ten draws for each. The misfit's own readings play no part. The other
    arguments are those of `draw`.
    """
    if not isinstance(regularizer, Patches):
        raise InputError(f"Only Patches is calibrated, not {type(regularizer).__name__}.")
    prior, cost = prior_of(regularizer), likelihood_of(regularizer, misfit, noise)
    energy, layout = intervals.fingerprints(prior, cost)
    if layout is None:
        raise InputError("Calibration simulates readings, which needs a Misfit. Draw without it.")
    if specimens is None:
        specimens = _POINTS // int(prior.lattice.mask.sum())
        specimens = int(np.clip(specimens, _FEWEST_SPECIMENS, _MOST_SPECIMENS))
    _require_whole(specimens=(specimens, 1), levels=(levels, 1))
    truths = prior.kept("unseen")[:specimens]

    def work(number: int) -> Array:
        specimen = number // intervals.DRAWS
        m = prior.unknowns(truths[specimen], sharpened=True)
        simulated = cost.simulated(m, np.random.default_rng([4, specimen]))
        return chain(prior, simulated, np.random.default_rng([5, number]), levels)

    report = _reporter(progress, "calibration", comm)
    fields = Groups(regularizer.space, comm).map(work, len(truths) * intervals.DRAWS, report)
    unknowns, draws = (np.array([prior.unknowns(x) for x in each]) for each in (truths, fields))
    numbers = intervals.fitted(prior, unknowns, draws.reshape(len(truths), intervals.DRAWS, -1))
    return Calibration(*numbers, len(truths), energy, layout)


def _calibration(
    regularizer: Patches,
    cost: Cost,
    given: bool | Calibration,
    levels: int,
    progress: Progress,
    comm: MPI.Comm,
) -> Calibration | None:
    marks = intervals.fingerprints(prior_of(regularizer), cost)
    if isinstance(given, Calibration):
        if given.energy != marks[0]:
            raise InputError("The calibration is for another regularizer. Calibrate this one.")
        return given
    if marks[1] is None:
        return None
    kept = _CALIBRATIONS.setdefault(regularizer, [])
    # Ranks may remember different ones, from calls of their own.
    found = comm.bcast(next((each for each in kept if intervals.matches(each, *marks)), None))
    if found is None:
        found = calibrate(regularizer, cost, levels=levels, progress=progress, comm=comm)
        kept.append(found)
    return found


def _reporter(progress: Progress, stage: str, comm: MPI.Comm) -> Callable[[int, int], None] | None:
    def report(done: int, total: int) -> None:
        if callable(progress):
            progress(stage, done, total)
        elif comm.rank == 0:
            print(f"\r{stage}: {done}/{total}", end="\n" * (done == total), flush=True)

    return report if progress else None


def _require_whole(**numbers: tuple[Any, int]) -> None:
    for name, (value, least) in numbers.items():
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")
