"""The tests of models once more, with each mesh partitioned."""

from pathlib import Path

import pytest
from launch import rerun_in_parallel

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("ranks", "topic", "selection"),
    [
        (2, "rates", ""),
        (2, "derivatives", "not verify or nonlinear"),
        (2, "ways_in_and_out", "not trains"),
        (2, "solves", ""),
        (2, "mistakes", ""),
        (3, "derivatives", "partitioning and (neumann or incompressible)"),
    ],
)
def test_on_several_ranks(ranks, topic, selection):
    rerun_in_parallel(HERE / f"test_model_{topic}.py", "-k", selection, ranks=ranks)
