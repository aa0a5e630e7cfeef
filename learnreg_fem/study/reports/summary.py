"""A trained regularizer's errors beside the baseline's: the contents of `summary.json`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.special import stdtrit

from learnreg_fem._archive import FORMAT_VERSION
from learnreg_fem._mistakes import warn
from learnreg_fem.inversion.reconstruction import assess
from learnreg_fem.learning.training import Training
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.reports.figures.learning import Steps, kept_step, stages
from learnreg_fem.study.reports.page import versions
from learnreg_fem.study.reports.record import Check
from learnreg_fem.study.reports.words import LABELS, Quantity, counted, percent
from learnreg_fem.study.samples.dataset import Dataset
from learnreg_fem.study.spreading import Progress

type Samples = Sequence[dict[str, Any]]

# The validation samples also chose the weights, so a hair's lead means nothing.
_LEAD = 0.99
# Errors below this are of no practical account, whichever is the smaller.
_NEGLIGIBLE = 0.005


def summarize(
    dataset: Dataset, training: Training, baseline: Regularizer | None, progress: Progress
) -> dict[str, Any]:
    """Errors are relative, from a cold start, and keyed by the regularizer's kind."""
    learned = training.regularizer
    known = {"training": training.training, "validation": training.validation}
    roles = [role for role, folders in dataset.folders.items() if folders]
    errors, samples = {}, []
    for number, role in enumerate(roles):
        progress("Comparing", number, len(roles), f"{role} samples")
        results = {learned.kind: known.get(role) or assess(learned, dataset.tasks(role))}
        if baseline:
            results[baseline.kind] = assess(baseline, dataset.tasks(role))
        errors[role] = {kind: result.error for kind, result in results.items()}
        samples += [
            {
                "name": name,
                "role": role,
                "error": {kind: float(each.errors[index]) for kind, each in results.items()},
                "distance": {kind: float(each.distances[index]) for kind, each in results.items()},
                "misfit": {kind: float(each.misfits[index]) for kind, each in results.items()},
            }
            for index, name in enumerate(results[learned.kind].names)
        ]
    history = [asdict(step) for step in training.history]
    judged = judge(errors, samples, history, learned.kind, baseline.kind if baseline else None)
    if baseline:
        _warn_of_outliers(samples, learned.kind, baseline.kind)
    if judged["better_than_baseline"] is False:
        warn(judged["verdict"])
    return {
        "format_version": FORMAT_VERSION,
        "regularizer": learned.kind,
        "baseline": baseline and baseline.kind,
        **judged,
        "errors": errors,
        "samples": samples,
        "noise": dataset.noise,
        "initial": dataset.problem.initial,
        "history": history,
        "ranks": MPI.COMM_WORLD.size,
        "versions": versions(),
    }


def judge(
    errors: dict[str, dict[str, float]],
    samples: Samples,
    history: Steps,
    ours: str,
    theirs: str | None,
) -> dict[str, Any]:
    """`better_than_baseline`, the `verdict`, and the `checks` that say how firm it is."""
    if "validation" not in errors:
        verdict = "There are no validation samples, so the error on new samples is unknown."
        if "test" in errors:
            verdict = f"On test samples, {LABELS[ours]} has an error of "
            verdict += f"{percent(errors['test'][ours])}. There are no validation samples."
        return {"better_than_baseline": None, "verdict": verdict, "checks": []}
    count = counted(sum(each["role"] == "validation" for each in samples), "validation sample")
    error = errors["validation"]
    if theirs is None:
        verdict = f"On {count}, {LABELS[ours]} has an error of {percent(error[ours])}."
        checks = [_was_tuned(history, ours)]
        return {"better_than_baseline": None, "verdict": verdict, "checks": _listed(checks)}

    better = bool(error[ours] < _LEAD * error[theirs])
    outcome = f"{'beats' if better else 'is no better than'} {LABELS[theirs]}"
    verdict = f"The learned regularizer {outcome} on {count}: {_against(error, ours, theirs)}."
    checks = [
        _holds_on_tests(errors.get("test"), ours, theirs),
        _is_beyond_chance([each for each in samples if each["role"] != "training"], ours, theirs),
        _matters(error[theirs], theirs),
        _was_tuned(history, theirs),
    ]
    if not better:
        verdict += " Add samples, or reconstruct with baseline.npz."
    elif doubts := [check.finding for check in checks if check and not check.passed]:
        verdict += f" That is not yet firm. {' '.join(doubts)}"
    return {"better_than_baseline": better, "verdict": verdict, "checks": _listed(checks)}


