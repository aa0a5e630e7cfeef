"""The paper's first experiment: from minimisers under (3/2)u², learn a network that acts alike."""

import common
import numpy as np
import paper_setup as paper

import learnreg_fem as lr

COEFFICIENTS = np.linspace(0.5, 0.95, 10)


def misfits(space, coefficients):
    observation = lr.DomainObservation(lr.models.conductivity(space))
    return [paper.misfit(observation, a, noisy=False) for a in coefficients]


def targets(coefficients):
    """The minimisers under the regularizer that is to be rediscovered."""
    space = paper.coefficient_space(initial=0.5)
    true = lr.L2(space, {"l2": 3.0}, centre=0.0)
    return [lr.reconstruct(true, misfit).coefficient[0] for misfit in misfits(space, coefficients)]


def tasks_for(space, coefficients):
    pairs = zip(misfits(space, coefficients), targets(coefficients), strict=True)
    return [lr.Task(misfit, target) for misfit, target in pairs]


def main(arguments):
    minimisers = targets(COEFFICIENTS)
    space = paper.coefficient_space(initial=np.mean(minimisers))
    tasks = tasks_for(space, COEFFICIENTS)
    network = lr.Network(
        space, hidden=[1] * 15, activation="tanh", standardize=False, seed=arguments.seed
    )
    training = lr.train(network, tasks, method=arguments.method, max_steps=100, progress=True)

    summary = paper.summarize(training, tasks, tasks_for(space, paper.midpoints(COEFFICIENTS)))
    picture = paper.draw_regularizer(
        training.regularizer, minimisers, lambda u: (1.5 * u**2, 3 * u), "true: (3/2)u²"
    )
    common.save(arguments.out, summary, history=common.draw_history(training), regularizer=picture)


if __name__ == "__main__":
    common.run(main, common.parser(__doc__, method=True))
