"""Training a regularizer: the public call, its settings and its result."""

import json
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem._parallel import on_root, together
from learnreg_fem._threads import one_blas_thread
from learnreg_fem._types import PathLike
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.reconstruction import Assessment, assess_in
from learnreg_fem.inversion.tasks import Pool, TaskSource
from learnreg_fem.learning.denoising.training import train_by_denoising
from learnreg_fem.learning.loop import Loop, Settings
from learnreg_fem.learning.state import State, Step, load_checkpoint, save_checkpoint
from learnreg_fem.learning.survey import Survey
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.patches.regularizer import Patches

# Cold solves that do so much worse than warm ones have found other minima, and not just rounding.
_COLD_FACTOR, _COLD_SLACK = 1.5, 1e-5
# The training error of a patch energy decides nothing, so a few draws for each task will do.
_TRAINING_DRAWS = 4


@dataclass(frozen=True)
class Training:
    """The best `regularizer` found, and its errors from a cold start.

    `warnings` name the tasks whose solves did not converge or whose Hessian needed a shift.
    Examples without readings give no `training` errors.
    """

    regularizer: Regularizer
    history: tuple[Step, ...]
    training: Assessment | None
    validation: Assessment | None
    warnings: tuple[str, ...]


@one_blas_thread()
def train(
    regularizer: Regularizer,
    tasks: Sequence[TaskSource] | Any,
    *,
    validation: Sequence[TaskSource] | Any = (),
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

    `Patches` learns from truths alone, by denoising. Its `tasks` may also be an `Image` or several,
    a list of truths, or a function that makes a truth from a NumPy generator, such as `Objects`.
    A step is 30 updates (20 in 3D) on `batch_size` examples, by default 6, which the ranks share.
    The history's errors are the denoiser's, relative to that of one that knows only the variance.

    `checkpoint` is a file written at each step. With `resume`, training goes on from it if it
    exists, to the same result. `progress` prints a line per step, or is called on every rank.
    """
    settings = Settings(method, max_steps, patience, nu, batch_size, seed)
    if resume and checkpoint is None:
        raise InputError("resume=True needs the path of a checkpoint.")
    resuming = checkpoint is not None and on_root(comm, Path(checkpoint).exists)
    if resuming and not resume:
        raise InputError(f"{checkpoint} exists. Pass resume=True to go on, or remove it.")

    def show(step: Step) -> None:
        with together(comm):
            if callable(progress):
                progress(step)
            elif progress and comm.rank == 0:
                print(step, flush=True)

    if isinstance(regularizer, Patches):
        trained, history, material = train_by_denoising(
            regularizer, tasks, validation, settings, checkpoint, resuming, show, comm
        )
        errors = _assessed(trained, material.pool, tasks)
        return Training(trained, tuple(history), *errors, tuple(material.warnings))
    if not isinstance(tasks, Collection):
        raise InputError(f"{type(regularizer).__name__} learns from a list of tasks. Use Patches.")
    if not len(tasks):
        raise InputError("There are no training tasks. Give at least one.")
    pool = Pool([*tasks, *validation], regularizer.space, comm)
    training, held_out = range(len(tasks)), range(len(tasks), len(pool))
    survey = Survey(pool, training)
    state = State(_identity(regularizer, settings, len(tasks), len(validation)), survey.signature)
    if resuming and checkpoint is not None:
        state = load_checkpoint(checkpoint, state, pool, survey.names)

    def report(step: Step) -> None:
        if checkpoint is not None:
            save_checkpoint(checkpoint, state, pool)
        show(step)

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
    if final.error > _COLD_FACTOR * warm + _COLD_SLACK:
        serious.append(
            f"From cold, the training error is {final.error:.1%}, not the {warm:.1%} seen in "
            f"training; task {final.names[np.argmax(final.distances)]!r} is worst. Add validation "
            "tasks, or use a convex regularizer."
        )
    for text in serious:
        warnings.warn(text, LearnregWarning, stacklevel=3)
    return Training(best, tuple(state.history), final, checked, (*state.warnings, *serious))


def _assessed(
    patches: Patches, pool: Pool | None, tasks: Any
) -> tuple[Assessment | None, Assessment | None]:
    """The errors on the training and the validation tasks, if there were tasks."""
    if pool is None:
        return None, None
    final = assess_in(pool, range(len(tasks)), patches, _TRAINING_DRAWS)
    held_out = range(len(tasks), len(pool))
    return final, assess_in(pool, held_out, patches) if held_out else None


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
