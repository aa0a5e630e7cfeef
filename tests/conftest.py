import os
import re
from pathlib import Path

from mpi4py import MPI

import cores
import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Under mpirun, keep the tests that are marked for this number of ranks."""
    if (size := MPI.COMM_WORLD.size) > 1:
        items[:] = [
            item
            for item in items
            if any(
                size in mark.args and re.search(mark.kwargs.get("only", ""), item.name)
                for mark in item.iter_markers("ranks")
            )
        ]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    if not hasattr(item.config, "workerinput"):
        return (yield)
    # Each worker's temporary folder lies in that of the run.
    with cores.shared(Path(item.config.option.basetemp).parent):
        return (yield)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public meshes and measurements that we test on but do not ship."""
    folder = os.environ.get("LEARNREG_TEST_DATA")
    if not folder:
        pytest.skip("LEARNREG_TEST_DATA does not name the folder of public test data")
    return Path(folder)
