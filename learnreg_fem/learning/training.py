"""Training a regularizer: the public call, its settings and its result."""

import json
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._parallel import on_root, together
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import PathLike
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.reconstruction import Assessment, assess_in
from learnreg_fem.inversion.tasks import Pool, TaskSource
from learnreg_fem.learning.loop import Loop, Settings
from learnreg_fem.learning.state import State, Step, load_checkpoint, save_checkpoint
from learnreg_fem.learning.survey import Survey
from learnreg_fem.regularizers.base import Regularizer


@dataclass(frozen=True)
class Training:
    """The best `regularizer` found, and its errors from a cold start.

    `warnings` name the tasks whose solves did not converge or whose Hessian needed a shift.
    """

    regularizer: Regularizer
    history: tuple[Step, ...]
    training: Assessment
    validation: Assessment | None
    warnings: tuple[str, ...]


@one_blas_thread()
def train(
    regularizer: Regularizer,
    tasks: Sequence[TaskSource],
    *,
    validation: Sequence[TaskSource] = (),
    method: str = "fast",
    max_steps: int = 40,
    patience: int = 10,
    nu: float = 0.0,
    batch_size: int | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    progress: bool | Callable[[Step], None] = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Training:
    """Find the weights for which the minimisers of `tasks` come closest to their truths.

    Call it on every rank of `comm`. Tasks are spread over the groups of ranks that share a mesh;
    one given as a function without arguments is made only where it is needed.

    `method` is "fast" (Newton inside, Gauss-Newton outside) or "paper" (Nesterov and
    Barzilai-Borwein). `nu` weighs ½‖w‖². Each step uses `batch_size` tasks, by default all.
    With `validation` tasks, their error picks the best weights, and training stops after
    `patience` steps without a better one. A regularizer that is trained already goes on from its
    weights; a `Density` first trains its precursor, and `max_steps` counts for each of the two.

    `checkpoint` is a file written at each step. With `resume`, training goes on from it if it
    exists, to the same result. `progress` prints a line per step, or is called on every rank.
    """
    settings = Settings(method, max_steps, patience, nu, batch_size, seed)
    if not len(tasks):
        raise InputError("There are no training tasks. Give at least one.")
    if resume and checkpoint is None:
        raise InputError("resume=True needs the path of a checkpoint.")
    pool = Pool([*tasks, *validation], regularizer.space, comm)
    training, held_out = range(len(tasks)), range(len(tasks), len(pool))
    survey = Survey(pool, training)
    state = State(_identity(regularizer, settings, len(tasks), len(validation)), survey.signature)
    if checkpoint is not None and on_root(comm, Path(checkpoint).exists):
        if not resume:
            raise InputError(f"{checkpoint} exists. Pass resume=True to go on, or remove it.")
        state = load_checkpoint(checkpoint, state, pool, survey.names)

    def report(step: Step) -> None:
        if checkpoint is not None:
            save_checkpoint(checkpoint, state, pool)
        with together(comm):
            if callable(progress):
                progress(step)
            elif progress and comm.rank == 0:
                print(step, flush=True)

    best = Loop(pool, training, held_out, survey, settings, state, report).train(regularizer)
    final = assess_in(pool, training, best)
    checked = assess_in(pool, held_out, best) if held_out else None
    misfits = [*final.misfits, *(checked.misfits if checked else ())]
    best.trained_for = survey.description | {"misfits": [float(min(misfits)), float(max(misfits))]}
    if best.precursor is not None:
        best.trained_for["correction"] = float(final.corrections.max())
    failures = final.failures | (checked.failures if checked else {})
    serious = [
        f"Task {name!r} does not converge from a cold start: {why}."
        for name, why in failures.items()
    ]
    assert state.stage is not None
    warm = [step.error for step in state.history if step.stage == best.kind][state.stage.best_step]
    if final.error > 1.5 * warm + 1e-5:
        serious.append(
            f"From cold, the training error is {final.error:.1%}, not the {warm:.1%} seen in "
            f"training; task {final.names[np.argmax(final.distances)]!r} is worst. Add validation "
            "tasks, or use a convex regularizer."
        )
    for text in serious:
        warnings.warn(text, LearnregWarning, stacklevel=3)
    return Training(best, tuple(state.history), final, checked, (*state.warnings, *serious))


def _identity(
    regularizer: Regularizer, settings: Settings, tasks: int, validation: int
) -> dict[str, object]:
    """What must stay the same for a checkpoint to be resumed, as it reads back from JSON."""
    space = regularizer.space
    limits = [
        space.gather(side).reshape(len(space.names), -1)[:, 0]
        for side in (space.lower, space.upper, space.start)
    ]
    identity = {
        "regularizer": regularizer.kind,
        **{f"regularizer {key}": value for key, value in regularizer.settings.items()},
        **asdict(settings),
        "tasks": tasks,
        "validation tasks": validation,
        "unknowns": algebra_of(space).total,
        "bounds": np.round(limits[:2], 10).tolist(),
        "initial values": np.round(limits[2], 10).tolist(),
    }
    # A finished run may be given more steps.
    del identity["max_steps"]
    return json.loads(json.dumps(identity))
