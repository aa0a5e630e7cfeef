"""The files of one specimen's result."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import write_vtu
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.study.answers import Finding, predicting
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import staging, write_json
from learnreg_fem.study.reports import specimen
from learnreg_fem.study.reports.record import Answer, Measured, Specimen
from learnreg_fem.study.samples import coefficients, readings
from learnreg_fem.study.samples.sample import Sample
from learnreg_fem.study.simulation import NOTE

_OF_AN_ANSWER = ("coefficient.csv", "predicted.csv", "coefficient.vtu", "uncertainty.csv")
_OTHER = "other"
FILES = (
    *_OF_AN_ANSWER,
    *specimen.FILES,
    *(f"{_OTHER}/{name}" for name in (*_OF_AN_ANSWER, "draws.vtu")),
    "draws.vtu",
    "summary.json",
)


def write_result(
    out: Path, sample: Sample, finding: Finding, regularizer: Path | None, notes: list[str]
) -> dict[str, Any]:
    """Write all files into `out`, or none, and return the summary. Collective over the mesh."""
    problem, answer, other = sample.problem, finding.answer, finding.other
    record = _record(out.name, sample, finding, [regularizer] if regularizer else [], notes)
    misses = answer.predicted - sample.readings.values
    is_drawn = len(predicting(answer)) > 1
    summary: dict[str, Any] = {
        "sample": out.name,
        "misfit": _rms(misses) if is_drawn else finding.misfit.deviation(answer.unknowns),
        "error": record.error,
        "has_truth": sample.truth is not None,
        "converged": answer.converged,
        "unusual": finding.unusual,
        "regularizer": answer.kind,
        "regularizer_file": regularizer and str(regularizer),
        "reason": finding.reason,
        "settings": dict(answer.settings),
        "overruled": finding.overruled,
        "other": other and {"regularizer": other.kind, "error": _error(sample, other.unknowns)},
        "noise": _rms(np.where(np.isnan(misses), np.nan, finding.noise.sigma)),
        "noise_source": finding.noise.source,
        "misfit_over_noise": _rms(misses / finding.noise.sigma),
        "warnings": notes,
    }
    with staging(out, problem.domain.comm, FILES) as stage:
        _write_answer(stage, sample, finding.misfit, answer)
        if other:
            _write_answer(stage / _OTHER, sample, finding.misfit, other)
        summary |= specimen.write_specimen(stage, record)
        on_root(problem.domain.comm, lambda: write_json(stage / "summary.json", summary))
    return summary


def _write_answer(out: Path, sample: Sample, misfit: Misfit, answer: Answer) -> None:
    problem, best = sample.problem, {"coefficient": answer.unknowns}
    ends = dict(zip(("p05", "p95"), answer.interval or (), strict=False))
    tables = {
        "coefficient.csv": _columns(problem, best),
        "predicted.csv": _predicted(sample, misfit, answer),
    }
    if ends:
        tables["uncertainty.csv"] = _columns(problem, best | ends)
    for name, columns in tables.items():
        on_root(problem.domain.comm, partial(write_csv, out / name, columns))
    _write_fields(out / "coefficient.vtu", problem, best | ends)
    if len(answer.draws):
        draws = {f"draw_{number:03}": m for number, m in enumerate(answer.draws, 1)}
        _write_fields(out / "draws.vtu", problem, draws)


def _predicted(sample: Sample, misfit: Misfit, answer: Answer) -> dict[str, Any]:
    first, *others = (sample.predicted(misfit, m) for m in predicting(answer))
    # As a mean of departures, coordinates keep all their digits.
    return first | {
        name: column
        + np.sum([other[name] - column for other in others], axis=0) / (len(others) + 1)
        for name, column in first.items()
        if others and np.asarray(column).dtype.kind == "f"
    }


def _headings(problem: Problem, stem: str) -> list[str]:
    return [stem + name.removeprefix("coefficient") for name in coefficients.headings(problem)]


def _columns(problem: Problem, versions: dict[str, Array]) -> dict[str, Any]:
    """A table with each of the `versions`, which are unknowns, in physical units."""
    space = problem.space
    columns: dict[str, Any] = {}
    for stem, m in versions.items():
        whole = space.gather(space.physical(m).ravel()).reshape(len(space.names), -1)
        columns = columns or coefficients.as_columns(problem, whole)
        columns.update(zip(_headings(problem, stem), whole, strict=True))
    return columns


def _write_fields(path: Path, problem: Problem, versions: dict[str, Array]) -> None:
    fields: dict[str, Any] = {}
    for stem, m in versions.items():
        fields |= zip(_headings(problem, stem), problem.space.functions(m).values(), strict=True)
    write_vtu(path, problem.domain, fields)


def _record(
    name: str, sample: Sample, finding: Finding, inputs: list[Path], notes: list[str]
) -> Specimen:
    problem, noise, observation = sample.problem, finding.noise, sample.readings.observation
    has_places = problem.settings.observation_kind != "electrodes"
    measured = Measured(
        readings.headings(problem),
        sample.readings.values,
        noise.sigma,
        noise.source,
        noise.is_fitted,
        points=observation.gather(observation.points.T).T if has_places else None,
        times=sample.instrument.times(sample.readings),
        labels=sample.readings.labels,
    )
    note = sample.folder / NOTE
    return Specimen(
        name,
        problem,
        sample.loads,
        measured,
        finding.answer,
        finding.reason,
        finding.other,
        finding.checks,
        finding.uniform,
        _boreholes(sample),
        None if sample.truth is None else problem.space.unknowns(sample.truth),
        _error(sample, finding.answer.unknowns),
        [*inputs, *sample.files, *[note] * note.is_file()],
        notes,
    )


def _boreholes(sample: Sample) -> tuple[Array, Array] | None:
    if not sample.known:
        return None
    values = [
        np.concatenate([np.where(k.name == name, k.values, np.nan) for k in sample.known])
        for name in sample.problem.names
    ]
    return np.concatenate([known.points for known in sample.known]), np.array(values)


def _error(sample: Sample, m: Array) -> float | None:
    """Relative to how far the truth departs from the background, and None if it does not."""
    if sample.truth is None:
        return None
    problem, algebra = sample.problem, algebra_of(sample.problem.space)
    truth = problem.space.unknowns(sample.truth)
    size = algebra.size_of(truth)
    # A start that is only a guess says nothing of the background, but the truth's median does.
    if not problem.knows_initial and problem.space.is_field:
        medians = np.median(algebra.gather(truth).reshape(len(problem.names), -1), axis=1)
        is_log = np.array(problem.space.transforms) == "log"
        origins = np.where(is_log, algebra.starts, 0)
        size = algebra.size_of(truth - (is_log * medians - origins).repeat(algebra.shape[1]))
    return algebra.norm(m - truth) / size if size else None


def _rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