def typical_error(problem: Problem, samples: Samples, kind: str) -> str | None:
    """The root mean square miss in physical terms, unless the coefficients' units differ."""
    space, (first, *others) = problem.space, Quantity.all_of(problem)
    if others and not all(each.logarithmic for each in (first, *others)):
        return None
    # The space's norm adds up the coefficients, and the regions.
    terms = len(space.names) * max(len(space.regions), 1)
    return first.gap(np.sqrt(np.mean([each["distance"][kind] ** 2 for each in samples]) / terms))


def _listed(checks: Sequence[Check | None]) -> list[dict[str, Any]]:
    return [asdict(check) for check in checks if check]


def _against(error: dict[str, float], ours: str, theirs: str) -> str:
    return f"an error of {percent(error[ours])} against {percent(error[theirs])}"


def _holds_on_tests(error: dict[str, float] | None, ours: str, theirs: str) -> Check:
    question = "Does it lead on samples that played no part in training?"
    if error is None:
        finding = "There are no test samples, and the validation samples also chose the step."
        return Check(question, None, finding)
    passed = bool(error[ours] < _LEAD * error[theirs])
    return Check(question, passed, f"On test samples it has {_against(error, ours, theirs)}.")


def _is_beyond_chance(samples: Samples, ours: str, theirs: str) -> Check:
    """A paired t-test of the errors, one-sided at 5%."""
    question = "Is the lead larger than the scatter between samples?"
    gains = np.array([each["distance"][theirs] - each["distance"][ours] for each in samples])
    if (count := len(gains)) == 1:
        return Check(question, None, "A single sample shows no scatter.")
    passed = bool(gains.mean() > stdtrit(count - 1, 0.95) * gains.std(ddof=1) / np.sqrt(count))
    finding = f"It is ahead on {np.sum(gains > 0)} of {count} samples kept out of training"
    return Check(
        question, passed, f"{finding}, by {'more' if passed else 'no more'} than chance could give."
    )


def _matters(error: float, theirs: str) -> Check:
    passed = bool(error > _NEGLIGIBLE)
    finding = f"With {LABELS[theirs]} the error is {percent(error)}"
    return Check("Is there anything to gain?", passed, finding + ("." if passed else " already."))


def _was_tuned(history: Steps, kind: str) -> Check | None:
    if not (steps := stages(history).get(kind)) or kind == "patches":
        return None
    name, kept = LABELS[kind].removeprefix("tuned "), kept_step(steps)
    question = f"Did training improve the {name} regularizer?"
    if kept:
        return Check(question, True, f"Step {kept} did best on the validation samples.")
    why = "no step did better on the validation samples" if steps[1:] else "no step was taken"
    return Check(question, None, f"The {name} regularizer is as it started: {why}.")


def _warn_of_outliers(samples: Samples, ours: str, theirs: str) -> None:
    """A good pooled error can hide a sample that a non-convex regularizer leads astray."""
    astray = [s["name"] for s in samples if s["error"][ours] > 1.5 * s["error"][theirs] + 0.1]
    if astray:
        warn(
            f"The learned regularizer is far worse than {LABELS[theirs]} on {len(astray)} of "
            f"{len(samples)} samples: {', '.join(astray[:5])}. More samples may help, or a load "
            "with a source or a flux: Dirichlet data alone leave the coefficient's level open."
        )
