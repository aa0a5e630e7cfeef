"""Identifying a coefficient with a given regularizer, from a cold start."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import ConvergenceError, InputError, LearnregWarning
from learnreg_fem._parallel import anywhere
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.chains.drawing import COUNT, draw
from learnreg_fem.inversion.inner import Minimum, Start
from learnreg_fem.inversion.newton import MAX_STEPS, Tolerance, newton
from learnreg_fem.inversion.tasks import Example, Pool, TaskSource
from learnreg_fem.misfit.cost import Cost
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.regularizers.base import Regularizer, scales_of
from learnreg_fem.regularizers.patches.regularizer import Patches

type Solver = Callable[[Cost, Regularizer, Start, Tolerance], Minimum]

TOLERANCE = 1e-6
# A precursor only has to find the right basin.
_PRECURSOR_TOLERANCE = 1e-3
# A few examples understate how far from TV's answer a specimen like them may move, hence a margin.
_ASTRAY = 2.5


class AstrayWarning(LearnregWarning):
    """What `Reconstruction.astray` says too."""


@dataclass(frozen=True)
class Reconstruction:
    """A minimiser: the `coefficient` in physical units, and as the space's `unknowns`.

    `misfit` is the misfit's value there. `failure` says why the solve did not converge, if so.
    `astray` says that a density has moved it much further from TV's answer than any in training.
    """

    coefficient: Array
    unknowns: Array
    misfit: float
    newton_steps: int
    hessian_actions: int
    failure: str | None
    astray: bool


@dataclass(frozen=True)
class Assessment:
    """The errors of cold solves on tasks with known truths, in the space's norm.

    `error` is relative and pooled over the tasks, `errors` relative for each, and `distances`
    absolute. `misfits` are the misfits' values, `corrections` the distances from the precursor's
    minimisers or the initial value, and `failures` the reasons, by name, why solves did not
    converge.
    """

    error: float
    names: tuple[str, ...]
    errors: Array
    distances: Array
    misfits: Array
    corrections: Array
    failures: dict[str, str]


@one_blas_thread()
def reconstruct(
    regularizer: Regularizer,
    misfit: Any,
    *,
    start: Array | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    strict: bool = True,
) -> Reconstruction:
    """Minimise `misfit` plus `regularizer` within the bounds, from the space's initial value.

    Given the unknowns `start`, it starts there instead, and skips the precursor.
    The solve ends when Newton's step is below `tolerance`, relative to the coefficient's typical
    size. If it does not, it raises; without `strict`, it warns and returns where it got to.

    With `Patches` the answer is the mean of the fields that `draw` gives, and no minimiser.
    """
    space = regularizer.space
    cost = cost_of(misfit, space)
    if isinstance(regularizer, Patches):
        if start is not None:
            raise InputError("Patches draws fields from noise, so it takes no start. Leave it out.")
        m = _mean(regularizer, misfit)
        return Reconstruction(space.physical(m), m, cost.value(m), 0, 0, None, False)
    _warn_if_foreign(regularizer, cost)
    if start is None:
        first, steps = cold_start(cost, regularizer)
    elif anywhere(space.domain.comm, np.shape(start) != (space.size,) or np.isnan(start).any()):
        raise InputError(f"start must hold the space's {space.size} unknowns, without NaN.")
    else:
        first, steps = Start(np.clip(start, space.lower, space.upper)), 0
    minimum = newton(cost, regularizer, first, lambda _: tolerance * cost.algebra.unit, max_steps)
    if minimum.failure:
        text = f"The reconstruction did not converge: {minimum.failure}."
        if strict:
            raise ConvergenceError(f"{text} Raise max_steps or tolerance, or pass strict=False.")
        warnings.warn(text, LearnregWarning, stacklevel=3)
    astray = start is None and _is_astray(regularizer, space.norm(minimum.m - first.m))
    return Reconstruction(
        space.physical(minimum.m),
        minimum.m,
        minimum.point.misfit,
        steps + minimum.steps,
        cost.actions,
        minimum.failure,
        astray,
    )


@one_blas_thread()
def assess(
    regularizer: Regularizer, tasks: Sequence[TaskSource], *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Assessment:
    """Reconstruct each of `tasks`, spread over `comm`, and compare with its truth."""
    if not len(tasks):
        raise InputError("There are no tasks to assess. Give at least one.")
    pool = Pool(tasks, regularizer.space, comm)
    assessment = assess_in(pool, range(len(pool)), regularizer)
    for name, failure in assessment.failures.items():
        warnings.warn(f"Task {name!r} did not converge: {failure}.", LearnregWarning, stacklevel=3)
    return assessment


def assess_in(
    pool: Pool, indices: Sequence[int], regularizer: Regularizer, draws: int | None = None
) -> Assessment:
    """`assess` for some tasks of a pool. `draws` replaces the usual number for `Patches`."""
    space, algebra = regularizer.space, algebra_of(regularizer.space)

    def solve(example: Example) -> tuple[Any, ...]:
        start = cold_start_of(example, regularizer)
        if isinstance(regularizer, Patches):
            m, failure = _mean(regularizer, example.misfit, draws), None
            misfit = example.cost().value(m)
        else:
            minimum = newton(example.cost(), regularizer, start, lambda _: TOLERANCE * algebra.unit)
            m, failure, misfit = minimum.m, minimum.failure, minimum.point.misfit
        distance, size = space.norm(m - example.truth), algebra.size_of(example.truth)
        return example.name, failure, (distance, size, misfit, space.norm(m - start.m))

    results = pool.map(solve, indices)
    distances, sizes, misfits, corrections = np.transpose([numbers for *_, numbers in results])
    return Assessment(
        pooled_error(distances, sizes, algebra.unit),
        tuple(name for name, *_ in results),
        distances / np.where(sizes > 0, sizes, algebra.unit),
        distances,
        misfits,
        corrections,
        {name: failure for name, failure, _ in results if failure},
    )


def pooled_error(distances: Array, sizes: Array, unit: float) -> float:
    """‖u − û‖ / ‖û‖ over all tasks."""
    return float(np.linalg.norm(distances) / (np.linalg.norm(sizes) or unit))


def cold_start(cost: Cost, regularizer: Regularizer) -> tuple[Start, int]:
    """The initial value or the precursor's minimiser, and the Newton steps it took."""
    scales_of(regularizer)
    if (precursor := regularizer.precursor) is None:
        return Start(regularizer.first_guess), 0
    tolerance = _PRECURSOR_TOLERANCE * cost.algebra.unit
    minimum = newton(cost, precursor, Start(precursor.first_guess), lambda _: tolerance)
    return minimum.start, minimum.steps


