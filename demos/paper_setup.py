"""The setting of the paper's three experiments: 100 cells on (0, 1), with the state x² sin πx."""

import numpy as np
from common import panels, say
from numpy import cos, pi, sin

import learnreg_fem as lr

DOMAIN = lr.unit_domain(1, 100)


def state(x):
    return x**2 * sin(pi * x)


def second_derivative(x):
    return (2 - (pi * x) ** 2) * sin(pi * x) + 4 * pi * x * cos(pi * x)


def bump(x):
    """The paper's "Gaussian noise": not random, but this one function added to every state."""
    return 0.05 * np.exp(-((x - 0.5) ** 2) / 0.08) / np.sqrt(0.08 * pi)


def coefficient_space(initial, names=("u",)):
    return lr.CoefficientSpace(
        DOMAIN, "constant", names=names, transform="none", bounds=(0.01, 10), initial=initial
    )


def misfit(observation, a, b=None, *, noisy):
    """The task whose true coefficients are a and b in −a y″ + b y = f. Its f stays fixed."""

    def source(x):
        return -a * second_derivative(x[0]) + (b or 0) * state(x[0])

    loads = [lr.Load(source=source, dirichlet={"boundary": 0})]
    readings = observation.predict(a if b is None else [a, b], loads)
    return lr.Misfit(observation, loads, readings + noisy * bump(observation.points[:, 0]))


def midpoints(values):
    return (values[1:] + values[:-1]) / 2


def summarize(training, tasks, between):
    """The figures of an experiment, all from cold solves with the returned weights."""
    learned = training.regularizer
    u = np.array([lr.reconstruct(learned, task.misfit).coefficient for task in tasks])
    target = np.reshape([task.truth for task in tasks], u.shape)
    summary = {
        "misfit_percent": 100 * np.linalg.norm(u - target) / np.linalg.norm(target),
        "misfit_between_percent": 100 * lr.assess(learned, between).error,
        "u_target": target.squeeze().tolist(),
        "u": u.squeeze().tolist(),
        "history": [100 * step.error for step in training.history],
        "warnings": training.warnings,
    }
    say(f"Misfit: {summary['misfit_percent']:.3g}%")
    say(f"On coefficients between the training ones: {summary['misfit_between_percent']:.3g}%")
    return summary


def draw_regularizer(learned, targets, reference, label):
    """The learned function of one unknown beside `reference`, which gives value and derivative."""
    low, high = min(targets), max(targets)
    u = np.linspace(low - 0.3 * (high - low), high + 0.3 * (high - low), 101)
    points = [learned.at(np.array([value])) for value in u]
    ours = np.array([[point.value, point.gradient[0]] for point in points]).T
    theirs = reference(u)
    # Only the derivative moves a minimiser, so a regularizer is defined up to a constant.
    ours[0] += theirs[0][50] - ours[0][50]
    figure, both = panels(1, 2)
    titles = ("regularizer, up to a constant", "its derivative")
    for axes, learned_curve, curve, title in zip(both, ours, theirs, titles, strict=True):
        axes.axvspan(low, high, color="0.92", label="training range")
        axes.plot(u, learned_curve, label="learned")
        axes.plot(u, curve, "--", label=label)
        axes.set(xlabel="u", title=title)
    both[0].legend()
    return figure
