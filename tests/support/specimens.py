"""Made-up results on real meshes, for the pages: no PDE is solved."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from studies import write_study

import learnreg_fem as lr
from learnreg_fem._parallel import on_root
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.reports.record import Answer, Measured, Specimen

NOISE = 0.01


def problem_on(folder, text="", domain=None, model='model.kind = "conductivity"'):
    """A study on the plate, or on another domain, partitioned over all ranks."""
    world = MPI.COMM_WORLD
    text = f'mesh.file = "plate.msh"\n{model}\n{text}\n'
    if "model.load" not in text:
        text += 'model.load = [{ name = "a", dirichlet.boundary = 0 }]'
    problem = Problem.read(on_root(world, lambda: write_study(folder, text)), world.size)
    return replace(problem, domain=domain) if domain else problem


def box(dimension, cells, size=1.0, corner=0.0):
    x = (domain := lr.unit_domain(dimension, cells, MPI.COMM_WORLD)).mesh.geometry.x
    x[:, :dimension] = corner + size * x[:, :dimension]
    return domain


def waves(problem, phase=0.0, count=1):
    """Unknowns that vary smoothly about the initial value."""
    space = problem.space
    if not space.is_field:
        return space.start + np.sin(np.arange(space.size) + 1 + phase)
    low, high = problem.domain.bounding_box
    x = (space.points - low) / (high - low).max()
    m = np.sin(count * x @ [7, 3, 2][: len(low)] + phase) * np.cos(5 * count * x[:, -1] + phase)
    return space.start + np.tile(m, len(space.names))


def readings(points, columns=("a", "b"), **more):
    """Noisy readings at `points`, and the exact ones."""
    x = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    exact = np.array([np.cos(3 * x.sum(axis=1) + k) for k in range(len(columns))])
    noisy = exact + NOISE * np.random.default_rng(0).normal(size=exact.shape)
    return Measured(columns, noisy, NOISE, "stated in the study", points=points, **more), exact


def scattered(problem, count, share=0.9):
    low, high = problem.domain.bounding_box
    offsets = np.random.default_rng(1).uniform(-share / 2, share / 2, (count, len(low)))
    return (low + high) / 2 + offsets * (high - low)


def specimen_of(problem, measured=None, predicted=None, **more):
    """A result with an interval and draws, whose readings are fitted to their noise."""
    if measured is None:
        measured, predicted = readings(scattered(problem, 30))
    m, width = waves(problem), 0.5 + 0.3 * (waves(problem, 1) - problem.space.start)
    draws = [m + 0.4 * (waves(problem, k, 3) - problem.space.start) for k in range(4)]
    answer = Answer("matern", m, predicted, (m - width, m + width), draws, settings={"range": 0.25})
    fields = {"name": "site", "loads": [], "reason": "The study has no examples."} | more
    return Specimen(problem=problem, measured=measured, **{"answer": answer} | fields)
