"""Tables as the users of wells and cameras bring them, on meshes that the study makes."""

from pathlib import Path

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from studies import edit

from learnreg_fem import InputError, LearnregWarning
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import describe_mesh
from learnreg_fem.mesh.domain import cell_nodes
from learnreg_fem.study.file import fingerprint
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments import instrument_for
from learnreg_fem.study.samples.sample import read_sample

pytestmark = pytest.mark.filterwarnings("error::learnreg_fem.LearnregWarning")

# With a coefficient of 1, `a` gives x − 612000 and `b` gives 1 + (y − 5407000) / 10.
STUDY = """
[mesh]
shape = "rectangle"
corners = [[612000, 5407000], [612100, 5407050]]
size = 25

[model]
kind = "conductivity"
load = [{ name = "a", dirichlet = { left = 0, right = 100 } },
        { name = "b", dirichlet = { bottom = 1, top = 6 } }]

[coefficient]
bounds = [0.01, 100]

[observation]
kind = "points"

[data]
"""
WIDE = """Well,Easting,Northing,a,b
P 2,612080.125,5407010.5,81,
7,612020.0625,5407040,19,5.5
=W,612050,5407020,,
"""
STACKED = """Well,Test,Easting,Northing,Head (m),rate
7,b,612020.0625,5407040,5.5,3
P 2,A,612080.125,5407010.5,81,2
7,a,612020.0625,5407040,19,2
=W,b,612050,5407020,,3
"""
SITE = Path("site")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SITE.mkdir()
    Path("study.toml").write_text(STUDY)
    return Path("study.toml")


def read(table, data=""):
    edit(Path("study.toml"), "[data]", f"[data]\n{data}")
    (SITE / "measured.csv").write_text(table)
    return read_sample(Problem.read("study.toml", 1), SITE, needs_truth=False)


def cost(sample):
    return float(sample.misfit()(sample.problem.space.start))


def predicted(sample):
    """The rows of `predicted.csv` at a coefficient of 1, with the readings rounded."""
    columns = sample.predicted(sample.misfit(), sample.problem.space.start)
    rounded = {n: c if c.dtype == object else c.round(6) for n, c in columns.items()}
    write_csv(Path("predicted.csv"), rounded)
    return Path("predicted.csv").read_text().splitlines()


def test_every_cell_is_predicted_under_the_user_s_names():
    sample = read(WIDE)
    assert cost(sample) == pytest.approx((0.875**2 + 1.0625**2 + 0.5**2) / 2)
    assert sample.readings.labels == ["P 2", "=W", "7"]
    assert predicted(sample) == [
        "Well,Easting,Northing,a,b",
        "P 2,612080.125,5407010.5,80.125,2.05",
        "7,612020.0625,5407040.0,20.0625,5.0",
        "'=W,612050.0,5407020.0,50.0,3.0",
    ]


def test_a_load_without_readings_is_predicted():
    with pytest.warns(LearnregWarning, match="no readings of b, so these are only predicted"):
        sample = read(WIDE.replace("5.5", ""))
    assert predicted(sample)[2].endswith(",20.0625,5.0")


def test_a_row_for_each_well_and_test():
    wide, stacked = read(WIDE), read(STACKED)
    np.testing.assert_array_equal(stacked.readings.values, wide.readings.values)
    assert stacked.readings.labels == wide.readings.labels
    assert predicted(stacked) == [
        "Well,Test,Easting,Northing,Head (m)",
        "7,b,612020.0625,5407040.0,5.0",
        "P 2,A,612080.125,5407010.5,80.125",
        "7,a,612020.0625,5407040.0,20.0625",
        "'=W,b,612050.0,5407020.0,3.0",
    ]


def test_stacked_rows_may_repeat_have_a_sigma_and_name_other_tests():
    table = (
        STACKED.replace("rate", "err") + "7,a,612020.0625,5407040,22.0625,1\n7,c,612020,5407040,1,1"
    )
    with pytest.warns(LearnregWarning, match="line 7: the study has no load 'c'"):
        sample = read(table, 'columns = { sigma = "err" }')
    misses = np.array([0.5 / 3, 0.875 / 2, 1.0625 / 2, 2])
    assert sample.knows_noise and cost(sample) == pytest.approx(misses @ misses / 2)
    assert predicted(sample)[-1] == "7,c,612020.0,5407040.0,"


