"""From a study with a picture, with objects, or with readings alone, to the files of a result."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import rasterio
from launch import ROOT, launch
from studies import LEARNREG, edit, learnreg, read_csv

from learnreg_fem.mesh import read_arrays
from learnreg_fem.study import reconstruct_samples
from learnreg_fem.study.simulation import simulate_one

EAST, NORTH = 612_000, 5_407_000
ALONE = f"""
[mesh]
shape = "rectangle"
corners = [[{EAST}, {NORTH}], [{EAST + 100}, {NORTH + 100}]]
size = 7.0
crs = "EPSG:32632"

[model]
kind = "darcy"

[[model.load]]
name = "west"
dirichlet = {{ right = 0 }}
neumann = {{ left = 0.1 }}

[[model.load]]
name = "south"
dirichlet = {{ top = 0 }}
neumann = {{ bottom = 0.1 }}

[observation]
kind = "points"

[simulate]
points = "wells.csv"

[regularizer]
draws = 4
"""
PICTURE = """calibration = 1

[training]
max_steps = 5

[examples]
image = "layers.png"
pixel_size = 5.0
values = { 0 = 2.0, 255 = 8.0 }
"""
RECONSTRUCT = ("reconstruct", "study.toml", "site", "--out")


def layers(x):
    return np.where((x[1] - NORTH + 15) % 60 < 30, 8.0, 2.0)


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """A layered site, and in `found` its result from a picture of such layers."""
    folder = tmp_path_factory.mktemp("field")
    wells = [f"{EAST + x},{NORTH + y}" for x in range(5, 100, 18) for y in range(5, 100, 18)]
    (folder / "wells.csv").write_text("\n".join(["x,y", *wells]))
    (study := folder / "study.toml").write_text(ALONE)
    simulate_one(study, folder / "site", layers)
    rows = np.uint8(255 * (np.arange(64) % 12 < 6))
    PIL.Image.fromarray(np.repeat(rows[:, None], 64, axis=1)).save(folder / "layers.png")
    study.write_text(ALONE + PICTURE)
    reconstruct_samples(study, [folder / "site"], out=folder / "found")
    return folder


@pytest.fixture
def here(field, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(field, tmp_path / "copy"))


@pytest.fixture
def alone(here):
    Path("study.toml").write_text(ALONE)


def test_a_picture_gives_draws_an_interval_and_a_better_answer(field):
    out = field / "found/site"
    summary, best = summary_of(out), read_csv(out / "coefficient.csv")
    assert (summary["regularizer"], summary["other"]["regularizer"]) == ("patches", "matern")
    assert summary["error"] < summary["other"]["error"] and not summary["overruled"]

    ends = read_csv(out / "uncertainty.csv")
    assert (ends["x"] == best["x"]).all() and ends["x"].max() == EAST + 100
    assert (ends["p05"] <= best["coefficient"]).all() and (best["coefficient"] <= ends["p95"]).all()
    draws = [values for _, values in read_arrays(out / "draws.vtu").values()]
    mean = np.exp(np.log(draws).mean(axis=0))
    assert len(draws) == 4 and np.sort(mean) == pytest.approx(np.sort(best["coefficient"]))

    with rasterio.open(out / "coefficient.tif") as raster:
        sand, silt = raster.sample([(EAST + 50, NORTH + 60), (EAST + 50, NORTH + 30)])
    assert sand[0] > 2 * silt[0]
    assert "layers.png" in (out / "report.html").read_text()


def test_two_ranks_reuse_the_training_and_give_the_same_answer(here):
    arguments = ("again", "--regularizer", "found/regularizer.npz")
    said = launch(*LEARNREG, *RECONSTRUCT, *arguments, ranks=2, cwd=Path.cwd()).stderr
    assert "Training" not in said and "Calibrating" not in said
    for name in ("coefficient.csv", "uncertainty.csv"):
        assert Path("again/site", name).read_text() == Path("found/site", name).read_text()


def test_a_picture_that_the_readings_speak_against_is_overruled(here, capsys):
    edit(Path("study.toml"), "0 = 2.0, 255 = 8.0", "0 = 3.9, 255 = 4.1")
    edit(Path("study.toml"), "max_steps = 5", "max_steps = 1")
    _, said = learnreg(capsys, *RECONSTRUCT, "wrong")
    summary = summary_of("wrong/site")
    assert summary["overruled"] and summary["regularizer"] == "matern"
    assert summary["error"] < summary["other"]["error"]
    assert "speak against" in said and "speak against" in Path("wrong/site/report.html").read_text()
    assert Path("wrong/site/other/coefficient.csv").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 255 = 8.0", "", "255"),
        ("pixel_size = 5.0", "", "pixel_size"),
        ("pixel_size = 5.0", "pixel_size = 0.5", "too small"),
        ("layers.png", "none.png", "none.png"),
    ],
)
def test_a_picture_s_mistakes_are_named_and_leave_nothing(here, capsys, old, new, message):
    edit(Path("study.toml"), old, new)
    assert message in learnreg(capsys, *RECONSTRUCT, "bad", status=2)[1]
    assert not list(Path().glob("bad/*"))


def test_objects_need_no_samples_to_train_on(alone, capsys):
    assert "reconstruct" in learnreg(capsys, "train", "study.toml", "--out", "run", status=2)[1]
    with Path("study.toml").open("a") as file:
        file.write("[examples]\nobjects = { radius = [10, 20], factors = [4] }\n")
        file.write("[training]\nmax_steps = 2\n")
    learnreg(capsys, "train", "study.toml", "--out", "run")
    first, last = (step["error"] for step in summary_of("run")["history"][-2:])
    assert last < first


@pytest.mark.parametrize("kind", ["matern", "tv"])
def test_readings_alone_find_the_noise_and_honour_a_borehole(alone, capsys, kind):
    edit(Path("study.toml"), "draws = 4", f'draws = 4\nkind = "{kind}"')
    Path("site/known.csv").write_text(f"x,y,coefficient\n{EAST},{NORTH + 100},1.5\n")
    learnreg(capsys, *RECONSTRUCT, "alone")
    summary, found = summary_of("alone/site"), read_csv(Path("alone/site/uncertainty.csv"))
    assert summary["regularizer"] == kind and summary["converged"] and summary["error"] < 0.6
    assert "estimated" in summary["noise_source"] and 0.003 < summary["noise"] < 0.03
    corner = (found["x"] == EAST) & (found["y"] == NORTH + 100)
    assert [*found["p05"][corner], *found["p95"][corner]] == pytest.approx([1.5, 1.5], rel=0.05)


def test_the_tutorial_shows_the_example(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/tutorial.md").read_text()
    example, check, reconstruct = (shlex.split(c) for c in re.findall(r"(?m)^learnreg (.*)", page))
    assert shlex.join(reconstruct) in learnreg(capsys, *example)[0]
    study, (shown,) = Path("wells/study.toml"), re.findall(r"(?s)```toml\n(.*?)```", page)
    assert all(line.split("#")[0].strip() in study.read_text() for line in shown.splitlines())
    assert "patches, trained on analogue.png" in learnreg(capsys, *check)[0]


@pytest.mark.parametrize(("kind", "page"), [("tank", "eit"), ("pumping", "pumping")])
def test_a_job_s_page_reads_its_example(tmp_path, capsys, kind, page):
    learnreg(capsys, "example", tmp_path, "--kind", kind)
    text = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text())[0]
    (tmp_path / "study.toml").write_text(text)
    assert "(ok)" in learnreg(capsys, "check", tmp_path / "study.toml", tmp_path / "site")[0]
