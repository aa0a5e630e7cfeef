"""Time our misfit against dolfinx-adjoint's, on one core, for a P1 conductivity field."""

import itertools
import time

from mpi4py import MPI  # noqa: F401  (the DOLFINx wheel needs it loaded first)

import dolfinx_adjoint as peer
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem, mesh
from timing import median_seconds, processor

# isort: split
import common
from inclusion_samples import Benchmark
from peer_transient import time_transient

import learnreg_fem as lr
from learnreg_fem.fem.model import equation_of
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.newton import newton
from learnreg_fem.learning.hypergradient import Sensitivity
from learnreg_fem.misfit.misfit import cost_of

CASES = {"1d": (1, 100), "2d_32": (2, 32), "2d_128": (2, 128), "3d_20": (3, 20)}
# Meshes on which we are timed against the bare solves alone.
LARGER = {"2d_256": (2, 256), "2d_512": (2, 512), "3d_40": (3, 40)}
LOADS = [lr.Load(source=1.0, dirichlet={"boundary": lambda x: x[0]})]
DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky"}
KRYLOV = {"ksp_type": "cg", "ksp_rtol": 1e-10}
# The peer is timed with whichever of these is fastest for the case.
PEER_SOLVERS = {
    "cholesky": DIRECT | {"pc_factor_mat_ordering_type": "nd"},
    "mumps": DIRECT | {"pc_factor_mat_solver_type": "mumps"},
    "cg+icc": KRYLOV | {"pc_type": "icc"},
    "cg+gamg": KRYLOV | {"pc_type": "gamg"},
}


def peer_misfit(space, loads, readings, options, *, lumped=False):
    """The same functional as a dolfinx-adjoint program, with the same quadrature."""
    nodes, grid = space.function_space, space.domain.mesh
    boundary = mesh.exterior_facet_indices(grid.topology)
    dofs = fem.locate_dofs_topological(nodes, grid.topology.dim - 1, boundary)
    y, v, dx = ufl.TrialFunction(nodes), ufl.TestFunction(nodes), ufl.dx(degree=1)
    rule = ufl.dx(scheme="vertex", degree=1) if lumped else ufl.dx
    solvers = dict.fromkeys(
        ("petsc_options", "adjoint_petsc_options", "tlm_petsc_options"), options
    )
    pyadjoint.continue_annotation()
    with pyadjoint.set_working_tape():
        m, total, problems = peer.Function(nodes), 0.0, []
        for load, values in zip(loads, readings, strict=True):
            state, data, rim = peer.Function(nodes), fem.Function(nodes), fem.Function(nodes)
            data.x.array[:] = values
            rim.interpolate(load.dirichlet["boundary"])
            problem = peer.LinearProblem(
                ufl.exp(m) * ufl.dot(ufl.grad(y), ufl.grad(v)) * dx,
                fem.Constant(grid, float(load.source or 0)) * v * dx,
                bcs=[fem.dirichletbc(rim, dofs)],
                u=state,
                **solvers,
            )
            problem.solve()
            problems.append(problem)
            total += peer.assemble_scalar((state - data) ** 2 / 2 * rule)
        misfit = pyadjoint.ReducedFunctional(total, pyadjoint.Control(m))
    pyadjoint.pause_annotation()
    # Without these references, the peer would build its solvers again for each evaluation.
    misfit.problems = problems
    return misfit


def as_function(space, values):
    function = peer.Function(space.function_space)
    function.x.array[:] = values
    return function


def require_equal(what, ours, theirs, tolerance):
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    if not difference < tolerance:
        raise SystemExit(f"The {what} differs from the peer's by {difference:.1e}.")


def fastest_peer(space, loads, readings, **options):
    seconds, misfits, direction = {}, {}, as_function(space, 1 + space.points[:, 0])
    for name, solver in PEER_SOLVERS.items():
        misfits[name] = misfit = peer_misfit(space, loads, readings, solver, **options)
        misfit.derivative()
        (seconds[name],) = median_seconds(lambda: misfit.hessian(direction), seconds=1, least=3)  # noqa: B023
    name = min(seconds, key=seconds.get)
    return name, misfits[name]


def problem(dimension, cells):
    """Our misfit, its readings, and three random fields."""
    space = lr.CoefficientSpace(lr.unit_domain(dimension, cells))
    observation = lr.DomainObservation(lr.models.conductivity(space))
    readings = observation.predict(lambda x: 1 + x[0] ** 2, LOADS)
    fields = 0.3 * np.random.default_rng(0).normal(size=(3, space.size))
    return lr.Misfit(observation, LOADS, readings), readings, fields


