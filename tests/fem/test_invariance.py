"""Moving a problem far away, shrinking it, or turning it into another plane changes no result."""

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from mesh_tools import COMM, moved

import learnreg_fem as lr

pytestmark = pytest.mark.ranks(2)

SENSORS = np.random.default_rng(0).uniform(0.05, 0.95, (12, 2))
# The offset, the scale, and the plane's two axes.
FRAMES = {
    "far away": (1e7, 7.3, [0, 1]),
    "tiny": (0, 1e-9, [0, 1]),
    "section": (5.0, 2.0, [0, 2]),
}


def space_in(offset=0.0, scale=1.0, axes=(0, 1), domain=None):
    def place(x):
        points = np.full((len(x), max(axes) + 1), float(offset))
        points[:, axes] += scale * x
        return points

    def coefficient(x):
        s, t = (x[list(axes)] - offset) / scale
        return 1 + s + 3 * t**2

    domain = moved(domain or lr.unit_domain(2, 4), place, COMM)
    return lr.CoefficientSpace(domain), place, coefficient


def heads_and_gradient(offset=0.0, scale=1.0, axes=(0, 1)):
    space, place, coefficient = space_in(offset, scale, axes)
    observation = lr.PointObservation(lr.models.conductivity(space), place(SENSORS))
    load = lr.Load(
        source=2 / scale**2,
        dirichlet={"left": 1},
        neumann={"top": 1 / scale},
        point_sources=[(place(np.array([[0.6, 0.3]]))[0], -1)],
    )
    heads = observation.predict(coefficient, [load])
    misfit = lr.Misfit(observation, [load], heads)
    misfit(space.start)
    return heads, space.gather(misfit.derivative().array)


@pytest.mark.parametrize("frame", FRAMES)
def test_heads_and_their_gradient(frame):
    for found, expected in zip(
        heads_and_gradient(*FRAMES[frame]), heads_and_gradient(), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("frame", FRAMES)
def test_a_floating_plate_of_quadrilaterals(frame):
    mesh = dmesh.create_unit_square(lr.rank_group(1), 3, 3, dmesh.CellType.quadrilateral)
    plate = lr.Domain(mesh).with_group("left", lambda x: x[0] < 1e-9)
    plate = plate.with_group("right", lambda x: x[0] > 1 - 1e-9)

    def displacements(offset=0.0, scale=1.0, axes=(0, 1)):
        space, place, coefficient = space_in(offset, scale, axes, plate)
        model = lr.models.elasticity(space, floating=True)
        assert model.components == tuple("xyz"[axis] for axis in axes)
        load = lr.Load(neumann={"left": [-1, 0], "right": [1, 0]})
        return lr.PointObservation(model, place(SENSORS)).predict(coefficient, [load]) / scale

    np.testing.assert_allclose(displacements(*FRAMES[frame]), displacements(), atol=1e-7)
