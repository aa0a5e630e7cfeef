"""A damaged stretch in a bar that warms up, with the model written in dolfinx-adjoint.

A steel bar of 100 mm is heated at its left end from time zero and cooled at its right. A thermal
camera takes two pictures of it. The model is an ordinary dolfinx-adjoint program, and its reduced
functional is the misfit. Units: m, s, W and K above the coolant.
"""

from functools import partial

import common
import comparison
import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem
from ufl import dot, dx, grad

import learnreg_fem as lr

LENGTH, STEEL, CAPACITY, HEATER = 0.1, 45.0, 3.6e6, 2e4
DURATION, STEPS, NOISE = 800.0, 4, 0.3
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}


def warm_up(space, m, steps):
    """The temperatures at half time and at the end, by implicit Euler, for k = exp m."""
    state, right = space.function_space, space.domain.group("right")
    now, halfway, before = (dolfinx_adjoint.Function(state) for _ in range(3))
    y, v = ufl.TrialFunction(state), ufl.TestFunction(state)
    storage = CAPACITY * steps / DURATION
    problem = dolfinx_adjoint.LinearProblem(
        (storage * y * v + ufl.exp(m) * dot(grad(y), grad(v))) * dx(degree=2),
        storage * before * v * dx + HEATER * v * space.domain.ds("left"),
        u=now,
        bcs=[fem.dirichletbc(0.0, fem.locate_dofs_topological(state, 0, right.entities), state)],
        petsc_options=DIRECT,
        adjoint_petsc_options=DIRECT,
        tlm_petsc_options=DIRECT,
    )
    for step in range(steps):
        if step:
            dolfinx_adjoint.assign(now, before)
        if step == steps // 2:
            dolfinx_adjoint.assign(now, halfway)
        problem.solve()
    return problem, (halfway, now)


def misfit(space, pictures):
    """The program's reduced functional in m. Each sample has a tape of its own."""
    with pyadjoint.set_working_tape(pyadjoint.Tape()) as tape:
        m = function(space, space.start)
        problem, temperatures = warm_up(space, m, STEPS)
        pairs = zip(temperatures, pictures, strict=True)
        squares = sum((y - function(space, picture)) ** 2 for y, picture in pairs)
        value = dolfinx_adjoint.assemble_scalar(squares / (2 * NOISE**2) * dx)
    functional = pyadjoint.ReducedFunctional(value, pyadjoint.Control(m), tape=tape)
    # The tape holds the problem only weakly, and would have to build it again.
    functional.problem = problem
    return functional


def function(space, values):
    result = dolfinx_adjoint.Function(space.function_space)
    result.x.array[:] = values
    return result


def damage(rng):
    """A stretch of 15 to 30 mm where cracks leave 30 to 50% of the conductivity."""
    middle, width, k = rng.uniform((0.025, 0.015, 0.3 * STEEL), (0.075, 0.03, 0.5 * STEEL))
    return lambda x: np.where(abs(x[0] - middle) <= width / 2, k, STEEL)


def bar(cells):
    return lr.CoefficientSpace(comparison.box(1, LENGTH, cells), initial=STEEL, bounds=(4, 200))


def make_task(space, fine, rng):
    """The misfit and the truth of one bar, filmed on the `fine` mesh with half the time step."""
    truth = damage(rng)
    with pyadjoint.stop_annotating():
        _, temperatures = warm_up(fine, function(fine, fine.unknowns(truth)), 2 * STEPS)
    x, order = space.points[:, 0], np.argsort(fine.points[:, 0])
    exact = [np.interp(x, fine.points[order, 0], y.x.array[order]) for y in temperatures]
    return misfit(space, rng.normal(exact, NOISE)), truth


def main(arguments):
    space, fine = bar(arguments.cells), bar(2 * arguments.cells)
    tasks = partial(make_task, space, fine)
    comparison.compare(arguments, space, tasks, label="conductivity (W/m/K)", unit="m")


if __name__ == "__main__":
    common.run(main, comparison.parser(__doc__, cells=16, samples=(4, 4), steps=3))