def cold_start_of(example: Example, regularizer: Regularizer) -> Start:
    """`cold_start`, remembered for as long as the precursor stays."""
    if regularizer.precursor is None:
        return cold_start(example.cost(), regularizer)[0]
    if regularizer.precursor not in example.cold:
        example.cold = {regularizer.precursor: cold_start(example.cost(), regularizer)[0]}
    return example.cold[regularizer.precursor]


def _mean(patches: Patches, misfit: Any, count: int | None = None) -> Array:
    comm = patches.space.domain.comm
    return draw(patches, misfit, count=count or COUNT, calibration=False, comm=comm).unknowns


def _is_astray(regularizer: Regularizer, correction: float) -> bool:
    """Warn if data unlike the examples have tipped the field into another well of a density."""
    seen = regularizer.trained_for.get("correction", np.inf)
    if astray := bool(correction > _ASTRAY * seen):
        warnings.warn(
            f"The learned density moved this reconstruction {correction:.2g} away from tuned TV's, "
            f"and none in training by more than {seen:.2g}. The data may be unlike the examples: "
            "compare with TV (the regularizer's precursor), or train on such data.",
            AstrayWarning,
            stacklevel=4,
        )
    return astray


def _warn_if_foreign(regularizer: Regularizer, cost: Cost) -> None:
    for key, now in cost.description.items():
        if (then := regularizer.trained_for.get(key, now)) != now:
            warnings.warn(
                f"The regularizer was trained with the {key} {then!r}, not {now!r}, so its "
                "strength may not suit this misfit. Train one for it.",
                LearnregWarning,
                stacklevel=4,
            )
