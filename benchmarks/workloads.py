"""One measurement for scaling.py, in a process of its own: workloads.py NAME NUMBER..."""

import json
import resource
import sys
import time

from mpi4py import MPI

import numpy as np
import timing  # noqa: F401  (it puts the demos on the path)

# isort: split
from inclusion_samples import Benchmark
from inclusions import SIZES

import learnreg_fem as lr
from learnreg_fem.fem.space import algebra_of
from learnreg_fem.inversion.inner import Start
from learnreg_fem.inversion.newton import newton
from learnreg_fem.learning.hypergradient import Sensitivity
from learnreg_fem.misfit.misfit import cost_of

WORLD = MPI.COMM_WORLD
LOADS = [lr.Load(source=1.0, dirichlet={"boundary": lambda x: x[0]})]


def gigabytes():
    """The peak resident memory, summed over the ranks."""
    unit = 1 if sys.platform == "darwin" else 1024
    return WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit) / 1e9


def clock():
    WORLD.Barrier()
    return time.perf_counter()


def training(seed, apart=0):
    """The inclusions demo's learned regularizer, with the tuning of TV before it.

    With `apart`, each rank does all of it alone, which shows how much busy cores slow each other.
    """
    benchmark, (count, test_count, steps) = Benchmark(), SIZES[2]
    tasks = [make() for make in benchmark.tasks(seed, "train", count)]
    comm, began = MPI.COMM_SELF if apart else WORLD, clock()
    run = lr.train(
        lr.Density(benchmark.space, seed=seed), tasks, max_steps=steps, seed=seed, comm=comm
    )
    seconds, memory = clock() - began, gigabytes()
    error = lr.assess(run.regularizer, benchmark.tasks(seed, "test", test_count)).error
    return {"seconds": seconds, "gigabytes": memory, "test_error": error, "steps": len(run.history)}


def hypergradient(dimension, cells):
    """One task on a partitioned mesh: a density's inner solve from cold, and its multiplier."""
    space = lr.CoefficientSpace(lr.unit_domain(dimension, cells, WORLD), bounds=(0.05, 20))
    observation = lr.DomainObservation(lr.models.conductivity(space), lumped=True)
    truth = space.unknowns(lambda x: 1 + np.exp(-np.sum((x[:dimension] - 0.4) ** 2, axis=0) / 0.04))
    misfit = lr.Misfit(observation, LOADS, observation.predict(space.physical(truth), LOADS))
    # Weights that are the same on every mesh; a step costs the same as with trained ones.
    density = lr.Density(space, start=lr.TV(space, {"tv": 3e-6, "h1": 3e-6, "l2": 1e-5}))
    density = density.calibrated(None)
    shake = np.random.default_rng(0).normal(size=density.weights.size)
    density = density.with_weights(density.weights + 1e-3 * shake)
    cost = cost_of(misfit, space)
    # Compilation and the symbolic factorisations happen once in a training, so they are not timed.
    cost.hessian_action(space.start, truth)
    density.at(space.start).preconditioner(algebra_of(space).lumped)
    began = clock()
    minimum = newton(cost, density, Start(space.start), lambda _: 1e-3)
    gradient = Sensitivity(minimum).hypergradient(truth, 0.03)
    seconds, actions, times = clock() - began, cost.actions - 1, []
    if minimum.failure:
        raise lr.ConvergenceError(minimum.failure)
    for _ in range(5):
        began = clock()
        cost.hessian_action(minimum.point.m, truth)
        times.append(clock() - began)
    return {
        "unknowns": algebra_of(space).total,
        "seconds": seconds,
        "seconds_per_action": float(np.median(times)),
        "newton_steps": minimum.steps + 1,
        "hessian_actions": actions,
        "gradient_norm": float(np.linalg.norm(gradient)),
        "gigabytes": gigabytes(),
    }


def many_tasks(count):
    """Three outer steps on small tasks, with the memory after each."""
    space = lr.CoefficientSpace(lr.unit_domain(2, 16), "constant")
    observation = lr.DomainObservation(lr.models.conductivity(space))

    def task(number):
        u = np.exp(np.random.default_rng(number).uniform(-0.5, 0.5))
        return lr.Task(lr.Misfit(observation, LOADS, 1.01 * observation.predict(u, LOADS)), u)

    lr.train(lr.L2(space), [task(0), task(1)], max_steps=1)
    memory, began = [gigabytes()], clock()
    tasks = [lambda number=number: task(number) for number in range(count)]
    lr.train(lr.L2(space), tasks, max_steps=3, progress=lambda _: memory.append(gigabytes()))
    growth = [1e3 * (after - memory[0]) for after in memory[1:]]
    return {"tasks": count, "seconds": clock() - began, "megabytes_added_by_step": growth}


if __name__ == "__main__":
    work = {work.__name__: work for work in (training, hypergradient, many_tasks)}[sys.argv[1]]
    result = work(*map(int, sys.argv[2:]))
    if WORLD.rank == 0:
        print(json.dumps(result))
