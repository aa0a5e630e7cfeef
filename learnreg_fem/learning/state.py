"""All that a training run needs to go on, and the checkpoint file that holds it."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from learnreg_fem import _archive
from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import Array, PathLike
from learnreg_fem.inversion.tasks import Pool
from learnreg_fem.learning.objective import Evaluation, Penalty
from learnreg_fem.learning.outer import Memory
from learnreg_fem.regularizers.base import Regularizer, pack
from learnreg_fem.regularizers.loading import unpack


@dataclass(frozen=True)
class Step:
    """One entry of the history: outer step `step` of at most `max_steps` for the kind `stage`.

    Errors are relative and pooled over the tasks. `seconds` counts from the start of training.
    """

    stage: str
    step: int
    max_steps: int
    loss: float
    error: float
    validation_error: float | None
    seconds: float

    def __str__(self) -> str:
        text = f"{self.stage} step {self.step}/{self.max_steps}: error {self.error:.3%}"
        if self.validation_error is not None:
            text += f", validation {self.validation_error:.3%}"
        return f"{text}, {self.seconds:.1f} s"


@dataclass
class Stage:
    """The training of one regularizer, `step` steps in."""

    regularizer: Regularizer
    penalty: Penalty
    current: Evaluation
    # Each training task's latest distance from its truth.
    distances: Array
    best_weights: Array
    # The last weights whose loss was confirmed by cold solves.
    safe_weights: Array
    safe_loss: float
    always_cold: bool = False
    best_score: float = np.inf
    best_step: int = 0
    step: int = 0
    finished: bool = False
    memory: Memory = field(default_factory=dict)


@dataclass
class State:
    """A run: its `identity` (settings), the `signature` of its data, and how far it has got."""

    identity: dict[str, Any]
    signature: Array
    stage: Stage | None = None
    history: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


# Another partition changes a task's signature at solver tolerance, far below this.
_SAME = 1e-7
_COUNTERS = ("safe_loss", "always_cold", "best_score", "best_step", "step", "finished")
_ARRAYS = ("distances", "best_weights", "safe_weights")
_EVALUATION = ("weights", "distances", "gradient", "curvature")


def save_checkpoint(path: PathLike, state: State, pool: Pool) -> None:
    """Write `state` and the warm starts, one task at a time, whatever the number of ranks."""
    stage = state.stage
    assert stage is not None
    regularizer, arrays = pack(stage.regularizer, "regularizer.")
    header = {
        "identity": state.identity,
        "history": [asdict(step) for step in state.history],
        "warnings": state.warnings,
        "regularizer": regularizer,
        "stage": {name: vars(stage)[name] for name in _COUNTERS},
        "penalty": {"nu": stage.penalty.nu, "tie": stage.penalty.tie},
        "loss": stage.current.loss,
        "failures": stage.current.failures,
        "memory": list(stage.memory),
    }
    arrays |= {f"current.{name}": vars(stage.current)[name] for name in _EVALUATION}
    arrays |= {f"memory.{name}": array for name, array in stage.memory.items()}
    arrays |= {name: vars(stage)[name] for name in _ARRAYS}
    arrays |= {"signature": state.signature, "anchor": np.asarray(stage.penalty.anchor)}
    starts = ((f"start.{index}", pool.fetch_start(index)) for index in range(len(pool)))
    with together(pool.comm), ExitStack() as stack:
        # Every rank takes part in each fetch, even after the writing has failed.
        stack.callback(lambda: [None for _ in starts])
        if pool.comm.rank == 0:
            add = stack.enter_context(_archive.writing(path, "checkpoint", header))
            for name, array in arrays.items():
                add(name, array)
            for name, start in starts:
                if start is not None:
                    add(name, start)


def load_checkpoint(path: PathLike, fresh: State, pool: Pool, names: list[str]) -> State:
    """Read the state of the run that `fresh` would start, and put its warm starts in `pool`."""
    with ExitStack() as stack:
        file: dict[str, Any] = {}

        def read() -> tuple[dict[str, Any], dict[str, Array]]:
            with _archive.naming_damage(path, "checkpoint"):
                header, file["arrays"] = stack.enter_context(_archive.reading(path, "checkpoint"))
                arrays = file["arrays"]
                return header, {name: arrays[name] for name in arrays if "start." not in name}

        def read_start(index: int) -> Array | None:
            with _archive.naming_damage(path, "checkpoint"):
                return file["arrays"].get(f"start.{index}")

        header, arrays = on_root(pool.comm, read)
        with _archive.naming_damage(path, "checkpoint"):
            _require_same_run(path, header["identity"], arrays["signature"], fresh, names)
            state = _restore(header, arrays, fresh, pool)
        for index in range(len(pool)):
            pool.put_start(index, on_root(pool.comm, lambda: read_start(index)))  # noqa: B023
    return state


def _restore(header: dict[str, Any], arrays: dict[str, Any], fresh: State, pool: Pool) -> State:
    current = {name: arrays[f"current.{name}"] for name in _EVALUATION}
    stage = Stage(
        unpack(header["regularizer"], arrays, pool.space, "regularizer."),
        Penalty(**header["penalty"], anchor=arrays["anchor"]),
        Evaluation(**current, loss=header["loss"], failures=header["failures"]),
        **{name: arrays[name] for name in _ARRAYS},
        memory={name: arrays[f"memory.{name}"] for name in header["memory"]},
        **header["stage"],
    )
    history = [Step(**step) for step in header["history"]]
    return State(fresh.identity, fresh.signature, stage, history, header["warnings"])


def _require_same_run(
    path: PathLike, identity: dict[str, Any], signature: Array, fresh: State, names: list[str]
) -> None:
    remedy = "Restore it to resume, or start a new run."
    for key, then in identity.items():
        if then != (now := fresh.identity.get(key)):
            raise InputError(f"{path} was written with {key} = {then!r}, not {now!r}. {remedy}")
    floor = _SAME * abs(signature).max(axis=0)
    changed = (abs(signature - fresh.signature) > _SAME * abs(signature) + floor).any(axis=1)
    if changed.any():
        name = names[int(np.argmax(changed))]
        raise InputError(f"Task {name!r} has changed since {path} was written. {remedy}")
