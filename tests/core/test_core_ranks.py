"""The same tests on several ranks, under a time-out."""

import pytest
from launch import rerun_in_parallel


@pytest.mark.parametrize(
    "name",
    ["bad_input", "closed_forms", "misfit_block", "regularizers", "inner_solvers", "training"],
)
def test_on_two_ranks(name):
    rerun_in_parallel(f"tests/core/test_{name}.py", ranks=2)


def test_on_three_ranks():
    # Three ranks on two cores wait long for each other, so these solve little.
    files = [f"tests/core/test_{name}.py" for name in ("bad_input", "misfit_block", "training")]
    chosen = "test_bad_input or without_cells or spreading or shared_out"
    rerun_in_parallel(*files, "-k", chosen, ranks=3)
