"""The training report's own figures. Whole trainings are in the tests of the commands."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from specimens import box, problem_on, waves

from learnreg_fem.study.reports.figures.learning import kept_step
from learnreg_fem.study.reports.report import write_examples_report
from learnreg_fem.study.reports.summary import typical_error
from learnreg_fem.study.reports.words import percent


@pytest.mark.ranks(2)
def test_examples_stand_beside_draws_made_without_data(tmp_path):
    folder = MPI.COMM_WORLD.bcast(tmp_path)
    problem = problem_on(folder, "", box(2, 4))
    history = [{"step": step, "loss": 1 / (1 + step)} for step in range(3)]
    summary = {"regularizer": "patches", "source": "<a>.png", "history": history, "warnings": []}
    fields = [waves(problem, phase) for phase in range(3)]
    write_examples_report(folder / "report.html", problem, summary, fields[:1], fields[1:])
    page = (folder / "report.html").read_text()
    titles = re.findall(r'<img alt="([^"]*)"', page)
    assert titles == ["Example 1", "Draw 1", "Draw 2", "Training the patch energy"]
    assert "learned from &lt;a&gt;.png" in page


@pytest.mark.parametrize(
    ("text", "miss", "expected"),
    [
        ('coefficient.space = "P1"', np.log(1.2), "20.0%"),
        ('coefficient.space = "regions"', np.log(3), "a factor of 3"),
        ('coefficient = { transform = "none", initial = 7e4, unit = "MPa" }', 500, "500 MPa"),
    ],
)
def test_errors_are_given_in_physical_terms(tmp_path, text, miss, expected):
    problem = problem_on(tmp_path, text)
    distance = problem.space.norm(np.full(problem.space.size, miss))
    assert typical_error(problem, [{"distance": {"tv": distance}}] * 2, "tv") == expected


def test_the_kept_step_is_the_first_of_the_best():
    steps = [{"step": k, "validation_error": e} for k, e in enumerate([0.3, 0.2, 0.2, 0.4])]
    assert kept_step(steps) == 1 and kept_step([{"step": 0, "validation_error": None}]) is None


def test_an_error_relative_to_nothing_is_not_shown():
    assert [percent(share) for share in (None, 3e10, np.nan, 2.04)] == ["–", "–", "–", "204.0%"]
