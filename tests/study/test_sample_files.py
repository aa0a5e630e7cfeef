"""Sample folders in every form give the same readings, truths and loads."""

import re
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from studies import edit, learnreg, read_csv

from learnreg_fem import InputError, LearnregWarning
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study import check_study, simulate_samples
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.sample import read_sample

NEW = Path("new/001")
UNIT = {"east": 1.0, "north": 1.0}


def read():
    return read_sample(Problem.read("study.toml", 1), NEW, needs_truth=True)


def misfit_at_truth(sample):
    return float(sample.misfit(UNIT)(sample.problem.space.unknowns(sample.truth)))


@pytest.mark.parametrize("suffix", [".CSV", ".npz", ".vtu", ".xdmf"])
def test_formats_and_row_order(copy, suffix):
    clean = read()
    for stem in ("measured", "truth"):
        columns = read_csv(NEW / f"{stem}.csv")
        order = np.random.default_rng(0).permutation(len(columns["x"]))
        columns = {name: values[order] for name, values in columns.items()}
        columns |= {axis: np.char.mod("%.6g", columns[axis]).astype(float) for axis in "xy"}
        (NEW / f"{stem}.csv").unlink()
        path = NEW / (stem + suffix)
        if suffix == ".CSV":
            write_csv(path, columns)
        elif suffix == ".npz":
            np.savez(path, **columns)
        else:
            points = np.column_stack([columns.pop("x"), columns.pop("y"), 0 * order])
            cells = [("triangle", np.resize(order, (len(order), 3)))]
            meshio.write(path, meshio.Mesh(points, cells, columns))
    other = read()
    np.testing.assert_array_equal(other.readings.values, clean.readings.values)
    np.testing.assert_array_equal(other.truth["coefficient"], clean.truth["coefficient"])


def test_coordinates_are_written_as_the_mesh_has_them(copy):
    nodes = {(x, y) for x, y, _ in read().problem.domain.mesh.geometry.x}
    for stem in ("measured", "truth"):
        columns = read_csv(NEW / f"{stem}.csv")
        assert set(zip(columns["x"], columns["y"], strict=True)) == nodes


def test_a_camera_grid_is_interpolated(copy):
    x, y = (axis.ravel() for axis in np.mgrid[0:2:61j, 0:1:31j])
    write_csv(NEW / "measured.csv", {"x": x, "y": y, "east": x * y, "north": x + y})
    with pytest.warns(LearnregWarning, match="points lie outside the mesh"):
        sample = read()
    x, y, _ = sample.problem.reading_sites.points.T
    np.testing.assert_allclose(sample.readings.values, [x * y, x + y], atol=5e-4)


def test_millimetres_get_a_hint_that_works(copy):
    clean = read()
    for path in NEW.glob("*.csv"):
        columns = read_csv(path)
        write_csv(path, columns | {axis: 1000 * columns[axis] for axis in "xy"})
    with pytest.raises(InputError, match=r"outside the mesh.*coordinate_scale = 0\.001"):
        read()
    edit(copy / "study.toml", "[data]", "[data]\ncoordinate_scale = 0.001")
    np.testing.assert_array_equal(read().readings.values, clean.readings.values)


def test_sigma_weighs_and_an_empty_cell_is_missing(copy):
    clean, columns = misfit_at_truth(read()), read_csv(NEW / "measured.csv")
    twos = np.full(len(columns["x"]), 2.0)
    write_csv(NEW / "measured.csv", columns | {"east.sigma": twos, "North.Sigma": twos})
    assert misfit_at_truth(read()) == pytest.approx(clean / 4)
    columns["east"][::2] = np.nan
    write_csv(NEW / "measured.csv", columns)
    assert 0 < misfit_at_truth(read()) < clean
    write_csv(NEW / "measured.csv", columns | {"east.sigma": 0 * twos})
    with pytest.raises(InputError, match=r"line 3, column 'east\.sigma'.*positive"):
        read()


