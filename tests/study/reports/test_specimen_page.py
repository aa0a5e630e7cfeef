"""A specimen's page and pictures, for every kind of coefficient and reading."""

import hashlib
import re
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from specimens import box, problem_on, readings, scattered, specimen_of, waves

import learnreg_fem as lr
from learnreg_fem.study.reports.figures import scene, tiles
from learnreg_fem.study.reports.figures.maps import View
from learnreg_fem.study.reports.record import Answer, Check
from learnreg_fem.study.reports.specimen import write_specimen

POINTS = 'observation.kind = "points"\n'
FIT = ["Predicted against measured", "Residuals against the noise"]


@pytest.fixture
def folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)


def written(folder, specimen):
    """The verdict, the page without its pictures, their titles, and the table of values."""
    judged = write_specimen(folder / "out", specimen)
    page = re.sub(
        r'src="data:image/png;base64,[^"]*"', "", (folder / "out/report.html").read_text()
    )
    rows = re.findall(r"<tr>(.*?)</tr>", page.split("</table>")[0])
    table = [re.findall(r"<t[dh]>(.*?)</t[dh]>", row) for row in rows]
    return judged, page, re.findall(r'<img alt="([^"]*)"', page), table


@pytest.mark.ranks(2, 3)
def test_a_well_field_s_page_says_what_was_found_and_from_what(folder):
    hostile = r"<b>$\nosuch$"
    text = f"title = '{hostile}'\ncoefficient = {{ initial = 6, unit = '{hostile}' }}"
    problem = problem_on(folder, POINTS + text, box(2, 8, 1000, np.array([612e3, 5407e3])))
    wells = scattered(problem, 9)
    measured, exact = readings(wells, ["_a", hostile], labels=[hostile + "\udc80"] * 9)
    specimen = specimen_of(
        problem,
        measured,
        exact,
        name=hostile,
        loads=[lr.Load(point_sources=[(wells[0], -1.0)])],
        other=Answer("patches", waves(problem, 1), exact + 0.03),
        checks=[Check("Do the examples suit?", False, f"No: {hostile}.")],
        inputs=[folder / "gone.csv"],
        warnings=[hostile, f"site: No: {hostile}."],
    )
    judged, page, titles, table = written(folder, specimen)
    assert not judged["trusted"] and f"No: {hostile}." in judged["verdict"]
    assert "<b>" not in page and "&lt;b&gt;" in page and not re.search("src=|href=|url\\(", page)
    assert page.count("<li>") == 1, "the failed check is not listed again as a warning"
    assert titles[:4] == ["Result", "Width of the 90% interval", "Other answer", "Draw 1"]
    assert titles[6:9] == [*FIT, "Size of the residuals"]
    assert "is that of the patch energy" in page and "The study has no examples." in page
    assert hashlib.sha256((folder / "plate.msh").read_bytes()).hexdigest() in page
    assert "gone.csv" in page and "128 cells and 81 nodes" in page
    assert re.search(r"\d{4}-\d\d-\d\d", page) and f"learnreg_fem {lr.__version__}" in page
    highest = np.exp(problem.space.gather(specimen.answer.unknowns).max())
    assert table[3][0] == "highest" and float(table[3][1]) == pytest.approx(highest, rel=5e-3)
    with Image.open(folder / "out/uncertainty.png") as picture:
        assert picture.width == 3 * 4 * tiles.DPI


def test_regions_get_a_row_each(folder):
    problem = problem_on(folder, 'coefficient.space = "regions"')
    m, (measured, exact) = np.log([2, 30, 400]), readings(scattered(problem, 9))
    answer = Answer("l2", m, exact, (m - np.log(2), m + np.log(2)))
    specimen = specimen_of(problem, measured, exact, answer=answer, truth=m + np.log(1.1))
    judged, page, _, table = written(folder, specimen)
    assert judged["trusted"] and "typically off by 10.0%" in page
    assert table == [
        ["coefficient", "result", "90% interval", "truth"],
        ["west", "2", "1 to 4", "2.2"],
        ["east", "30", "15 to 60", "33"],
        ["insert", "400", "200 to 800", "440"],
    ]


