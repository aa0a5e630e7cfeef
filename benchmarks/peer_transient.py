"""A transient misfit against dolfinx-adjoint's, with the same scheme, steps and quadrature."""

import itertools

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel needs it loaded first)

import dolfinx_adjoint as peer
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem
from timing import median_seconds

import learnreg_fem as lr
from learnreg_fem.fem.transient.scheme import GAMMA
from learnreg_fem.misfit.misfit import cost_of

CELLS, STEPS, STEP, STEPS_PER_FRAME = 32, 20, 0.01, 5
LOADS = [lr.Load(source=1.0, dirichlet={"boundary": 0.0})]


def residual(y, y_t, v, k):
    return (y_t * v + k * ufl.dot(ufl.grad(y), ufl.grad(v))) * ufl.dx(degree=2)


def peer_misfit(space, frames, options):
    """One linear problem for each of the two stages, solved again at each step."""
    nodes, rim = space.function_space, space.domain.group("boundary")
    held = [fem.dirichletbc(0.0, fem.locate_dofs_topological(nodes, 1, rim.entities), nodes)]
    y, v = ufl.TrialFunction(nodes), ufl.TestFunction(nodes)
    solvers = dict.fromkeys(
        ("petsc_options", "adjoint_petsc_options", "tlm_petsc_options"), options
    )
    pyadjoint.continue_annotation()
    with pyadjoint.set_working_tape():
        m, before, middle, after = (peer.Function(nodes) for _ in range(4))
        total, problems = 0.0, []
        for state, past in (middle, before), (after, before + (1 / GAMMA - 1) * (middle - before)):
            form = residual(y, (y - past) / (GAMMA * STEP), v, ufl.exp(m)) - v * ufl.dx(degree=2)
            problems.append(peer.LinearProblem(*ufl.system(form), bcs=held, u=state, **solvers))
        for values in frames:
            for _ in range(STEPS_PER_FRAME):
                for problem in problems:
                    problem.solve()
                peer.assign(after, before)
            data = fem.Function(nodes)
            data.x.array[:] = values
            total += peer.assemble_scalar((after - data) ** 2 / 2 * ufl.dx)
        misfit = pyadjoint.ReducedFunctional(total, pyadjoint.Control(m))
    pyadjoint.pause_annotation()
    # Without these references, the peer would build its solvers again for each evaluation.
    misfit.problems = problems
    return misfit


def time_transient(solvers, require_equal):
    """The median seconds on both sides. The peer gets the fastest of its `solvers`."""
    space = lr.CoefficientSpace(lr.unit_domain(2, CELLS))
    times = STEP * np.arange(STEPS_PER_FRAME, STEPS + 1, STEPS_PER_FRAME)
    model = lr.TransientModel(space, residual, step=STEP)
    observation = lr.FrameObservation(lr.DomainObservation(model), times)
    frames = observation.predict(lambda x: 1 + x[0] ** 2, LOADS)
    m, other, direction = 0.3 * np.random.default_rng(0).normal(size=(3, space.size))
    ours, costs, seconds = cost_of(lr.Misfit(observation, LOADS, frames), space), {}, {}
    for name, options in solvers.items():
        costs[name] = theirs = cost_of(peer_misfit(space, frames[0], options), space)
        require_equal("transient gradient", ours.gradient(m), theirs.gradient(m), 1e-7)
        actions = (cost.hessian_action(m, direction) for cost in (ours, theirs))
        require_equal("transient Hessian action", *actions, 1e-7)
        (seconds[name],) = median_seconds(lambda: theirs.hessian_action(m, direction), least=1)  # noqa: B023
    solver = min(seconds, key=seconds.get)
    theirs, points = costs[solver], [itertools.cycle((other, m)) for _ in range(2)]
    hessian = median_seconds(
        lambda: ours.hessian_action(m, direction), lambda: theirs.hessian_action(m, direction)
    )
    gradient = median_seconds(
        lambda: ours.gradient(next(points[0])), lambda: theirs.gradient(next(points[1]))
    )
    return {
        "peer_solver": solver,
        "hessian": dict(zip(("ours", "peer"), hessian, strict=True)),
        "value_and_gradient": dict(zip(("ours", "peer"), gradient, strict=True)),
    }