def bare_solves(misfit, rhs):
    """A function that does the two solves of a Hessian action, straight in PETSc."""
    (jacobian,) = equation_of(misfit.observation.model).drive._systems.values()
    ksp = jacobian._solver._ksp
    x, b = ksp.getOperators()[0].createVecs()
    b.array[:] = rhs
    return lambda: (ksp.solve(b, x), ksp.solve(b, x))


def time_alone(dimension, cells):
    ours, _, (m, _, direction) = problem(dimension, cells)
    ours(m)
    times = median_seconds(lambda: ours.hessian(direction), bare_solves(ours, direction), least=20)
    return {"hessian": dict(zip(("ours", "bare_solves"), times, strict=True))}


def time_derivatives(dimension, cells):
    ours, readings, (m, other, direction) = problem(dimension, cells)
    space = ours.space
    solver, theirs = fastest_peer(space, LOADS, readings)
    their_m, their_other, their_direction = (as_function(space, x) for x in (m, other, direction))

    require_equal("value", float(ours(m)), float(theirs(their_m)), 1e-7)
    require_equal("gradient", ours.derivative().array, theirs.derivative().x.array, 1e-7)
    action = theirs.hessian(their_direction).x.array
    require_equal("Hessian action", ours.hessian(direction).array, action, 1e-7)

    hessian = median_seconds(
        lambda: ours.hessian(direction),
        lambda: theirs.hessian(their_direction),
        bare_solves(ours, direction),
        seconds=2,
        least=40,
    )
    points, their_points = itertools.cycle((m, other)), itertools.cycle((their_m, their_other))
    gradient = median_seconds(
        lambda: (ours(next(points)), ours.derivative()),
        lambda: (theirs(next(their_points)), theirs.derivative()),
    )
    return {
        "peer_solver": solver,
        "hessian": dict(zip(("ours", "peer", "bare_solves"), hessian, strict=True)),
        "value_and_gradient": dict(zip(("ours", "peer"), gradient, strict=True)),
    }


class PyadjointOnly:
    """Our misfit without its Gauss-Newton shortcuts, so that both sides take the same steps."""

    def __init__(self, misfit):
        self._misfit, self.controls = misfit, misfit.controls
        self.derivative, self.hessian = misfit.derivative, misfit.hessian

    def __call__(self, values):
        return self._misfit(values)


def time_hypergradient(seed):
    benchmark = Benchmark()
    space, task = benchmark.space, benchmark.tasks(seed, "train", 1)[0]()
    truth, tv = space.unknowns(task.truth), lr.TV(space, {"tv": 4e-6, "l2": 1e-6})
    readings = task.misfit._block.data.readings
    solver, theirs = fastest_peer(space, benchmark.loads, readings, lumped=True)
    results, actions, seconds = {}, {}, {"ours": [], "peer": []}
    for name, misfit in [("ours", PyadjointOnly(task.misfit)), ("peer", theirs)] * 3:
        cost, began = cost_of(misfit, space), time.perf_counter()
        minimum = newton(cost, tv, Start(space.start), lambda _: 1e-6)
        results[name] = Sensitivity(minimum).hypergradient(truth, 1e-4)
        seconds[name].append(time.perf_counter() - began)
        actions[name] = cost.actions
    require_equal("hypergradient", results["ours"], results["peer"], 1e-3)
    medians = {name: float(np.median(times)) for name, times in seconds.items()}
    return {"peer_solver": solver, "hessian_actions": actions, **medians}


def main(arguments):
    if common.WORLD.size > 1:
        raise lr.InputError("This benchmark times one core. Run it without mpirun.")
    pyadjoint.pause_annotation()
    seconds, speedup = {}, {}
    for name, case in CASES.items():
        seconds[name] = times = time_derivatives(*case)
        for work in ("hessian", "value_and_gradient"):
            speedup[f"{work}_{name}"] = times[work]["peer"] / times[work]["ours"]
        print(name, times, flush=True)
    seconds |= {name: time_alone(*case) for name, case in LARGER.items()}
    over_bare = {k: t["hessian"]["ours"] / t["hessian"]["bare_solves"] for k, t in seconds.items()}
    print("Hessian action over its bare solves:", over_bare)
    seconds["transient"] = times = time_transient(PEER_SOLVERS, require_equal)
    for work in ("hessian", "value_and_gradient"):
        speedup[f"{work}_transient"] = times[work]["peer"] / times[work]["ours"]
    seconds["hypergradient"] = times = time_hypergradient(arguments.seed)
    speedup["hypergradient"] = times["peer"] / times["ours"]
    print(
        times, *(f"{name}: {ratio:.1f} times faster" for name, ratio in speedup.items()), sep="\n"
    )
    summary = {"speedup": speedup, "over_bare_solves": over_bare, "median_seconds": seconds}
    common.save(arguments.out, summary | {"processor": processor()})


if __name__ == "__main__":
    common.run(main, common.parser(__doc__))