def test_the_column_of_the_readings_is_asked_for():
    table = STACKED.replace("Head (m)", "s")
    with pytest.raises(InputError, match=r'which column holds the readings.*value = "s"'):
        read(table)
    assert cost(read(table, 'columns.value = "s"')) == pytest.approx(cost(read(WIDE)))


def test_marks_and_failed_rows_are_no_readings():
    clean = cost(read(WIDE))
    with pytest.warns(LearnregWarning, match="line 2, column 'b': -9999 is taken as a mark"):
        assert cost(read(WIDE.replace("81,", "81,-9999"))) == clean
    table = "x,y,u,v,Corr Coef\n612080.125,5407010.5,81,-1,1\n612020.0625,5407040,19,5.5,0.9\n"
    data = 'columns = { a = "u", b = "v" }\nvalid = "corr_coef > 0.5 and u != 0"\nno_data = -1'
    sample = read(table + "612050,5407020,7,7,0.2\n612060,5407020,0,0,1\nNaN,NaN,3,3,0\n", data)
    assert cost(sample) == pytest.approx(clean)
    assert predicted(sample)[::3] == ["x,y,u,v", "612050.0,5407020.0,50.0,3.0"]


@pytest.mark.parametrize(
    ("table", "data", "cause"),
    [
        (STACKED, 'valid = "rat > 0"', "no column 'rat', which data.valid uses.*rate"),
        (STACKED.replace(",81,", ",(81),"), "", r"line 3, column 'Head \(m\)': '\(81\)' is not a"),
        (
            WIDE + "P 3,612001,5407001,1,\nSum,2448151,21628071,101,5.5",
            "",
            r"line 6.*remove them\.$",
        ),
        (STACKED, 'valid = "rate > 5"', "no row passes data.valid"),
        (WIDE, 'columns = { x = "Northing", y = "Easting" }', "fit with x and y swapped"),
        (WIDE.replace("Easting", "E"), "", r"no column 'x'.*\[data\] columns"),
        (WIDE, 'columns = { c = "b" }', "data.columns: .*no column 'c'"),
    ],
)
def test_mistake(table, data, cause):
    with pytest.raises(InputError, match=cause):
        read(table, data)


def test_a_steady_model_mentions_times():
    with pytest.warns(LearnregWarning, match="column 'time', which a steady model passes over"):
        read(STACKED.replace("rate", "Time (s)"))


def test_whether_the_noise_and_the_start_are_known(study):
    sample = read(WIDE)
    assert not sample.knows_noise and not sample.problem.knows_initial
    assert sample.problem.starting_from({"coefficient": 3}).knows_initial
    edit(study, '"points"', '"points"\nnoise = 0.5')
    assert read(WIDE).knows_noise and cost(read(WIDE)) == pytest.approx(4 * cost(sample))


def test_known_values_enter_the_misfit():
    clean, known = read(WIDE), SITE / "known.csv"
    known.write_text("Easting,Northing,coefficient,sigma\n612010,5407010,2,0.5\n612090,5407010,,\n")
    sample = read(WIDE)
    assert cost(sample) - cost(clean) == pytest.approx((np.log(2) / 0.25) ** 2 / 2)
    assert sample.digest != clean.digest and known in sample.files
    for row, cause in {
        "612010,5407010,500,": "500 is outside the bounds",
        "612010,5407010,0,": "0 has no logarithm",
        "612010,5407010,2,0": "needs a positive sigma",
        "612210,5407010,2,": "outside the mesh",
    }.items():
        known.write_text(f"x,y,coefficient,sigma\n{row}")
        with pytest.raises(InputError, match=rf"known\.csv.*{cause}"):
            read(WIDE)


def test_a_camera_s_frame_is_undone_and_restored(study):
    study.write_text("""
        mesh = { shape = "rectangle", corners = [[0, 0], [4, 2]], size = 2 }
        model = { kind = "elasticity", load = [{ name = "p", dirichlet.boundary = ["x", "y/2"] }] }
        observation.kind = "points"
        [data]
    """)
    frame = 'coordinate_scale = 0.5\ncoordinate_offset = [-1, 3]\nflip = "y"\nreading_scale = 0.25'
    sample = read("x,y,u,v\n8,4,12,-2\n", f'{frame}\ncolumns = {{ p.x = "u", "p.y" = "v" }}')
    np.testing.assert_array_equal(sample.readings.observation.points, [[3, 1]])
    np.testing.assert_array_equal(sample.readings.values, [[3], [0.5]])
    assert predicted(sample) == ["x,y,u,v", "8.0,4.0,12.0,-2.0"]
    assert instrument_for(sample.problem).simulated({}, sample.readings.values) == {
        "u": 12,
        "v": -2,
    }


