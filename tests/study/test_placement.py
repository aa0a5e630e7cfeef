"""Moving a whole study by 1e7, scaling it by 1e-9 or turning it changes no result."""

import meshio
import numpy as np
import pytest

import learnreg_fem as lr
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples import phantoms
from learnreg_fem.study.samples.dataset import read_dataset
from learnreg_fem.study.samples.sample import read_sample
from learnreg_fem.study.spreading import silent

pytestmark = pytest.mark.filterwarnings("ignore:With 1 samples")

PLACES = {
    "moved": lambda p: p + np.array([1e7, -1e7, 0]),
    "scaled": lambda p: p * 1e-9,
    "turned": lambda p: p[:, [0, 2, 1]] + np.array([0, 5, 0]),
}
# In a plane, the states under a point source and boundary values have no unit of length.
STUDY = """
mesh.file = "mesh.vtu"
observation.kind = "{kind}"
data.train = "site"
[model]
kind = "conductivity"
[[model.load]]
name = "a"
dirichlet.boundary = {{ file = "rim.csv", column = "a" }}
point_sources = [{{ at = {at}, value = 1 }}]
"""


def grid(columns, rows, margin=0.0):
    x, y = np.meshgrid(
        np.linspace(margin, 2 - margin, columns), np.linspace(margin, 1 - margin, rows)
    )
    return np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])


def results(folder, place, kind, seed):
    """The truth on the mesh, the noise, and a tuned reconstruction with its predictions."""
    rng, nodes = np.random.default_rng(seed), grid(7, 5)
    first = np.flatnonzero((nodes[:, 0] < 2) & (nodes[:, 1] < 1))[:, None]
    cells = np.vstack([first + np.array([0, 1, 8]), first + np.array([0, 8, 7])])
    (folder / "site").mkdir(parents=True)
    meshio.write(folder / "mesh.vtu", meshio.Mesh(place(nodes), [("triangle", cells)]))
    varying = np.ptp(place(nodes), axis=0) > 0
    at = place(np.array([[0.7, 0.4, 0]]))[0, varying].tolist()
    (folder / "study.toml").write_text(STUDY.format(kind=kind, at=at))
    for name, column, points in (
        ("rim", "a", grid(9, 4)),
        ("site/truth", "coefficient", grid(10, 6, 0.07)),
        ("site/measured", "a", grid(7, 5, 0.02) + rng.uniform(-0.02, 0.02, 3) * (1, 1, 0)),
        ("site/known", "coefficient", grid(2, 1, 0.3)),
    ):
        columns = {axis: place(points)[:, i] for i, axis in enumerate("xyz") if varying[i]}
        values = 1 + points[:, 0] + 0.2 * rng.random(len(points))
        write_csv(folder / f"{name}.csv", columns | {column: values})
    dataset = read_dataset(Problem.read(folder / "study.toml", 1), silent)
    sample = read_sample(dataset.problem, folder / "site", needs_truth=True)
    space, misfit = dataset.problem.space, sample.misfit(dataset.noise)
    tuned = lr.train(lr.H1(space), dataset.tasks("training"), max_steps=0).regularizer
    found = lr.reconstruct(tuned, misfit)
    order = np.lexsort(((space.points - space.points[0]) / space.domain.diameter).round(4).T)
    return [
        sample.truth["coefficient"][order],
        dataset.noise["a"],
        found.coefficient[order],
        sample.predicted(misfit, found.unknowns)["a"],
    ]


@pytest.mark.parametrize(("kind", "seed"), [("points", 0), ("domain", 1)])
def test_where_a_study_lies_changes_no_result(tmp_path, kind, seed):
    here = results(tmp_path / "here", lambda p: p, kind, seed)
    assert np.ptp(here[2]) > 0.1
    for name, place in PLACES.items():
        for found, expected in zip(results(tmp_path / name, place, kind, seed), here, strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-5, err_msg=name)


@pytest.mark.parametrize("draw", [phantoms.inclusions, phantoms.smooth])
@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
def test_where_a_study_lies_changes_no_simulated_truth(draw, place):
    def truth(points):
        return draw(np.random.default_rng(0), points, np.ptp(points[:, 0]) / 2)(points)

    assert np.ptp(truth(grid(30, 15))) > 0.5
    np.testing.assert_allclose(truth(place(grid(30, 15))), truth(grid(30, 15)), atol=1e-6)
