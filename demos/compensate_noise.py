"""The paper's second experiment: learn a regularizer that cancels a fixed error in the data."""

import common
import numpy as np
import paper_setup as paper
from scipy.integrate import quad

import learnreg_fem as lr

COEFFICIENTS = np.linspace(0.5, 0.95, 10)


def ideal(u):
    """The regularizer that makes every true coefficient stationary, and its derivative."""
    overlap = quad(lambda x: paper.state(x) * paper.bump(x), 0, 1)[0]
    return -overlap * np.log(u), -overlap / u


def main(arguments):
    space = paper.coefficient_space(initial=COEFFICIENTS.mean())
    observation = lr.DomainObservation(lr.models.conductivity(space))
    tasks, between = (
        [lr.Task(paper.misfit(observation, a, noisy=True), a) for a in coefficients]
        for coefficients in (COEFFICIENTS, paper.midpoints(COEFFICIENTS))
    )
    network = lr.Network(
        space, hidden=[1] * 7, activation="arctan", standardize=False, seed=arguments.seed
    )
    training = lr.train(network, tasks, method=arguments.method, max_steps=36, progress=True)

    summary = paper.summarize(training, tasks, between)
    picture = paper.draw_regularizer(training.regularizer, COEFFICIENTS, ideal, "ideal")
    common.save(arguments.out, summary, history=common.draw_history(training), regularizer=picture)


if __name__ == "__main__":
    common.run(main, common.parser(__doc__, method=True))
