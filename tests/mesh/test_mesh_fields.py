"""Functions written to ParaView files and drawn."""

import meshio
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from mesh_tools import BLOCK, COMM, FILES, PLATE, TRIANGLE, on_all_ranks, write_gmsh

from learnreg_fem._errors import InputError
from learnreg_fem.mesh import (
    describe_mesh,
    draw_field,
    read_arrays,
    read_mesh,
    sketch,
    write_vtu,
)
from learnreg_fem.mesh.domain import unit_domain

pytestmark = pytest.mark.ranks(2)

P1, DG0 = ("Lagrange", 1), ("DG", 0)


def ramp(x):
    return x[0] + 2 * x[1] + 3 * x[2]


def field(domain, element, formula=ramp):
    function = fem.Function(fem.functionspace(domain.mesh, element))
    function.interpolate(formula)
    return function


def areas(picture):
    return np.abs(np.linalg.det(picture.corners[:, 1:] - picture.corners[:, :1])) / 2


@pytest.mark.parametrize(
    "source", [PLATE, BLOCK, FILES / "hexahedron-2.msh", FILES / "triangle-3-all.msh"]
)
def test_a_written_file_reads_back(tmp_path, source):
    domain, path = read_mesh(source, COMM), on_all_ranks(tmp_path / "new/out.vtu")
    d = domain.dimension
    vector = field(domain, ("Lagrange", 3, (d,)), lambda x: x[:d])
    fields = {"<x>": vector, "y": vector.sub(1), "cells": field(domain, DG0)}
    write_vtu(path, domain, fields)
    arrays = read_arrays(path)
    np.testing.assert_allclose(*arrays["<x>"], atol=1e-12)
    np.testing.assert_allclose(arrays["y"][0][:, 1], arrays["y"][1], atol=1e-12)
    np.testing.assert_allclose(ramp(arrays["cells"][0].T), arrays["cells"][1])
    assert describe_mesh(read_mesh(path, COMM)) == describe_mesh(domain) | {"groups": []}
    np.testing.assert_array_equal(meshio.read(path).point_data["y"], arrays["y"][1])
    assert [file.name for file in path.parent.iterdir()] == ["out.vtu"]


@pytest.mark.ranks(3)
def test_nodal_values_are_copied_exactly_and_a_nan_stays_put(tmp_path):
    domain, path = unit_domain(2, 1, COMM), on_all_ranks(tmp_path / "out.vtu")
    function = field(domain, P1, lambda x: np.where(x[0] + x[1] > 1.5, np.nan, 0.1))
    write_vtu(path, domain, {"u": function})
    np.testing.assert_array_equal(np.sort(read_arrays(path)["u"][1]), [0.1, 0.1, 0.1, np.nan])


def test_unsuitable_functions(tmp_path):
    domain = unit_domain(2, 2, COMM)
    with pytest.raises(InputError, match="neither continuous Lagrange nor DG0"):
        write_vtu(tmp_path / "a.vtu", domain, {"u": field(domain, ("DG", 1))})
    with pytest.raises(InputError, match="another mesh"):
        write_vtu(tmp_path / "a.vtu", domain, {"u": field(unit_domain(2, 2, COMM), P1)})
    with pytest.raises(InputError, match="not scalar"):
        sketch(field(domain, ("Lagrange", 1, (2,)), lambda x: x[:2]))


@pytest.mark.parametrize("element", [P1, DG0])
def test_the_picture_has_the_right_colours_and_the_hole(element):
    canvas = FigureCanvasAgg(Figure())
    axes = canvas.figure.subplots()
    artist = draw_field(axes, field(read_mesh(PLATE, COMM), element), limits=(0, 8), cmap="gray")
    canvas.draw()

    def grey(*point):
        column, row = axes.transData.transform(point).astype(int)
        return np.asarray(canvas.buffer_rgba())[-row, column, 0] / 255

    assert artist.get_clim() == (0, 8)
    assert grey(0.5, 0.5) == 1
    assert grey(1.5, 0.8) == pytest.approx(3.1 / 8, abs=0.02)


def test_a_graph_runs_from_left_to_right():
    axes = Figure().subplots()
    line = draw_field(axes, field(unit_domain(1, 2, COMM), DG0), label="u")
    assert line.get_xydata().tolist() == [[0, 0.25], [0.5, 0.25], [0.5, 0.75], [1, 0.75]]


@pytest.mark.parametrize("position", [0, 0.3, 0.5, 1])
def test_a_slice_covers_its_plane_once(position):
    picture = sketch(field(unit_domain(3, 2, COMM), P1), normal="y", position=position)
    x, z = picture.corners.T
    assert picture.labels == ("x", "z")
    assert areas(picture).sum() == pytest.approx(1)
    np.testing.assert_allclose(picture.values.T, ramp([x, position, z]), atol=1e-12)


def test_the_default_slice_shows_the_long_side():
    function = field(read_mesh(BLOCK, COMM), DG0)
    assert sketch(function).plane == "z = 0.5"
    assert areas(sketch(function)).sum() == pytest.approx(2)
    with pytest.raises(InputError, match="misses the mesh"):
        sketch(function, position=7)


def test_a_surface_is_drawn_from_back_to_front(tmp_path):
    points = [(x, y, z) for y in (0, 9) for x, z in [(0, 0), (1, 0), (0, 1)]]
    path = write_gmsh(tmp_path, points, [(TRIANGLE, 0, 1, 2, 3), (TRIANGLE, 0, 4, 5, 6)])
    picture = sketch(field(read_mesh(path, COMM), DG0, lambda x: x[1]))
    assert picture.values[:, 0] == pytest.approx([9, 0])
    assert areas(picture).min() > 0.25


def test_a_curve_is_drawn_in_colour(tmp_path):
    path = write_gmsh(tmp_path, [(0, 0, 0), (1, 0, 0), (1, 1, 0)], [(1, 0, 1, 2), (1, 0, 2, 3)])
    artist = draw_field(Figure().subplots(), field(read_mesh(path, COMM), P1))
    assert artist.get_array().tolist() == pytest.approx([0.5, 2])
