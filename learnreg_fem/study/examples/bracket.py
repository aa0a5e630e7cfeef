"""Known specimens: an L-shaped bracket, with 12 samples to train on and 2 to test."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.simulation import simulate_samples
from learnreg_fem.study.spreading import Progress

SAMPLE = "test/001"


def write(study: Path, progress: Progress) -> None:
    """The mesh and the samples."""
    mesh = study.with_name("bracket.msh")
    on_root(MPI.COMM_WORLD, lambda: write_bytes(mesh, _bracket(24).encode()))
    for name, count in (("train", 12), ("test", 2)):
        simulate_samples(study, study.with_name(name), count, progress=progress)


def _bracket(cells: int) -> str:
    """The unit square less its upper right quarter, in Gmsh's format 2.2."""
    nodes: dict[tuple[int, int], int] = {}
    triangles = [
        [nodes.setdefault(corner, len(nodes) + 1) for corner in ((i, j), side, (i + 1, j + 1))]
        for i, j in np.ndindex(cells, cells)
        if min(i, j) < cells // 2
        for side in ((i + 1, j), (i, j + 1))
    ]
    sections = {
        "PhysicalNames": ['2 1 "bracket"'],
        "Nodes": [f"{number} {i / cells} {j / cells} 0" for (i, j), number in nodes.items()],
        "Elements": [f"{n} 2 2 1 1 {a} {b} {c}" for n, (a, b, c) in enumerate(triangles, 1)],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join(lines) + "\n"
