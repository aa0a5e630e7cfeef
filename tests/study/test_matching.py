import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem.formats.tables import Table
from learnreg_fem.study.places.extent import Extent
from learnreg_fem.study.places.frame import Frame
from learnreg_fem.study.places.matching import Sites

pytestmark = pytest.mark.filterwarnings("error")


def grid(*counts, low=0.0, high=1.0):
    axes = [np.linspace(low, high, count) for count in counts] + [[0.0]] * (3 - len(counts))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)


def sites(points, dimension=2, scale=1.0):
    box = np.array([points.min(axis=0), points.max(axis=0)])
    margin = 1e-3 * np.ptp(box, axis=0).max()

    def outside(p):
        return ((p < box[0] - margin) | (p > box[1] + margin)).any(axis=1)

    return Sites(points, Extent(box[:, :dimension], outside, Frame(scale)))


def table(points, values):
    columns = dict(zip("xyz", points.T, strict=True)) | {"u": values}
    return Table(Path("measured.csv"), columns, lines=np.arange(len(points)) + 2)


def linear(points):
    return 1 + points @ [2.0, -3.0, 0.5]


NODES = grid(10, 10)


@given(st.integers(0, 999), st.sampled_from([1e-3, 1, 1e3]), st.sampled_from(["%.6g", "%.6f"]))
def test_row_order_and_rounding_change_nothing(seed, size, digits):
    rng = np.random.default_rng(seed)
    nodes, values, order = size * NODES, rng.normal(size=100), rng.permutation(100)
    rounded = np.char.mod(digits, nodes).astype(float)
    found = sites(nodes).values(table(rounded[order], values[order]), ["u"])
    np.testing.assert_array_equal(found[0], values)


def test_rows_left_out_are_missing_readings_but_a_truth_is_filled_in():
    data = table(np.delete(NODES, 45, axis=0), np.delete(linear(NODES), 45))
    assert np.flatnonzero(np.isnan(sites(NODES).values(data, ["u"]))) == [45]
    np.testing.assert_allclose(sites(NODES).values(data, ["u"], complete=True)[0], linear(NODES))
    data = table(NODES, np.where(np.arange(100) == 45, np.nan, linear(NODES)))
    np.testing.assert_allclose(sites(NODES).values(data, ["u"], complete=True)[0], linear(NODES))


@pytest.mark.parametrize(
    ("nodes", "points"),
    [
        (grid(20), grid(7, low=0.05, high=0.95)),
        (NODES, grid(23, 23)),
        (NODES, grid(4, 4)),
        (NODES, grid(31, 6)),
        (NODES, grid(12, 12, low=1 / 24, high=23 / 24)),
        (grid(5, 5, 5), grid(7, 6, 8)),
    ],
)
def test_other_grids_keep_linear_functions(nodes, points):
    found = sites(nodes, 3).values(table(points, linear(points)), ["u"])
    np.testing.assert_allclose(found[0], linear(nodes), atol=1e-9)


def test_readings_on_a_curve_converge_at_second_order():
    def circle(count):
        angle = np.linspace(0, 2 * np.pi, count, endpoint=False) + 1 / count
        return np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]), np.sin(3 * angle)

    nodes, exact = circle(101)
    errors = [
        np.abs(sites(nodes).values(table(*circle(n)), ["u"]) - exact).max() for n in (40, 160)
    ]
    assert errors[1] < errors[0] / 10 < 0.01


def test_a_truth_stays_within_its_values():
    points = grid(12, 12, low=1 / 24, high=23 / 24)
    data = table(points, np.where(points[:, 0] < 0.1, 0.01, 100))
    found = sites(NODES).values(data, ["u"], complete=True)
    np.testing.assert_allclose([found.min(), found.max()], [0.01, 100])


def test_nothing_is_invented_far_from_the_data():
    points = grid(30, 30)
    points = points[np.abs(points[:, 0] - 0.5) > 0.25]
    found = sites(NODES).values(table(points, linear(points)), ["u"])[0]
    np.testing.assert_array_equal(np.isnan(found), np.abs(NODES[:, 0] - 0.5) < 0.2)
    with pytest.raises(InputError, match="no value of u at or near 40 of"):
        sites(NODES).values(table(points, linear(points)), ["u"], complete=True)


def test_points_outside_are_reported():
    points = np.vstack([NODES, [[1.5, 0.5, 0]]])
    with pytest.warns(LearnregWarning, match=r"1 of 101 points lie outside.*line 102"):
        sites(NODES).values(table(points, linear(points)), ["u"])


@pytest.mark.parametrize(("unit", "scale"), [(1000, "0.001"), (1e-3, "1000"), (1 / 25.4, "25.4")])
def test_other_units_get_a_hint_that_works(unit, scale):
    data = table(NODES * unit, linear(NODES))
    with pytest.raises(InputError, match=f"units seem to differ.*coordinate_scale = {scale} "):
        sites(NODES).values(data, ["u"])
    np.testing.assert_array_equal(sites(NODES, 2, float(scale)).values(data, ["u"])[0], data["u"])


def test_repeated_rows_must_agree():
    points, values = np.vstack([NODES, NODES[:1]]), np.append(linear(NODES), 1.0)
    np.testing.assert_array_equal(sites(NODES).values(table(points, values), ["u"])[0], values[:-1])
    values[-1] = 2
    with pytest.raises(InputError, match="line 2 and line 102 give different values"):
        sites(NODES).values(table(points, values), ["u"])


UTM = np.array([512000.0, 5403000.0, 0.0])


