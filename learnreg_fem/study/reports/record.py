"""What was found for one specimen: all that its pictures, its page and its raster are made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.study.file.problem import Problem


@dataclass(frozen=True, eq=False)
class Measured:
    """Readings of shape (columns, rows), whole on every rank, and NaN where there is none.

    `noise` is the standard deviation that weighed them, and broadcasts to their shape.
    `noise_source` ends the sentence "The noise was ...", and `noise_is_fitted` says that it came
    from these very readings, so that agreeing with it proves nothing. `points` (rows, dimension)
    are None for electrodes. Readings in time have a row for each place and time.
    """

    columns: Sequence[str]
    values: Array
    noise: Array | float
    noise_source: str
    noise_is_fitted: bool = False
    points: Array | None = None
    times: Array | None = None
    labels: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """What one `kind` of regularizer gave. Coefficients are this rank's unknowns m.

    `predicted` is laid out like the readings, with all that was fitted beside the coefficient.
    `interval` has the ends of the 90% interval. `settings` are shown as they are, so they have
    plain names and physical units, such as {"correlation length along x": 120.0}.
    """

    kind: str
    unknowns: Array
    predicted: Array
    interval: tuple[Array, Array] | None = None
    draws: Sequence[Array] = ()
    converged: bool = True
    settings: Mapping[str, float | str] = field(default_factory=dict)


@dataclass(frozen=True)
class Check:
    """A ground for trust or doubt: a short question, and a sentence with its figures.

    `passed` is None where there was nothing to go by.
    """

    question: str
    passed: bool | None
    finding: str


@dataclass(frozen=True, eq=False)
class Specimen:
    """The `answer` that is delivered, the `reason` for its regularizer, and the `other` answer.

    `checks` are those that only the caller can make, such as the guard's; the page adds its own.
    `uniform` has the readings of a specimen without any structure, laid out like the measured.
    `known` has the points and, for each coefficient, the physical values of boreholes. `truth`
    is this rank's unknowns, and `error` the answer's relative error. `inputs` are the files that
    were read besides those that the study names.
    """

    name: str
    problem: Problem
    loads: Sequence[Load]
    measured: Measured
    answer: Answer
    reason: str
    other: Answer | None = None
    checks: Sequence[Check] = ()
    uniform: Array | None = None
    known: tuple[Array, Array] | None = None
    truth: Array | None = None
    error: float | None = None
    inputs: Sequence[Path] = ()
    warnings: Sequence[str] = ()