def test_two_uniform_coefficients_on_a_line_without_an_interval(folder):
    text = 'coefficient = { transform = "none", initial = { diffusion = 7e4, reaction = 0 } }'
    problem = problem_on(folder, text, box(1, 6), 'model.kind = "diffusion-reaction"')
    measured, exact = readings(scattered(problem, 9))
    answer = Answer("h1", problem.space.start, exact, converged=False)
    judged, page, titles, table = written(
        folder, specimen_of(problem, measured, exact, answer=answer)
    )
    assert "did not converge" in judged["verdict"] and "It has no interval" in page
    assert titles == ["Result", "Result", *FIT, "Residuals along the line"]
    assert table[1] == ["lowest", "70000"] and not (folder / "out/uncertainty.png").exists()


@pytest.mark.ranks(2)
def test_a_solid_is_cut_through_its_inclusion_across_each_axis(folder):
    problem = problem_on(folder, "", box(3, 6, np.array([2, 1, 0.5])))
    centre = np.array([1.67, 0.33, 0.42])
    m = 1.0 * (abs(problem.space.points - centre) < 0.01).all(axis=1)
    cuts = scene.telling_cuts(problem, m)
    assert [cut["normal"] for cut in cuts] == ["z", "y", "x"]
    assert np.allclose([cut["position"] for cut in cuts], centre[::-1], atol=0.1)
    measured, exact = readings(scattered(problem, 20), ["pull.x", "pull.y", "pull.z"])
    specimen = specimen_of(problem, measured, exact, answer=Answer("tv", m, exact))
    assert written(folder, specimen)[2][:3] == ["Result", *["Result, another cut"] * 2]


def test_crowded_wells_get_a_close_up_and_their_curves(folder):
    problem = problem_on(folder, POINTS, box(2, 8, 1200, -600))
    wells, times = scattered(problem, 4, 0.05), np.tile([0, 10, 100, 7200.0], 4)
    measured, exact = readings(wells.repeat(4, axis=0), ["p1", "unread"], times=times)
    measured.values[1], measured.values[0, :4] = np.nan, np.nan
    specimen = specimen_of(problem, measured, exact, answer=Answer("tv", waves(problem), exact))
    titles = written(folder, specimen)[2]
    assert titles[:6] == ["Result", "Result, the whole mesh", "p1", *FIT, "Residuals in time"]
    sketch = scene.versions(problem, waves(problem))[0].sketch
    low, high = View.of(sketch, scene.marks(problem, [], wells), None).box
    assert (low < wells).all() and (wells < high).all() and (high - low < 100).all()


@pytest.mark.ranks(2)
def test_electrodes_are_drawn_where_they_are(folder):
    text = """
        model.options = { electrodes = ["right", "left", "top"], contact_impedance = 0.01 }
        model.load = [{ name = "a", currents = [1, -1, 0] }]
    """
    problem = problem_on(folder, text, model='model.kind = "electrodes"')
    electrodes = MPI.COMM_WORLD.bcast(scene.marks(problem, []).electrodes)
    middles = [facets.mean(axis=(0, 1)) for facets in electrodes]
    assert np.allclose(middles, [[2, 0.5], [0, 0.5], [1, 1]], atol=0.02)
    measured, exact = readings(np.arange(3.0)[:, None])
    answer = Answer("tv", waves(problem), exact)
    specimen = specimen_of(problem, replace(measured, points=None), exact, answer=answer)
    assert written(folder, specimen)[2] == ["Result", *FIT, "Residuals by drive and reading"]


@pytest.mark.parametrize(
    ("limits", "options", "expected"),
    [
        ((5407000, 5408000), {"digits": 9}, ["5407250", "5407500", "5407750"]),
        (np.log([0.256, 6.05]), {"logarithmic": True}, ["0.3", "0.5", "1", "2", "3", "5"]),
        (np.log([2e-7, 3e-4]), {"logarithmic": True}, ["1e-6", "1e-5", "0.0001"]),
        ((69990, 70010), {}, ["69995", "70000", "70005"]),
        ((-0.31, 0.3), {}, ["-0.2", "0", "0.2"]),
    ],
)
def test_ticks_are_round_and_true(limits, options, expected):
    axes = Figure().add_subplot(xlim=limits)
    tiles.mark(axes.xaxis, "x", **options)
    assert [text.get_text() for text in axes.get_xticklabels()] == expected
    places = np.exp(axes.get_xticks()) if "logarithmic" in options else axes.get_xticks()
    np.testing.assert_allclose(places, np.array(expected, float))
