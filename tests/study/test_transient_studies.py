"""Studies of transient models: their keys, their tables, and a result from curves alone."""

import numpy as np
import pytest
from studies import edit, learnreg, read_csv

import learnreg_fem as lr
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.sample import read_sample
from learnreg_fem.study.simulation import simulate_one

STUDY = """
[mesh]
shape = "rectangle"
corners = [[0, 0], [1, 1]]
size = 0.125

[model]
kind = "transient-darcy"
options = { resolution = 2 }

[[model.load]]
name = "pump"
dirichlet = { left = 0 }
point_sources = [{ at = [0.5, 0.5], value = 1.0, stop = 8 }]

[[model.load]]
name = "flood"
dirichlet = { left = 2 }
dirichlet_schedule = [[0, 0], [4, 1]]
ramp = true

[coefficient]
space = "constant"

[simulate]
points = "wells.csv"
times = [1, 2, 4, 8, 12]
noise = 0.001
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "wells.csv").write_text("well,x,y\nP1,0.2,0.3\nP2,0.9,0.8\n")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def sample(study, rows):
    (study.parent / "measured.csv").write_text(rows)
    return read_sample(Problem.read(study, 1), study.parent, needs_truth=False)


def test_both_coefficients_are_found_and_empty_cells_predicted(study, capsys):
    site, out = study.with_name("site"), study.with_name("out")
    simulate_one(study, site, {"conductivity": 0.02, "storage": 0.1})
    with (site / "measured.csv").open("a") as file:
        file.write("P2,0.9,0.8,6.0,,\n")
    learnreg(capsys, "reconstruct", study, site, "--out", out)
    found = read_csv(out / "site" / "coefficient.csv")
    values = [*found["coefficient.conductivity"], *found["coefficient.storage"]]
    assert values == pytest.approx([0.02, 0.1], rel=0.05)
    heading, *rows = (out / "site" / "predicted.csv").read_text().splitlines()
    assert heading == "well,x,y,time,pump,flood"
    earlier, later, between = (float(rows[row].split(",")[4]) for row in (7, 8, 10))
    assert earlier < between < later


def test_the_keys_of_a_load_are_its_schedules(study):
    edit(study, "darcy", "heat")
    edit(study, "resolution = 2", 'capacity = 3, initial_state = "x"')
    edit(study, "dirichlet = { left = 0 }", "neumann = { top = 5 }\nstart = 2")
    found = sample(study, "x,y,time,pump,flood\n0.2,0.3,9,1,\n0.2,0.3,0,,1\n0.7,0.3,3,2,2\n")
    model = lr.models.transient_heat(found.problem.space, capacity=3, initial_state=lambda x: x[0])
    loads = [
        lr.Load(
            neumann={"top": lr.Schedule({2: 5})},
            point_sources=[((0.5, 0.5), lr.Schedule({0: 1, 8: 0}))],
        ),
        lr.Load(dirichlet={"left": lr.Schedule({0: 0, 4: 2}, ramp=True)}),
    ]
    curves = lr.CurveObservation(model, [[0.2, 0.3], [0.2, 0.3], [0.7, 0.3]], [9, 0, 3])
    predicted = found.predicted(found.misfit(), found.problem.space.start)
    np.testing.assert_allclose([predicted["pump"], predicted["flood"]], curves.predict(1, loads))


def test_a_row_for_each_test_well_and_time_is_read_as_columns_are(study):
    long = "test,x,y,time,drawdown\npump,.2,.3,2,5\nflood,.2,.3,2,1\npump,.2,.3,1,4\n"
    wide = "x,y,time,pump,flood\n.2,.3,1,4,\n.2,.3,2,5,1\n"
    values = [float(sample(study, rows).misfit()(np.zeros(2))) for rows in (long, wide)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stop = 8", "stop = 8, start = 9", "after the start"),
        ("stop = 8", "stop = 8, schedule = [[0, 1]]", "either a schedule"),
        ("[4, 1]", "[0, 1]", "rising times"),
        ('transient-darcy"\noptions = { resolution = 2 }', 'darcy"', "steady model has no start"),
    ],
)
def test_mistakes_in_the_timing_are_named(study, old, new, message):
    edit(study, old, new)
    with pytest.raises(lr.InputError, match=message):
        Problem.read(study, 1).build()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,y,pump,flood\n.2,.3,1,1\n", "time"),
        ("x,y,time,pump,flood\n.2,.3,1,1,1\n.2,.3,,1,1\n", "missing time"),
        ("x,y,time,pump,flood\n.2,.3,1700000000,1,1\n.2,.3,1700000060,1,1\n", "Count them from"),
    ],
)
def test_mistakes_in_the_times_are_named(study, rows, message):
    with pytest.raises(lr.InputError, match=message):
        sample(study, rows)


def test_readings_in_the_pumped_well_are_warned_of(study):
    with pytest.warns(lr.LearnregWarning, match="'pump' has readings at its own source"):
        sample(study, "x,y,time,pump,flood\n.5,.5,1,1,1\n")
