"""`learnreg example`: small complete studies.

A kind is a study file here, `KIND.toml`, and a module of the same name. The module's
`write(study, progress)`, called on every rank, puts all else that the study needs beside it, and
its `SAMPLE` names a folder to reconstruct.
"""

from importlib import import_module
from importlib.resources import files
from pathlib import Path

from mpi4py import MPI

from learnreg_fem._errors import require_choice
from learnreg_fem._parallel import on_root
from learnreg_fem._types import PathLike
from learnreg_fem.study.outputs import claim, staging, write_bytes
from learnreg_fem.study.spreading import Progress, silent

DEFAULT = "bracket"


def write_example(
    folder: PathLike,
    *,
    kind: str = DEFAULT,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write a study of this `kind` with simulated samples, and return the study's path."""
    folder, world = Path(folder), MPI.COMM_WORLD
    names = sorted(file.name for file in files(__name__).iterdir())
    require_choice("kind of example", kind, [n[:-5] for n in names if n.endswith(".toml")])
    on_root(world, lambda: claim(folder, ["study.toml"], overwrite=overwrite))
    with staging(folder, world) as stage:
        text = (files(__name__) / f"{kind}.toml").read_bytes()
        on_root(world, lambda: write_bytes(stage / "study.toml", text))
        import_module(f"{__name__}.{kind}").write(stage / "study.toml", progress)
        on_root(
            world, lambda: claim(folder, [p.name for p in stage.iterdir()], overwrite=overwrite)
        )
    return folder / "study.toml"


def next_commands(study: Path, kind: str) -> list[list[str | Path]]:
    """The arguments of the commands that a user runs on an example."""
    sample = study.parent / import_module(f"{__name__}.{kind}").SAMPLE
    run, found = study.with_name("run"), study.with_name("found")
    if kind != DEFAULT:
        return [["reconstruct", study, sample, "--out", found]]
    return [
        ["train", study, "--out", run],
        ["reconstruct", study, sample, "--regularizer", run / "regularizer.npz", "--out", found],
    ]
