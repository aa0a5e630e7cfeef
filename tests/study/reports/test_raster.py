"""Sampling a result onto pixels, and the GeoTIFF."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from specimens import box, problem_on, specimen_of

from learnreg_fem import InputError
from learnreg_fem.mesh import read_mesh
from learnreg_fem.study.reports.figures.grid import Grid
from learnreg_fem.study.reports.record import Answer
from learnreg_fem.study.reports.specimen import check_outputs, write_specimen

UTM = np.array([612003.0, 5407001.0])
CRS = "mesh.crs = 32632\n"


@given(st.integers(0, 1000), st.booleans())
def test_pixels_on_the_triangles_get_their_plane_and_the_others_nothing(seed, on_centres):
    points = np.random.default_rng(seed).uniform(-3, 23, (12, 2))
    # Then edges run through centres, and along rows.
    points = np.round(points) + 0.5 if on_centres else points
    mesh = Delaunay(points)
    corners = points[mesh.simplices]
    image = Grid(UTM, 0.1, (20, 21)).sample(UTM + 0.1 * corners, corners @ [2, -3])
    centres = np.stack(np.meshgrid(np.arange(21), np.arange(20)), axis=-1) + 0.5
    expected = np.where(mesh.find_simplex(centres, tol=1e-9) >= 0, centres @ [2, -3], np.nan)
    np.testing.assert_allclose(image, expected, atol=1e-4)


def test_the_geotiff_lies_where_the_mesh_does(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    problem = problem_on(tmp_path, CRS + 'coefficient.unit = "m/day"')
    domain = read_mesh(tmp_path / "plate.msh")
    domain.mesh.geometry.x[:, :2] = UTM + 500 * domain.mesh.geometry.x[:, :2]
    problem = replace(problem, domain=domain)
    slopes, specimen = np.array([1e-3, 4e-3]), specimen_of(problem)
    m = (problem.space.points - UTM) @ slopes
    answer = Answer("matern", m, specimen.answer.predicted, (m - 1, m + 2))
    write_specimen(tmp_path, replace(specimen, answer=answer))
    with rasterio.open(tmp_path / "coefficient.tif") as raster:
        assert raster.crs.to_epsg() == 32632 and raster.transform.e == -raster.transform.a < 0
        assert raster.descriptions == ("coefficient", "coefficient p05", "coefficient p95")
        assert raster.units == ("m/day",) * 3
        bands = raster.read(masked=True)
        rows, columns = np.nonzero(~bands.mask[0])
        exact = (np.transpose(raster.xy(rows, columns)) - UTM) @ slopes
        np.testing.assert_allclose(bands[:, rows, columns], np.exp(exact + np.c_[[0, -1, 2]]), 1e-5)
        assert bands.mask[(0, *raster.index(*(UTM + 250)))], "the plate's hole"
        area = len(rows) * raster.res[0] ** 2
        assert area == pytest.approx(500**2 * (2 - np.pi * 0.2**2), rel=0.01)


def test_a_raster_that_cannot_be_written_is_refused_beforehand(tmp_path, monkeypatch, capfd):
    pytest.importorskip("rasterio")
    with pytest.raises(InputError, match=r"mesh\.crs: 'EPSG:1' is no known coordinate system"):
        check_outputs(problem_on(tmp_path, 'mesh.crs = "EPSG:1"'))
    assert not capfd.readouterr().err
    with pytest.raises(InputError, match="needs a 2D mesh"):
        check_outputs(problem_on(tmp_path, CRS, box(3, 1)))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    check_outputs(problem_on(tmp_path))
    with pytest.raises(InputError, match="pip install rasterio"):
        check_outputs(problem_on(tmp_path, CRS))
