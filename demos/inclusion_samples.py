"""The samples of the inclusions benchmark: ellipses or ellipsoids in the unit square or cube."""

from functools import partial

import numpy as np
from scipy.stats import special_ortho_group

import learnreg_fem as lr

NOISE = 0.005


def inclusions(rng, dim):
    """m = ±1 in one to three ellipses, and 0 around them."""
    smallest, largest = (0.08, 0.2) if dim == 2 else (0.12, 0.25)
    shapes = [
        (
            rng.uniform(0.25, 0.75, (dim, 1)),
            special_ortho_group.rvs(dim, random_state=rng)
            / rng.uniform(smallest, largest, (dim, 1)),
            rng.choice([-1.0, 1.0]),
        )
        for _ in range(rng.integers(1, 4))
    ]

    def m(x):
        values = np.zeros(x.shape[1])
        for centre, to_ball, value in shapes:
            values[np.sum((to_ball @ (x[:dim] - centre)) ** 2, axis=0) <= 1] = value
        return values

    return m


class Benchmark:
    """Conductivity from the potentials under y = xᵢ on the boundary, read at every node."""

    def __init__(self, dim=2, cells=None, *, comm=None):
        cells = cells or {2: 32, 3: 16}[dim]
        self.dim = dim
        self.loads = [lr.Load(dirichlet={"boundary": lambda x, i=i: x[i]}) for i in range(dim)]
        comm = comm or lr.rank_group()
        self.space = lr.CoefficientSpace(lr.unit_domain(dim, cells, comm), bounds=np.exp([-3, 3]))
        self.observation = lr.DomainObservation(lr.models.conductivity(self.space), lumped=True)
        # Data come from a mesh twice as fine, so the model that inverts them is not exact.
        fine = lr.CoefficientSpace(lr.unit_domain(dim, 2 * cells, comm))
        nodes = self.observation.gather(self.observation.points.T).T
        self._instrument = lr.PointObservation(lr.models.conductivity(fine), nodes)

    def tasks(self, seed, part, count, *, noise=NOISE, shape=inclusions):
        """Functions that make the tasks of `part`. Each has its own random numbers."""
        return [partial(self._task, seed, part, k, noise, shape) for k in range(count)]

    def _task(self, seed, part, number, noise, shape):
        rng = np.random.default_rng([seed, ("train", "validation", "test").index(part), number])
        m = shape(rng, self.dim)
        readings = self._instrument.predict(lambda x: np.exp(m(x)), self.loads)
        readings += noise * rng.normal(size=readings.shape)
        misfit = lr.Misfit(self.observation, self.loads, self.observation.scatter(readings))
        return lr.Task(misfit, lambda x: np.exp(m(x)), f"{part} {number}")