@pytest.mark.parametrize("origin", [0 * UTM, UTM])
@pytest.mark.parametrize("shift", [(7.25, 6.5, 0), (1, 0, 0), (0, 3, 0)])
def test_a_shifted_grid_is_not_the_mesh_s_own(origin, shift):
    nodes, points = 225 * NODES, 225 * NODES + shift
    with warnings.catch_warnings(action="ignore"):
        found = sites(origin + nodes).values(table(origin + points, linear(points)), ["u"])
    np.testing.assert_allclose(found[0], linear(nodes), atol=1e-6)


@pytest.mark.parametrize("written", [lambda x: np.char.mod("%.6g", x), np.float32, np.rint])
def test_map_coordinates_that_lost_digits_are_the_mesh_s_own(written):
    rng = np.random.default_rng(0)
    nodes, values = UTM + 200 * NODES + rng.uniform(-1, 1, (100, 3)) * [1, 1, 0], rng.random(100)
    found = sites(nodes).values(table(written(nodes).astype(float), values), ["u"])
    np.testing.assert_array_equal(found[0], values)


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize(
    ("nodes", "points"),
    [
        (grid(12, 5) * [400, 20, 1], grid(5, 9) * [400, 20, 1]),
        (grid(7, 7) * [1, 300, 1], grid(30, 6) * [1, 300, 1]),
        (grid(4, 6, 4) * [900, 900, 10], grid(7, 8, 12) * [900, 900, 10]),
    ],
)
def test_flat_grids_keep_linear_functions(nodes, points, complete):
    found = sites(nodes, 3).values(table(points, linear(points)), ["u"], complete=complete)
    np.testing.assert_allclose(found[0], linear(nodes), atol=1e-6)


def test_a_flat_grid_does_not_reach_far_across_its_cells():
    nodes, points = grid(9, 5) * [400, 20, 1], grid(6, 11) * [400, 10, 1]
    found = sites(nodes).values(table(points, linear(points)), ["u"])[0]
    np.testing.assert_array_equal(np.isnan(found), nodes[:, 1] > 11)
    with pytest.raises(InputError, match="no value of u at or near 18 of"):
        sites(nodes).values(table(points, linear(points)), ["u"], complete=True)


@pytest.mark.parametrize("ratio", [1, 2, 3, 4, 6, 9, 20, 200])
def test_the_centroids_of_flat_triangles_cover_their_mesh(ratio):
    offsets = np.array([[[1 / 6, 1 / 12, 0]], [[1 / 12, 1 / 6, 0]]])
    points = np.vstack(grid(4, 4, high=0.75) + offsets) * [ratio, 1, 1]
    nodes = grid(9, 9) * [ratio, 1, 1]
    found = sites(nodes).values(table(points, np.full(32, 2.0)), ["u"], complete=True)
    np.testing.assert_allclose(found, 2)


def test_readings_on_a_rim_say_nothing_of_the_inside():
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    rim, nodes = 0.5 + 0.5 * np.c_[np.cos(angle), np.sin(angle), 0 * angle - 1], grid(21, 21)
    found = sites(nodes).values(table(rim, linear(rim)), ["u"])[0]
    assert np.isnan(found[np.hypot(*(nodes[:, :2] - 0.5).T) < 0.42]).all()


@pytest.mark.parametrize(
    ("nodes", "points"),
    [
        (NODES, np.vstack([grid(2, 2), [[0.4, 0.5, 0]]])),
        (
            grid(30, 30),
            np.vstack([grid(4, 4), np.random.default_rng(0).random((20, 3)) * [1, 1, 0]]),
        ),
        (grid(12, 12, 6), grid(3, 3, 6)),
    ],
)
def test_boreholes_do_not_pass_for_a_field(nodes, points):
    with pytest.warns(LearnregWarning, match="taken for the whole field.*known.csv"):
        sites(nodes, 3).values(table(points, linear(points)), ["u"], complete=True)


def test_a_coarse_raster_is_a_field():
    points, nodes = grid(6, 6), grid(40, 40)
    found = sites(nodes).values(table(points, linear(points)), ["u"], complete=True)
    np.testing.assert_allclose(found[0], linear(nodes), atol=1e-9)


@pytest.mark.parametrize(
    ("moved", "hint"),
    [
        (lambda p: p[:, [1, 0, 2]], "x and y swapped"),
        (lambda p: p * [1, -1, 1], 'flip = "y"'),
        (lambda p: p - UTM, "coordinate_offset"),
    ],
)
def test_another_frame_gets_a_hint(moved, hint):
    nodes = UTM + 100 * NODES
    with pytest.raises(InputError, match=f"spans .512000, 5403000. to .*{hint}"):
        sites(nodes).values(table(moved(nodes), linear(NODES)), ["u"])


@given(
    st.integers(3, 14), st.integers(3, 14), st.sampled_from([1, 8]), st.booleans(), st.booleans()
)
def test_where_a_grid_lies_changes_no_value(columns, rows, ratio, centred, complete):
    nodes, points = (ratio, 1, 1) * grid(7, 7), grid(columns + 2, rows + 2)
    points = (ratio, 1, 1) * ((0.05, 0.05, 0) + 0.9 * points if centred else points)
    values = np.random.default_rng(0).random(len(points))

    def found(place):
        data = table(place(points), values)
        return sites(place(nodes), 3).values(data, ["u"], complete=complete)

    here = found(lambda p: p)
    for place in (lambda p: p + 1e7, lambda p: p * 1e-9, lambda p: p[:, [0, 2, 1]]):
        np.testing.assert_allclose(found(place), here, atol=1e-5)
