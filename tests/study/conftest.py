import shutil

import numpy as np
import pytest
from studies import write_study

from learnreg_fem.study import simulate_samples, train_study


def coarse_plate(columns=10, rows=5):
    """A plate of 2 × 1 with the groups left and right, in Gmsh's format 2.2."""
    number = np.arange(1, (columns + 1) * (rows + 1) + 1).reshape(columns + 1, rows + 1)
    nodes = [f"{n} {2 * i / columns} {j / rows} 0" for (i, j), n in np.ndenumerate(number)]
    elements = [
        f"1 2 {tag} {tag} {side[j]} {side[j + 1]}"
        for tag, side in ((1, number[0]), (2, number[-1]))
        for j in range(rows)
    ] + [
        f"2 2 3 3 {number[i, j]} {corner} {number[i + 1, j + 1]}"
        for i, j in np.ndindex(columns, rows)
        for corner in (number[i + 1, j], number[i, j + 1])
    ]
    sections = {
        "PhysicalNames": ['1 1 "left"', '1 2 "right"', '2 3 "plate"'],
        "Nodes": nodes,
        "Elements": [f"{n} {element}" for n, element in enumerate(elements, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, entries in sections.items():
        lines += [f"${name}", str(len(entries)), *entries, f"$End{name}"]
    return "\n".join(lines) + "\n"


def with_samples(study):
    simulate_samples(study, study.with_name("train"), 4)
    simulate_samples(study, study.with_name("new"), 1)
    return study.parent


def enter_copy(folder, tmp_path, monkeypatch):
    folder = shutil.copytree(folder, tmp_path / "a [copy] ü")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A folder with a study on the shipped plate, four samples in `train`, and one in `new`."""
    return with_samples(write_study(tmp_path_factory.mktemp("plate")))


@pytest.fixture
def copy(simulated, tmp_path, monkeypatch):
    """A copy of `simulated` that a test may change, as the working directory."""
    return enter_copy(simulated, tmp_path, monkeypatch)


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Like `simulated`, on a coarse plate and with a finished `run`."""
    study = write_study(tmp_path_factory.mktemp("coarse"))
    study.with_name("plate.msh").write_text(coarse_plate())
    with_samples(study)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("learnreg_fem.study.training.write_report", lambda *_, **__: None)
        train_study(study, study.with_name("run"))
    return study.parent


@pytest.fixture
def run(trained, tmp_path, monkeypatch):
    """A copy of `trained` that a test may change, as the working directory."""
    return enter_copy(trained, tmp_path, monkeypatch)


@pytest.fixture
def no_pages(monkeypatch):
    """Pictures take longer than the solves here, so a test that reads none can do without."""
    monkeypatch.setattr("learnreg_fem.study.training.write_report", lambda *_, **__: None)
