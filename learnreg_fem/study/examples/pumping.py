"""Drawdown curves: three pumping tests in a sandy aquifer with a lens of gravel."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.study.simulation import simulate_one
from learnreg_fem.study.spreading import Progress

SAMPLE = "site"

_WELLS = np.array([[-20, 10], [-6, 3], [-3, -15], [7, 2], [20, 10], [24, -18]], dtype=float)


def write(study: Path, progress: Progress) -> None:
    """The observation wells and their curves."""
    names = np.array([f"P{number}" for number in range(1, len(_WELLS) + 1)])
    wells = {"well": names, "x": _WELLS[:, 0], "y": _WELLS[:, 1]}
    on_root(MPI.COMM_WORLD, lambda: write_csv(study.with_name("wells.csv"), wells))
    simulate_one(study, study.with_name(SAMPLE), {"conductivity": _conductivity, "storage": 0.03})


def _conductivity(x: Array) -> Array:
    along, across = (x[0] + x[1]) / np.sqrt(2), (x[1] - x[0]) / np.sqrt(2)
    return 0.002 * 6 ** np.exp(-((along / 25) ** 2) - ((across - 6) / 9) ** 2)