def test_a_sample_has_its_own_load_from_a_table(copy):
    clean, columns = misfit_at_truth(read()), read_csv(NEW / "measured.csv")
    write_csv(NEW / "measured.csv", columns | {"north": columns["north"] + 5})
    assert misfit_at_truth(read()) > 1000 * clean
    write_csv(NEW / "rim.csv", {"x": columns["x"], "y": columns["y"], "top": columns["y"] + 5})
    (NEW / "sample.toml").write_text(
        '[[model.load]]\nname = "North"\ndirichlet.boundary = { file = "rim.csv", column = "top" }'
    )
    assert misfit_at_truth(read()) == pytest.approx(clean)
    write_csv(NEW / "rim.csv", {"x": [0, 0, 0], "y": [0, 0.1, 0.2], "top": [1, 2, 3]})
    with pytest.raises(InputError, match=r"sample\.toml: .*rim\.csv gives no value of 'top'"):
        read()
    edit(NEW / "sample.toml", "North", "nort")
    with pytest.raises(InputError, match=r"no load 'nort'\. Did you mean 'north'"):
        read()


def test_a_field_s_truth_by_region(copy):
    edit(copy / "study.toml", "[coefficient]", '[coefficient]\nspace = "DG0"')
    (NEW / "truth.csv").write_text("Region;Coefficient\nWest;2,5\neast;1\ninsert;4\n")
    sample = read()
    x, y = sample.problem.space.points.T
    expected = np.where(x < 1, 2.5, np.where(np.hypot(x - 1.5, y - 0.5) < 0.275, 4, 1))
    np.testing.assert_array_equal(sample.truth["coefficient"], expected)


def test_the_mistakes_of_all_samples_are_listed(copy, capsys):
    Path("train/001/truth.csv").unlink()
    edit(Path("train/001/measured.csv"), "north", "norht")
    shutil.copy("train/002/measured.csv", "train/002/measured.xlsx")
    Path("train/003/truth.csv").write_text("region,coefficient\nwets,1\n")
    Path("train/004/truth.csv").write_text("x,y,coefficient\n0,0,-1\n")
    _, err = learnreg(capsys, "check", "study.toml", status=2)
    for pattern in (
        "5 mistakes",
        "001 has no truth.csv",
        "001/measured.csv has no column 'north'. Did you mean 'norht'",
        "002 has both measured.csv and measured.xlsx",
        "003/truth.csv, line 2: .*Did you mean 'west'",
        "004/truth.csv, line 2: -1 has no logarithm",
    ):
        assert re.search(pattern, err), err


def test_scales_come_from_the_training_samples_alone(copy):
    edit(copy / "study.toml", "[0.05, 20.0]", "[1e3, 1e9]")
    edit(
        copy / "study.toml",
        "[data]",
        '[simulate]\nnoise = 0.02\nrefine = 0\n[data]\ntest = "new/*"',
    )
    for name, count in (("train", 4), ("new", 1)):
        simulate_samples("study.toml", name, count, overwrite=True)
    edit(copy / "study.toml", "[1e3, 1e9]", "[1e3, 1e12]")
    found = check_study("study.toml")
    assert found.initial == {"coefficient": pytest.approx(1e6)}
    assert found.noise["north"] == pytest.approx(0.02, rel=0.1)
    for name in (*found.samples["validation"], *found.samples["test"]):
        columns = read_csv(Path(name, "measured.csv"))
        write_csv(Path(name, "measured.csv"), columns | {"north": columns["north"] + 1})
    assert check_study("study.toml").noise == found.noise


def test_simulation_is_finer_seeded_and_takes_given_truths(copy):
    edit(copy / "study.toml", "[data]", "[simulate]\nnoise = 0\n[data]")
    given = read_csv(Path("train/001/truth.csv"))["coefficient"]
    assert (read_csv(NEW / "truth.csv")["coefficient"] != given).any()
    (again,) = simulate_samples("study.toml", "elsewhere/train", 1)
    np.testing.assert_array_equal(read_csv(again / "truth.csv")["coefficient"], given)
    simulate_samples("study.toml", "new", truths=["train/001"], overwrite=True)
    np.testing.assert_array_equal(read_csv(NEW / "truth.csv")["coefficient"], given)
    assert 1e-8 < misfit_at_truth(read()) < 1e-2