def test_a_polygon_has_named_sides(study):
    Path("site.csv").write_text("Easting;Northing;Side\n0;0;river\n4;0;\n0;3;Hill\n")
    study.write_text("""
        mesh = { shape = "polygon", outline = "site.csv", size = 1 }
        model = { kind = "conductivity", load = [{ name = "a", dirichlet.hill = 0 }] }
    """)
    domain = Problem.read(study, 1).domain
    assert describe_mesh(domain)["measure"] == pytest.approx(6)
    assert [domain.integrate(1 * domain.ds(side)) for side in ("river", "Hill")] == pytest.approx(
        [4, 3]
    )


def test_all_commands_share_a_mesh_that_is_fine_at_the_wells(study):
    edit(study, "size = 25", "")
    edit(study, '"a",', '"a", point_sources = [{ at = [612030, 5407025], value = 1 }],')
    (SITE / "measured.csv").write_text(WIDE)

    def nodes(**options):
        return Problem.read(study, 1, **options).domain.mesh.geometry.x[:, :2]

    reconstructing = nodes(samples=[SITE, Path("none")])
    gaps = np.linalg.norm(reconstructing[:, None] - [[612030, 5407025], [612050, 5407020]], axis=2)
    assert (gaps.min(axis=0) < 1e-6).all()
    edit(study, "[data]", '[simulate]\npoints = "site/measured.csv"\n[data]')
    simulating = Problem.read(study, 1)
    np.testing.assert_array_equal(simulating.domain.mesh.geometry.x[:, :2], reconstructing)
    assert "simulate.points" in fingerprint.of_settings(simulating.settings)
    edit(study, '[simulate]\npoints = "site/measured.csv"\n[data]', '[data]\ntrain = "site"')
    np.testing.assert_array_equal(nodes(), reconstructing)


@pytest.mark.parametrize("by_region", [True, False])
def test_dipping_flat_layers_keep_their_values(study, by_region):
    x, layer = (axis.ravel() for axis in np.mgrid[0:4, 0:7])
    first = np.flatnonzero((x < 3) & (layer < 6))
    cells = np.vstack([first[:, None] + [0, 7, 8], first[:, None] + [0, 8, 1]])
    points, tags = np.column_stack([100.0 * x, 2 * layer - 15 * x]), 1 + (layer[cells[:, 0]] > 2)
    data = {name: [tags] for name in ("gmsh:physical", "gmsh:geometrical")}
    meshio.write("dip.msh", meshio.Mesh(points, [("triangle", cells)], cell_data=data), "gmsh22")
    study.write_text(
        'mesh.file = "dip.msh"\nobservation.kind = "points"\n'
        'model = { kind = "conductivity", load = [{ name = "a", dirichlet.boundary = 0 }] }\n[data]'
    )
    centroids = dict(zip("xy", points[cells].mean(axis=1).T, strict=True))
    truth = (
        {"region": [1, 2], "coefficient": [1, 2]}
        if by_region
        else centroids | {"coefficient": tags}
    )
    write_csv(SITE / "truth.csv", truth)
    sample = read("x,y,a\n0,6,0\n")
    height = sample.problem.space.points @ [0.15, 1]
    found, inner = sample.truth["coefficient"], np.abs(height - 6) > 1
    np.testing.assert_allclose(found[inner], 1 + (height[inner] > 6))


@pytest.mark.ranks(2, 3)
def test_a_partitioned_mesh_reads_the_same(study):
    (SITE / "known.csv").write_text("x,y,coefficient\n612010,5407010,2\n")
    mesh = Problem.read(study, 1).domain.mesh
    x, y, _ = mesh.geometry.x[cell_nodes(mesh)].mean(axis=1).T
    write_csv(SITE / "truth.csv", {"x": x, "y": y, "coefficient": 2 + np.sin(x + y)})
    alone = read(STACKED)
    shared = read_sample(Problem.read(study, MPI.COMM_WORLD.size), SITE, needs_truth=True)
    assert predicted(shared) == predicted(alone)
    values = [float(s.misfit()(s.problem.space.unknowns(s.truth))) for s in (alone, shared)]
    assert values[0] == pytest.approx(values[1]) != cost(alone)
