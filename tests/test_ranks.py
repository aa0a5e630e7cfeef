"""The tests marked `ranks` once more, on each of several ranks and under a time-out."""

import sys

import pytest
from launch import launch


@pytest.mark.parametrize("ranks", [2, 3])
def test_on_several_ranks(ranks):
    options = ("-q", "-x", "-p", "no:cacheprovider", "-n", "0")
    result = launch(sys.executable, "-m", "pytest", *options, ranks=ranks, timeout=1200)
    assert result.stdout.count(" passed") == ranks, result.stdout
