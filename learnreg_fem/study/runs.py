"""The folder of a training run: what it holds, and what it was started with."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root
from learnreg_fem.study.file import fingerprint
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim, remove, write_json
from learnreg_fem.study.samples.dataset import Dataset

CHECKPOINTS = ("checkpoint.npz", "checkpoint-baseline.npz")
REGULARIZER, REPORT = "regularizer.npz", "report.html"
_RESULTS = (REGULARIZER, "baseline.npz", "summary.json", REPORT)
_RECORD = "run.json"
# Examples have no readings, so the model, its loads and the noise play no part in learning them.
_OF_EXAMPLES = ("mesh.", "coefficient.", "examples.", "regularizer.", "training.")


def inputs_of(problem: Problem, dataset: Dataset | None) -> dict[str, str]:
    """A hash of each thing that training depends on."""
    inputs = fingerprint.of_settings(problem.settings)
    if dataset is None:
        return {key: value for key, value in inputs.items() if key.startswith(_OF_EXAMPLES)}
    for role, folders in dataset.folders.items():
        if role != "test":
            inputs |= {f"the {role} sample {dataset.name(f)}": dataset.digests[f] for f in folders}
    return inputs


def claim_run(out: Path, *, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. One that was stopped before its first step starts anew."""
    claim(out, [], overwrite=False)
    started = (out / CHECKPOINTS[0]).exists()
    remedy = "Go on from its checkpoint with --resume. " if started else ""
    claim(out, _RESULTS + CHECKPOINTS, overwrite=overwrite or (resume and started), remedy=remedy)
    return resume and started


@contextmanager
def running(out: Path, inputs: Callable[[], Mapping[str, str]], *, resume: bool) -> Iterator[None]:
    """Go on with the run in `out`, or put a new one in its place. Call it on every rank.

    A run that fails before its first checkpoint leaves nothing.
    """

    def begin() -> bool:
        is_new = not out.exists()
        if resume:
            _require_same(out, inputs())
        else:
            record = {"inputs": inputs()}
            remove(out, [*CHECKPOINTS, *_RESULTS, *(p.name for p in out.glob("calibration-*.npz"))])
            write_json(out / _RECORD, record)
        return is_new

    is_new = on_root(MPI.COMM_WORLD, begin)
    try:
        yield
    finally:
        if MPI.COMM_WORLD.rank == 0 and not any(out.glob("*.npz")):
            with suppress(OSError):
                (out / _RECORD).unlink()
                if is_new:
                    out.rmdir()


def _require_same(out: Path, inputs: Mapping[str, str]) -> None:
    if (changed := _changed(out, inputs)) is None:
        raise InputError(
            f"{out / _RECORD} is missing or damaged, so the study cannot be compared with the "
            "checkpoint. Restore it, or start anew with --overwrite."
        )
    if changed:
        raise InputError(
            f"Cannot resume {out}, since these have changed: {_listed(changed)}. Restore them, or "
            "train into another folder."
        )


def state_of(out: Path, inputs: Mapping[str, str], *, overwrite: bool) -> str:
    """Whether the run with these `inputs` is "new", "stopped" or "finished" in `out`."""
    changed = _changed(out, inputs)
    if changed == [] and (out / REGULARIZER).exists() and (out / REPORT).exists():
        return "finished"
    if changed == [] and (out / CHECKPOINTS[0]).exists():
        return "stopped"
    remedy = f"These have changed since it was trained: {_listed(changed)}. " if changed else ""
    if (out / REGULARIZER).exists():
        remedy += f"To use it as it is, give --regularizer {out / REGULARIZER}. "
    claim(out, _RESULTS + CHECKPOINTS, overwrite=overwrite, remedy=remedy)
    return "new"


def _changed(out: Path, now: Mapping[str, str]) -> list[str] | None:
    try:
        then = dict(json.loads((out / _RECORD).read_bytes())["inputs"])
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return [key for key in {**now, **then} if now.get(key) != then.get(key)]


def _listed(keys: list[str]) -> str:
    return ", ".join(keys[:6]) + " and more" * (len(keys) > 6)
