"""Two unknowns at once: a and b in −a y″ + b y = f, from data with a fixed error."""

import common
import numpy as np
import paper_setup as paper
from ufl import dot, dx, grad

import learnreg_fem as lr

COEFFICIENTS = np.linspace(0.5, 1.0, 11)


def residual(y, v, a, b):
    return (a * dot(grad(y), grad(v)) + b * y * v) * dx


def main(arguments):
    space = paper.coefficient_space(initial=COEFFICIENTS.mean(), names=("a", "b"))
    observation = lr.DomainObservation(lr.Model(space, residual))
    tasks, between = (
        [lr.Task(paper.misfit(observation, a, a, noisy=True), [a, a]) for a in coefficients]
        for coefficients in (COEFFICIENTS, paper.midpoints(COEFFICIENTS))
    )
    network = lr.Network(space, seed=arguments.seed)
    training = lr.train(network, tasks, method=arguments.method, max_steps=15, progress=True)

    summary = paper.summarize(training, tasks, between)
    truths = np.array([task.truth for task in tasks])
    picture = common.draw_section(training.regularizer, truths, space.names)
    common.save(arguments.out, summary, history=common.draw_history(training), regularizer=picture)


if __name__ == "__main__":
    common.run(main, common.parser(__doc__, method=True))
