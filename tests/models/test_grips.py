"""Groups that move as one under a total force, and the thickness of a plate."""

import numpy as np
import pytest
import ufl
from mesh_tools import COMM

import learnreg_fem as lr
from learnreg_fem.mesh import rectangle

pytestmark = pytest.mark.ranks(2, 3)

POINTS = np.array([[4.0, 0], [4, 0.7], [4, 2], [1.5, 1], [2.5, 2]])
ROLLERS = {"left": {"x": 0}, "bottom": {"y": 0}}


@pytest.fixture(scope="module")
def plate():
    space = lr.CoefficientSpace(rectangle([[0, 0], [4, 2]], size=0.5, comm=COMM))
    model = lr.models.elasticity(space, plane="stress", poisson=0.25, thickness=3.0)
    return lr.PointObservation(model, POINTS)


def uneven(x):
    return 1 + x[1] + x[0] * x[1] ** 2


def test_a_force_acts_on_the_whole_thickness_and_a_traction_is_a_stress(plate):
    gripped = lr.Load(dirichlet=ROLLERS, grip={"right": {"x": 12.0}})
    pulled = lr.Load(dirichlet=ROLLERS, neumann={"right": [2.0, 0]})
    exact = POINTS.T * [[1], [-0.25]] * 2 / 50
    np.testing.assert_allclose(plate.predict(50.0, [gripped, pulled]), [exact, exact], atol=1e-12)


def test_a_grip_moves_as_one_and_does_the_work_that_the_plate_stores(plate):
    force, model = np.array([5.0, -2.0]), plate.model
    load = lr.Load(dirichlet={"left": [0, 0]}, grip={"right": force})
    (found,) = plate.predict(uneven, [load])
    shift = found[:, 0]
    np.testing.assert_allclose(found[:, :3].T, [shift] * 3)
    # The same shift as Dirichlet data gives the same state, so the interior is in equilibrium.
    held = lr.Load(dirichlet={"left": [0, 0], "right": shift})
    np.testing.assert_allclose(plate.predict(uneven, [held])[0], found)
    y = model.solve(2.0, load)
    strain = ufl.sym(ufl.grad(y))
    energy = 2 / 1.25 * (ufl.inner(strain, strain) + ufl.tr(strain) ** 2 / 3)
    work = force @ plate.predict(2.0, [load])[0, :, 0]
    assert model.domain.integrate(3 * energy * ufl.dx) == pytest.approx(work)


def test_a_grip_keeps_the_shape_that_dirichlet_data_give_it(plate):
    load = lr.Load(
        dirichlet={"left": [0, 0], "right": lambda x: [0.1 * x[1], 0 * x[1]]},
        grip={"right": {"x": 5.0}},
    )
    (found,) = plate.predict(2.0, [load])
    np.testing.assert_allclose(found[0, :3] - found[0, 0], 0.1 * POINTS[:3, 1], atol=1e-12)
    np.testing.assert_allclose(found[1, :3], 0, atol=1e-12)
    assert found[0, 0] > 1


def test_a_line_of_symmetry_holds_the_grip_that_it_touches(plate):
    (found,) = plate.predict(uneven, [lr.Load(dirichlet=ROLLERS, grip={"right": [5.0, 0]})])
    np.testing.assert_allclose(found[:, :3].T, [[found[0, 0], 0]] * 3, atol=1e-12)
    assert found[0, 0] > 0


@pytest.mark.parametrize("kind", ["plate", "nonlinear and not symmetric"])
def test_derivatives_through_a_grip_match_differences(plate, kind):
    space, observation = plate.model.space, plate
    load = lr.Load(dirichlet={"left": [0, 0]}, grip={"right": [5.0, 1.0]})
    if kind != "plate":

        def residual(y, v, u):
            return (u * (1 + y**2) * ufl.dot(ufl.grad(y), ufl.grad(v)) + y.dx(0) * v) * ufl.dx

        observation = lr.PointObservation(lr.Model(space, residual), POINTS)
        load = lr.Load(dirichlet={"left": 0}, grip={"right": 1.0})
    readings = observation.predict(uneven, [load])
    np.testing.assert_allclose(readings[..., 0], readings[..., 2])
    misfit, m = lr.Misfit(observation, [load], readings), space.start
    direction = 1e-5 * np.sin(space.points @ [1, 2])
    ends = [(misfit(m + s * direction), misfit.derivative().array.copy()) for s in (1, -1)]
    misfit(m)
    slope = COMM.allreduce(misfit.derivative().array @ direction)
    assert slope == pytest.approx((ends[0][0] - ends[1][0]) / 2, rel=1e-6)
    curvature = misfit.hessian(direction).array
    np.testing.assert_allclose(curvature, (ends[0][1] - ends[1][1]) / 2, rtol=1e-4, atol=1e-12)


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ({"grip": {"left": [-1, 0], "right": [1, 0]}}, "Nothing holds"),
        ({"dirichlet": {"bottom": [0, 0]}, "grip": {"right": [1, 0]}}, "'x' is held on the grip"),
        ({"dirichlet": {"left": 0, "right": [1, 0]}, "grip": {"right": [1, 0]}}, "is held"),
        ({"dirichlet": {"left": 0}, "grip": {"right": [1, 0, 0]}}, "Give 2"),
        ({"dirichlet": {"left": 0}, "grip": {"right": [np.inf, 0]}}, "not finite"),
    ],
)
def test_bad_grips(plate, parts, reason):
    with pytest.raises(lr.InputError, match=reason):
        plate.predict(1.0, [lr.Load(**parts)])
