"""A tank with a plastic bar and a metal rod, as an instrument with the usual flaws records it."""

import tomllib
from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import Electrodes, disc
from learnreg_fem.models import ElectrodeModel, ElectrodeObservation
from learnreg_fem.models.tank.protocol import pairs
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.spreading import Progress

SAMPLE = "site"


def write(study: Path, progress: Progress) -> None:
    """The reference, and the sample with its truth."""
    on_root(MPI.COMM_WORLD, lambda: _record(study))


def _objects(x: Array) -> Array:
    bar = (abs(x[0] + 0.05) < 0.02) & (abs(x[1] - 0.02) < 0.045)
    rod = np.hypot(x[0] - 0.055, x[1] + 0.04) < 0.03
    return np.select([bar, rod], [0.05, 20], 1.0)


def _record(study: Path) -> None:
    mesh, rng = tomllib.loads(study.read_text("utf-8"))["mesh"], np.random.default_rng(0)
    rim = Electrodes(**mesh["electrodes"])
    space = CoefficientSpace(disc(mesh["radius"], electrodes=rim, size=0.004))
    model = ElectrodeModel(space, rim.names, rng.uniform(2e-4, 2e-3, rim.count))
    adjacent = pairs(rim.count)
    observation, loads = ElectrodeObservation(model, adjacent), model.loads(adjacent)
    undriven = abs(adjacent) @ abs(adjacent.T) == 0
    gains = 70 * (1 + 0.01 * rng.normal(size=rim.count))
    truth = space.physical(space.unknowns(_objects))
    # The water has warmed by the second recording.
    for name, conductivity in (("water.csv", 1.0), (f"{SAMPLE}/measured.csv", 1.03 * truth)):
        voltages = gains * observation.predict(conductivity, loads)
        voltages += 0.003 * rng.normal(size=voltages.shape)
        rows = voltages[undriven].reshape(rim.count, -1)
        lines = (",".join(f"{voltage:.5f}" for voltage in row) + "\n" for row in rows)
        write_bytes(study.parent / name, "".join(lines).encode())
    x, y = space.points.T
    write_csv(study.parent / SAMPLE / "truth.csv", {"x": x, "y": y, "coefficient": truth})
