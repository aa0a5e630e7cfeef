import shutil

import pytest
from studies import write_study

from learnreg_fem.study import simulate_samples, train_study


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A folder with a study, four samples in `train`, one in `new`, and a finished `run`."""
    folder = tmp_path_factory.mktemp("plate")
    study = write_study(folder)
    simulate_samples(study, folder / "train", 4)
    simulate_samples(study, folder / "new", 1)
    train_study(study, folder / "run")
    return folder


@pytest.fixture
def copy(trained, tmp_path, monkeypatch):
    """A copy of `trained` that a test may change, as the working directory."""
    folder = shutil.copytree(trained, tmp_path / "a [copy] ü")
    monkeypatch.chdir(folder)
    return folder
