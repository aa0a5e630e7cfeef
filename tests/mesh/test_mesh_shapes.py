"""Rectangles, discs and polygons: their measures, their groups and the quality of their cells."""

import numpy as np
import pytest
from mesh_tools import COMM, measures

import learnreg_fem as lr
from learnreg_fem.mesh import Electrodes, describe_mesh, disc, polygon, rectangle
from learnreg_fem.mesh.collect import Collector

ELL = np.array([[0, 0], [3, 0], [3, 1], [1, 1], [1, 2], [0, 2]], dtype=float)


def arrays(domain):
    data = domain.comm.bcast(Collector(domain.mesh).mesh())
    return data.points, data.blocks[0].nodes


def edges(domain):
    """Each cell's edges as complex numbers, and its centre."""
    points, cells = arrays(domain)
    z = (points @ [1, 1j])[cells]
    return np.roll(z, 1, axis=1) - z, z.mean(axis=1)


def smallest_angle(domain):
    sides, _ = edges(domain)
    return np.degrees(abs(np.angle(-sides / np.roll(sides, 1, axis=1)))).min()


@pytest.mark.ranks(2)
def test_a_rectangle_is_a_grid_with_named_sides():
    domain = rectangle([[0.9, 0], [0, 0.6]], size=0.1, comm=COMM)
    assert describe_mesh(domain)["cells"] == 2 * 9 * 6
    sides = {"left": (0, 0), "right": (0, 0.9), "bottom": (1, 0), "top": (1, 0.6)}
    for name, (axis, at) in sides.items():
        plane = domain.with_group("plane", lambda x, axis=axis, at=at: abs(x[axis] - at) < 1e-9)
        assert np.isin(plane.group("plane").entities, domain.group(name).entities).all()
        assert measures(domain)[1, name] == pytest.approx((0.6, 0.9)[axis])


@pytest.mark.parametrize("clockwise", [False, True])
def test_electrodes_lie_where_they_are_said_to_and_have_fine_ends(clockwise):
    electrodes = Electrodes(6, 0.5, first=90, clockwise=clockwise)
    domain = disc(2, centre=(5, 1), electrodes=electrodes, size=0.4)
    facets = domain.mesh.topology.connectivity(1, 0).array.reshape(-1, 2)
    for number, name in enumerate(electrodes.names):
        assert domain.group(number + 1).name == name
        middle = 2j * np.exp(2j * np.pi * number / 6 * (-1 if clockwise else 1))
        ends = (domain.mesh.geometry.x[facets[domain.group(name).entities], :2] - (5, 1)) @ [1, 1j]
        np.testing.assert_allclose(abs(ends), 2)
        along = 2 * np.angle(ends / middle)
        np.testing.assert_allclose([along.min(), along.max()], [-0.25, 0.25])
        assert np.ptp(along, axis=1).min() < 0.4 / 3
    assert smallest_angle(domain) > 25


def test_a_polygon_keeps_its_corners_and_joins_sides_of_one_name():
    names = ["river", "", "wall", "wall", None, "river"]
    domain = polygon([*ELL, ELL[0]], names, size=0.2)
    assert describe_mesh(domain)["measure"] == pytest.approx(4)
    assert measures(domain) == pytest.approx({(1, "river"): 5, (1, "wall"): 3})
    assert np.median(abs(edges(domain)[0])) == pytest.approx(0.2, rel=0.05)
    assert smallest_angle(domain) > 25


@pytest.mark.parametrize("seed", range(4))
def test_spiky_polygons_are_filled_exactly(seed):
    rng = np.random.default_rng(seed)
    z = rng.uniform(0.1, 1, 25) * np.exp(2j * np.pi * (np.arange(25) + rng.uniform(size=25)) / 25)
    corners = np.column_stack([z.real, z.imag])[:: (-1) ** seed]
    domain = polygon(corners, ["rim"] * 25, size=0.15, sensors=rng.uniform(-1, 1, (8, 2)))
    area = (z.conj() * np.roll(z, -1)).imag.sum() / 2
    assert describe_mesh(domain)["measure"] == pytest.approx(area)
    assert measures(domain)[1, "rim"] == pytest.approx(abs(np.roll(z, 1) - z).sum())
    assert domain.group("rim").entities.tolist() == domain.group("boundary").entities.tolist()


@pytest.mark.ranks(2, 3)
@pytest.mark.parametrize(("offset", "scale"), [(1e7, 1), (0, 1e-9)])
def test_the_same_shape_gets_the_same_cells_anywhere(offset, scale):
    well = np.array([[0.53, 0.41]])
    points, cells = arrays(polygon(ELL, size=0.4, sensors=well))
    moved = polygon(
        offset + scale * ELL, size=0.4 * scale, sensors=offset + scale * well, comm=COMM
    )
    np.testing.assert_array_equal(arrays(moved)[1], cells)
    np.testing.assert_allclose((arrays(moved)[0] - offset) / scale, points, atol=1e-8)


def test_the_default_disc_resolves_a_well():
    sensors = np.array([[5.0, 0], [0, 12], [-21, -21]])
    domain = disc(600, sources=[[0, 0]], sensors=np.tile(sensors, (100, 1)))
    points, _ = arrays(domain)
    assert len(points) < 3000
    assert all((points == well).all(axis=1).any() for well in [[0, 0], *sensors])
    assert smallest_angle(domain) > 25
    radii = np.linspace(5, 30, 40)
    spiral = radii[:, None] * np.column_stack([np.cos(radii), np.sin(radii)])
    model = lr.models.darcy(lr.CoefficientSpace(domain))
    load = lr.Load(dirichlet={"boundary": 0}, point_sources=[((0, 0), 2 * np.pi)])
    (found,) = lr.PointObservation(model, spiral).predict(1.0, [load])
    np.testing.assert_allclose(found, np.log(600 / radii), rtol=4e-3)


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    ("shape", "first", "options", "reason"),
    [
        (rectangle, [[0, 0], [1, 0]], {}, "opposite corners"),
        (rectangle, [[0, 0], [1]], {}, "corners must hold points"),
        (rectangle, [[0, 0], [1, 1]], {"size": 0}, "size is 0"),
        (rectangle, [[0, 0], [80, 40]], {"size": 0.002}, "size is 0.002.*over the limit"),
        (disc, -1, {}, "radius is -1"),
        (disc, 1, {"sensors": [[0, np.nan]]}, "sensors must"),
        (disc, 0.14, {"electrodes": Electrodes(16, 25)}, "same unit"),
        (disc, 1, {"electrodes": Electrodes(1, 0.1)}, "count of 2 or more"),
        (polygon, [[0, 0], [1, 1], [0, 0]], {}, "at least 3"),
        (polygon, [[0, 0], [1, 1], [2, 2]], {}, "cross or touch"),
        (polygon, [[0, 0], [1, 1], [1, 0], [0, 1]], {}, r"\(0, 0\) and from \(1, 0\) cross"),
        (polygon, ELL, {"sides": ["a", "b"]}, "each of the 6 sides"),
    ],
)
def test_bad_shapes(shape, first, options, reason):
    with pytest.raises(lr.InputError, match=reason):
        shape(first, comm=COMM, **options)
