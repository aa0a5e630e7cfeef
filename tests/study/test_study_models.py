"""Every kind of model, coefficient and observation, from simulation to reconstruction."""

import re

import numpy as np
import pytest
from studies import edit, learnreg, read_csv, write_study

from learnreg_fem import InputError
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study import check_study, reconstruct_samples, simulate_samples, train_study

pytestmark = pytest.mark.filterwarnings("ignore:The learned regularizer")

COMMON = """
mesh.file = "plate.msh"
data.train = "train/*"
training.max_steps = 2
"""
RECTANGLE = 'mesh = { shape = "rectangle", corners = [[0, 0], [2, 1]], size = 0.2 }'
OWN_MODEL = """
from ufl import dot, dx, grad
import learnreg_fem as lr

def model(space, wind):
    return lr.Model(space, lambda y, v, u: (u * dot(grad(y), grad(v)) + wind * y.dx(0) * v) * dx)
"""
# Each study, and the columns of its predicted.csv and coefficient.csv.
STUDIES = {
    "two coefficients": (
        """
        model.kind = "diffusion-reaction"
        model.load = [{ name = "a", source = "1", dirichlet.left = 0 },
                      { name = "b", dirichlet.boundary = "1 + x" }]
        coefficient = { space = "constant", initial = { diffusion = 1, reaction = 5 } }
        simulate.contrast = 1.5
        """,
        "x y a b",
        "coefficient.diffusion coefficient.reaction",
    ),
    "wells": (
        """
        model.kind = "darcy"
        model.options.thickness = "1 + x"
        model.load = [{ name = "pump", dirichlet.boundary = 0, source = 1, point_sources = [
                      { at = [1, 0.5], value = -0.2 }] }]
        coefficient.space = "regions"
        observation.kind = "points"
        regularizer.kind = "l2"
        simulate.points = "wells.csv"
        """,
        "x y pump",
        "region coefficient",
    ),
    "rubber": (
        """
        model.kind = "elasticity"
        model.options.poisson = 0.49
        model.load = [{ name = "pull", dirichlet.left = [0, 0], neumann.right = { x = 1 } }]
        coefficient.space = "regions"
        observation = { kind = "boundary", components = ["displacement", "pressure"] }
        regularizer.kind = "l2"
        simulate.refine = 0
        """,
        "x y pull.x pull.y pull.pressure",
        "region coefficient",
    ),
    "own model": (
        """
        model = { file = "wind.py", options.wind = 2, load = [
                  { name = "a", source = 1, dirichlet.boundary = "x" }] }
        coefficient.space = "DG0"
        regularizer.kind = "h1"
        simulate.truth = "smooth"
        """,
        "x y a",
        "x y coefficient",
    ),
    "electrodes": (
        """
        model.kind = "electrodes"
        model.options = { electrodes = ["left", "hole", "right", "top"], contact_impedance = 0.5 }
        model.load = [{ name = "a", currents = { left = 1, right = -1 } },
                      { name = "b", currents = [0, 1, 0, -1] },
                      { name = "c", currents = [0, 0, 1, -1] }]
        coefficient = { space = "regions", initial = 1 }
        observation = { patterns = "adjacent", drift = true }
        regularizer.kind = "l2"
        simulate = { reference = true, noise = 0.001 }
        """,
        "reading a b c",
        "region coefficient",
    ),
}


def prepare(folder, name):
    text = COMMON + STUDIES[name][0]
    # Only regions need the plate's groups of cells, and its many nodes.
    if '"regions"' not in text:
        text = text.replace('mesh.file = "plate.msh"', RECTANGLE)
    study = write_study(folder, text)
    (folder / "wind.py").write_text(OWN_MODEL)
    x, y = (axis.ravel() for axis in np.mgrid[0.15:1.85:7j, 0.2:0.8:4j])
    dry = np.hypot(x - 0.5, y - 0.5) > 0.22
    write_csv(folder / "wells.csv", {"x": x[dry], "y": y[dry]})
    return study


@pytest.mark.parametrize("name", STUDIES)
def test_from_simulation_to_reconstruction(tmp_path, no_pages, name):
    study = prepare(tmp_path, name)
    simulate_samples(study, tmp_path / "train", 16 if name == "two coefficients" else 4)
    new = simulate_samples(study, tmp_path / "new", 1)
    assert check_study(study).verification.passed
    train_study(study, tmp_path / "run")
    (result,) = reconstruct_samples(
        study, new, tmp_path / "run/regularizer.npz", tmp_path / "found"
    )
    assert result["converged"] and result["error"] < 0.6
    predicted = read_csv(tmp_path / "found/001/predicted.csv")
    assert " ".join(predicted) == STUDIES[name][1]
    assert " ".join(read_csv(tmp_path / "found/001/coefficient.csv")) == STUDIES[name][2]
    measured = read_csv(new[0] / "measured.csv")
    misses = [predicted[k] - measured[k] for k in measured if k not in ("x", "y", "reading")]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(result["misfit"])


def test_a_solid_is_reported_in_slices(tmp_path):
    text = """
        model = { kind = "conductivity", load = [{ name = "a", source = 1, dirichlet.left = 0 }] }
        regularizer.kind = "h1"
        simulate = { truth = "smooth", refine = 0 }
    """
    study = write_study(tmp_path, COMMON.replace("plate", "block") + text, "block.msh")
    assert "z" in read_csv(simulate_samples(study, tmp_path / "train", 4)[0] / "truth.csv")
    assert train_study(study, tmp_path / "run")["errors"]["validation"]["h1"] < 1
    assert "Truth and reconstructions of train/" in (tmp_path / "run/report.html").read_text()


def test_a_reference_cancels_what_both_recordings_share(tmp_path):
    study = prepare(tmp_path, "electrodes")
    edit(study, ", drift = true", "")
    folders = simulate_samples(study, tmp_path / "train", 4)
    clean = check_study(study).noise
    for path in (folder / file for folder in folders for file in ("measured.csv", "reference.csv")):
        columns = read_csv(path)
        columns["a"] += [1, 2, 3, 4]
        write_csv(path, {name: column[::-1] for name, column in columns.items()})
    assert check_study(study).noise == pytest.approx(clean)
    edit(folders[0] / "measured.csv", "\n3.0,", "\n4,")
    with pytest.raises(InputError, match=r"line 2: reading 4 is no .* from 0 to 3"):
        check_study(study)


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "cause"),
    [
        ("own model", "wind.py", "y.dx(0)", "z.dx(0)", r"wind\.py, line 6: NameError"),
        ("own model", "wind.py", "def model", "def mode", "defines no function 'model'"),
        ("own model", "wind.py", "return ", "", "must return a Model"),
        ("electrodes", "study.toml", "right = -1", "right = -2", r"load\[1\]: .*add up to -1"),
        ("electrodes", "study.toml", "right = -1", "bottom = -1", "'bottom' is no electrode"),
        ("electrodes", "study.toml", "[0, 0, 1,", "[0, 1,", r"load\[3\]: Give 4 numbers, not 3"),
        ("wells", "wells.csv", "\n0.15,", "\n2.5,", "1 of .* points lie outside.*line 2"),
        ("wells", "study.toml", 'simulate.points = "wells.csv"', "", "simulate.points: Missing"),
    ],
)
def test_mistake(tmp_path, capsys, name, file, old, new, cause):
    study = prepare(tmp_path, name)
    edit(tmp_path / file, old, new)
    _, err = learnreg(capsys, "simulate", study, "--count", 1, "--out", tmp_path / "o", status=2)
    assert re.search(cause, err), err
