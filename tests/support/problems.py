"""Small identification problems. Their meshes span all ranks unless a communicator is given."""

from mpi4py import MPI

import numpy as np

import learnreg_fem as lr

WORLD = MPI.COMM_WORLD
LOADS = [lr.Load(source=1.0, dirichlet={"boundary": lambda x, i=i: x[i]}) for i in range(2)]


def disc(rng, size=1.0):
    centre, sign = size * rng.uniform(0.3, 0.7, (2, 1)), rng.choice([-1, 1])
    return lambda x: np.exp(sign * (np.hypot(*(x[:2] - centre)) < 0.26 * size))


def field_problem(count=3, *, cells=8, kind="P1", comm=WORLD, size=1.0, **options):
    """Discs in a square of side `size`, from noisy potentials everywhere."""
    domain = lr.unit_domain(2, cells, comm)
    domain.mesh.geometry.x[:] *= size
    space = lr.CoefficientSpace(domain, kind, **{"bounds": (0.05, 20)} | options)
    observation = lr.DomainObservation(lr.models.conductivity(space))
    loads = [lr.Load(source=1 / size, dirichlet=load.dirichlet) for load in LOADS]
    tasks = []
    for number in range(count):
        rng = np.random.default_rng(number)
        truth = disc(rng, size)
        readings = observation.gather(observation.predict(truth, loads))
        readings += 0.005 * size * rng.normal(size=readings.shape)
        misfit = lr.Misfit(observation, loads, observation.scatter(readings))
        tasks.append(lr.Task(misfit, truth, f"disc {number}"))
    return space, tasks


def halves(cells=4, comm=WORLD):
    domain = lr.unit_domain(2, cells, comm).with_group("west", lambda x: x[0] < 0.5, cells=True)
    return domain.with_group("east", lambda x: x[0] > 0.5, cells=True)


def regions_problem(count=6, *, comm=WORLD, **options):
    """Two conductivities, from readings that are 20% too high."""
    space = lr.CoefficientSpace(halves(comm=comm), "regions", **{"bounds": (0.3, 3)} | options)
    observation = lr.DomainObservation(lr.models.conductivity(space))
    loads = [lr.Load(source=1.0, dirichlet={"boundary": 0})]
    truths = np.exp(np.random.default_rng(0).uniform(-0.5, 0.5, (count, 2)))
    return space, [
        lr.Task(lr.Misfit(observation, loads, 1.2 * observation.predict(u, loads)), u)
        for u in truths
    ]


def shaken(regularizer, tasks, size=0.1, seed=0):
    """The regularizer with scales from `tasks`, and with no weight left at a special value."""
    ready = lr.train(
        regularizer, tasks, max_steps=0, comm=regularizer.space.domain.comm
    ).regularizer
    noise = np.random.default_rng(seed).normal(size=ready.weights.size)
    return ready.with_weights(ready.weights + size * noise)


def random_unknowns(space, rng):
    return space.scatter(rng.normal(size=space.gather(space.start).size))
