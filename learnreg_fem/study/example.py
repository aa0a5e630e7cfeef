"""`learnreg example`: a small complete study."""

from importlib.resources import files
from pathlib import Path

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import PathLike
from learnreg_fem.study.outputs import claim, write_bytes
from learnreg_fem.study.simulation import simulate_samples
from learnreg_fem.study.spreading import Progress, silent


def write_example(
    folder: PathLike, *, overwrite: bool = False, progress: Progress = silent
) -> Path:
    """Write a mesh, a study, 12 samples in `train` and 2 in `test`. Return the study's path."""
    folder = Path(folder)
    study = folder / "study.toml"

    def write() -> None:
        claim(folder, ["study.toml", "bracket.msh", "train", "test"], overwrite=overwrite)
        write_bytes(folder / "bracket.msh", _bracket(24).encode())
        write_bytes(study, (files(__package__) / "example.toml").read_bytes())

    on_root(MPI.COMM_WORLD, write)
    for name, count in (("train", 12), ("test", 2)):
        simulate_samples(study, folder / name, count, overwrite=overwrite, progress=progress)
    return study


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
