import gc
import os
import re
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Start the longest tests first. Under mpirun, keep those marked for this number of ranks."""
    items.sort(key=lambda item: item.path.name != "test_ranks.py")
    if (size := MPI.COMM_WORLD.size) > 1:
        items[:] = [
            item
            for item in items
            if any(
                size in mark.args and re.search(mark.kwargs.get("only", ""), item.name)
                for mark in item.iter_markers("ranks")
            )
        ]


@pytest.fixture(scope="module", autouse=True)
def collected():
    """A mesh holds some 30 of MPICH's 2,048 communicators until the collector finds it."""
    yield
    gc.collect()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public meshes and measurements that we test on but do not ship."""
    folder = os.environ.get("LEARNREG_TEST_DATA")
    if not folder:
        pytest.skip("LEARNREG_TEST_DATA does not name the folder of public test data")
    return Path(folder)
