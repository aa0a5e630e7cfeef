"""`learnreg check` and `learnreg mesh`: look at a study or a mesh, and change nothing."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from learnreg_fem._types import PathLike
from learnreg_fem.learning.verification import Verification, verify
from learnreg_fem.mesh import describe_mesh, read_mesh
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.dataset import read_dataset
from learnreg_fem.study.spreading import Progress, silent, spread


@dataclass(frozen=True)
class StudyCheck:
    """The samples by role, the scales found from them, and the test of the derivatives."""

    samples: dict[str, list[str]]
    noise: dict[str, float]
    initial: dict[str, float]
    verification: Verification


def check_study(study: PathLike, *, group_size: int = 1, progress: Progress = silent) -> StudyCheck:
    """Read the study and every sample, and `verify` the model on the first training sample.

    Raises one `InputError` that lists the mistakes. Call it on every rank.
    """
    dataset = read_dataset(Problem.read(study, group_size, needs_samples=True), progress)
    problem = dataset.problem
    (verification,) = spread(
        problem.domain.comm,
        lambda folder: verify(dataset.task(folder), problem.space),
        dataset.folders["training"][:1],
        "Testing derivatives",
        progress,
    )
    samples = {role: list(map(dataset.name, folders)) for role, folders in dataset.folders.items()}
    return StudyCheck(samples, dataset.noise, problem.initial, verification)


def describe_mesh_file(path: PathLike) -> dict[str, Any]:
    """The `dimension`, `cells`, `measure` and `groups` of a mesh as loaded on all ranks."""
    return describe_mesh(read_mesh(path, MPI.COMM_WORLD))
