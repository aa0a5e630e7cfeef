from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

import learnreg_fem as lr
from learnreg_fem.inversion.woodbury import with_rows
from learnreg_fem.misfit.misfit import cost_of
from learnreg_fem.models import ElectrodeModel, ElectrodeObservation

pytestmark = pytest.mark.ranks(2)

SIDES = ["left", "right", "bottom", "top"]
IMPEDANCES = np.array([0.1, 0.02, 0.3, 0.05])
# The last two are sums of the first three.
CURRENTS = np.array([[1, -1, 0, 0], [0, 2, -2, 0], [0, 0, 1, -1], [1, 0, -1, 0], [3, 0, 0, -3]])


def bump(x):
    return 1 + 2 * np.exp(-8 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2 + x[2] ** 2))


def box(dim=2, comm=MPI.COMM_WORLD, **options):
    space = lr.CoefficientSpace(lr.unit_domain(dim, 8 if dim == 2 else 3, comm))
    return ElectrodeModel(space, SIDES, IMPEDANCES, **options)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_bar_and_its_contacts_are_resistors_in_series(dim):
    space = lr.CoefficientSpace(lr.unit_domain(dim, 3, MPI.COMM_WORLD))
    model = ElectrodeModel(space, ["left", "right"], [0.1, 0.25])
    voltage = ElectrodeObservation(model, [[1, -1]]).predict(4.0, model.loads([[2, -2]]))
    assert voltage.item() == pytest.approx(2 * (0.1 + 1 / 4 + 0.25))


@pytest.mark.parametrize("dim", [2, 3])
def test_reciprocity(dim):
    model = box(dim)
    transfer = ElectrodeObservation(model, CURRENTS).predict(bump, model.loads(CURRENTS))
    assert transfer == pytest.approx(transfer.T, abs=1e-10)
    assert (np.diag(transfer) > 0).all()


@pytest.mark.parametrize("options", [None, {"pc_type": "gamg", "ksp_type": "cg"}])
def test_mixed_patterns_on_a_partition_equal_single_ones_in_serial(options):
    whole, split = box(3, MPI.COMM_SELF), box(3, petsc_options=options)
    single = [ElectrodeObservation(whole).predict(bump, [one])[0] for one in whole.loads(CURRENTS)]
    mixed = ElectrodeObservation(split).predict(bump, split.loads(CURRENTS))
    assert mixed == pytest.approx(np.array(single), abs=1e-7)
    assert mixed.sum(axis=1) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_derivatives_with_independent_patterns_alone(dim):
    model = box(dim)
    observation, loads = ElectrodeObservation(model), model.loads(CURRENTS)
    rng = np.random.default_rng(0)
    readings = observation.predict(bump, loads) + 0.01 * rng.normal(size=(5, 4))
    reference = 1.05 * observation.predict(1.0, loads)
    readings[1, 2] = np.nan
    misfit = lr.Misfit(
        observation, loads, readings, sigma=0.01, reference=reference, nuisance=[reference]
    )
    assert len(cost_of(misfit, model.space).block.forward.solved) == 3
    verification = lr.verify(lr.Task(misfit, bump), model.space)
    assert verification.passed, verification


def test_explicit_rows_and_their_preconditioner_agree_with_hessian_actions():
    model = box()
    space, observation, loads = model.space, ElectrodeObservation(model), model.loads(CURRENTS)
    rng = np.random.default_rng(0)
    readings, terms = observation.predict(bump, loads), rng.normal(size=(2, 5, 4))
    readings[:, 0] = np.nan
    sigma = rng.uniform(0.01, 0.02, (5, 4))
    misfit = lr.Misfit(
        observation, loads, readings, sigma=sigma, nuisance=terms, nuisance_sigma=[0.01, np.inf]
    )
    # At the truth the Hessian is its Gauss-Newton part.
    cost = cost_of(misfit, space)
    direction, rows = (
        np.sin(9 * space.points.sum(axis=1)),
        cost.linearized(space.unknowns(bump)).rows,
    )
    action = misfit.hessian(direction).array
    assert space.comm.allreduce(rows @ direction) @ rows == pytest.approx(action, abs=1e-8)
    solve = with_rows(
        lambda _: lambda r: r / 0.01, rows, np.ones(space.size, dtype=bool), cost.algebra
    )
    assert solve(action + 0.01 * direction) == pytest.approx(direction, abs=1e-6)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m: ElectrodeModel(m.space, ["left"], 1), "two or more"),
        (lambda m: ElectrodeModel(m.space, ["left", "rihgt"], 1), "Did you mean 'right'"),
        (lambda m: ElectrodeModel(m.space, ["left", "boundary"], 1), "two electrodes"),
        (lambda m: ElectrodeModel(m.space, SIDES, 0), "positive"),
        (lambda m: ElectrodeModel(m.space, SIDES, [1, 2]), "each of the 4"),
        (lambda m: m.loads([[1, 0, 0, 0]], ["lone"]), "'lone' add up to 1"),
        (lambda m: m.loads(CURRENTS.T), r"shape \(4, 5\)"),
        (lambda m: ElectrodeObservation(m, [[1, 1, 1, 1]]), "row 0"),
        (lambda m: m.solve(1.0, lr.Load(source=1.0)), "not a current pattern"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises(lr.InputError, match=message):
        use(box())


def test_an_island_needs_an_electrode_to_bridge_it():
    points = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [3, 0], [3, 1.0]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    cells = np.arange(6).reshape(2, 3)
    domain = lr.Domain(dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points))
    for name, axis, place in (("left", 0, 0), ("right", 0, 3), ("floor", 1, 0)):
        domain = domain.with_group(name, lambda x, a=axis, p=place: np.isclose(x[a], p))
    space = lr.CoefficientSpace(domain)
    with pytest.raises(lr.InputError, match=r"not connected.*from \(2, 0\) to \(3, 1\)"):
        ElectrodeModel(space, ["left", "right"])
    model = ElectrodeModel(space, ["left", "right", "floor"])
    left, right, floor = ElectrodeObservation(model).predict(1.0, model.loads([[1, -1, 0]]))[0]
    assert left - floor == pytest.approx(floor - right)
    assert left > floor
