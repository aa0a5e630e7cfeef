"""A welded plate under image correlation: rigid motion, failed subsets, and no examples."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import refine
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments.motion import Motion
from learnreg_fem.study.spreading import Progress

SAMPLE = "plate"
PARENT, WELD = 210e3, 140e3


def modulus(x: Array) -> Array:
    """A weld 10 mm wide, a little askew and off the middle."""
    distance = abs(x[0] - 44 - 0.15 * (x[1] - 20))
    return WELD + (PARENT - WELD) * (1 + np.tanh(2 * (distance - 5))) / 2


def export(
    fine: Problem, truth: object, noise: float, rng: np.random.Generator
) -> dict[str, Array]:
    """The table of a correlation program, with a subset every 1.5 mm."""
    x = np.mgrid[1.75:79:1.5, 2:38.5:1.5].reshape(2, -1)
    strained = fine.predict(fine.observation_at(x.T), truth, fine.loads)
    cos, sin = np.cos(np.radians(0.2)), np.sin(np.radians(0.2))
    motion = Motion(
        np.array([[cos, -sin], [sin, cos]]), np.zeros((2, 1)), np.array([[0.3], [-0.1]])
    )
    seen = motion.added(x, strained) + noise * rng.normal(size=x.shape)
    # Some subsets fail at random, and a patch where the paint has flaked.
    failed = (rng.uniform(size=x.shape[1]) < 0.03) | (np.hypot(x[0] - 20, x[1] - 28) < 3)
    u, v = np.where(failed, 0, seen).round(7)
    sigma = np.where(failed, -1, rng.uniform(0.005, 0.02, len(failed)).round(4))
    return {"x": x[0], "y": x[1], "u": u, "v": v, "sigma": sigma}


def write(study: Path, progress: Progress) -> None:
    """The readings, from a mesh four times as fine, and the true modulus."""
    problem, folder = Problem.read(study, 1), study.with_name(SAMPLE)

    def simulate() -> None:
        fine = replace(problem, domain=refine(refine(problem.domain)))
        write_csv(folder / "measured.csv", export(fine, modulus, 1e-4, np.random.default_rng(0)))
        x = problem.coefficient_sites.points.T
        write_csv(folder / "truth.csv", {"x": x[0], "y": x[1], "coefficient": modulus(x)})

    on_root(MPI.COMM_WORLD, simulate)
