"""The tests of models once more, with each mesh partitioned."""

from pathlib import Path

import pytest
from launch import rerun_in_parallel

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("ranks", "selection"),
    [
        (2, "model_rates or partitioning or central or (verify_passes and nonlinear)"),
        (2, "agree_with or taped or trial_step or solid or mistakes"),
        (3, "partitioning and (neumann or incompressible)"),
    ],
)
def test_on_several_ranks(ranks, selection):
    topics = ("rates", "derivatives", "ways_in_and_out", "solves", "mistakes")
    files = [HERE / f"test_model_{topic}.py" for topic in topics]
    rerun_in_parallel(*files, "-k", selection, ranks=ranks)
