"""`learnreg check` and `learnreg mesh`: look at a study or a mesh, and change nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import PathLike
from learnreg_fem.formats.toml import read_toml
from learnreg_fem.inversion.tasks import Task
from learnreg_fem.learning.verification import Verification, verify
from learnreg_fem.mesh import describe_mesh, read_mesh
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.study.file.conflicts import look_up
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.regularizers import needs_training, untrained
from learnreg_fem.study.reports.raster import check_raster
from learnreg_fem.study.samples.dataset import read_dataset
from learnreg_fem.study.samples.readings import headings
from learnreg_fem.study.samples.sample import read_sample
from learnreg_fem.study.sources import read_source, try_source
from learnreg_fem.study.spreading import Progress, silent, spread


@dataclass(frozen=True)
class StudyCheck:
    """The samples by role, the noise and the start where they are known, and the derivatives' test.

    `source` says what the `regularizer`, a kind, is trained on, or is None if it is fitted to each
    sample.
    """

    samples: dict[str, list[str]]
    noise: dict[str, float]
    initial: dict[str, float]
    verification: Verification
    regularizer: str = ""
    source: str | None = None


def check_study(
    study: PathLike,
    samples: Sequence[PathLike] = (),
    *,
    group_size: int = 1,
    progress: Progress = silent,
) -> StudyCheck:
    """Read the study, its examples, its own samples and those given, and `verify` the model.

    Raises one `InputError` that lists the mistakes. Call it on every rank.
    """
    folders = [Path(each) for each in ([samples] if isinstance(samples, str | Path) else samples)]
    # Told to need samples, a study lists a pattern without any among its other mistakes.
    raw = on_root(MPI.COMM_WORLD, lambda: read_toml(Path(study)))
    has_samples = look_up(raw, "data", "train") is not None
    problem = Problem.read(study, group_size, needs_samples=has_samples, samples=folders)
    settings, source, roles = problem.settings, None, {}
    noise = (
        dict.fromkeys(headings(problem), stated) if (stated := settings.observation.noise) else {}
    )
    first: Callable[[], Task] | None = None
    with together(MPI.COMM_WORLD):
        check_raster(problem)
    if settings.learns_from == "samples":
        dataset = read_dataset(problem, progress)
        problem, noise, first = dataset.problem, dataset.noise, dataset.tasks("training")[0]
        roles = {role: list(map(dataset.name, each)) for role, each in dataset.folders.items()}
        source = "the training samples"
    elif needs_training(problem):
        examples = read_source(problem)
        problem, source = examples.problem, examples.description
        try_source(examples, untrained(problem))
    untrained(problem)
    problem.build()

    def look(folder: Path) -> None:
        read_sample(problem, folder, needs_truth=False).misfit()

    def test(_: None) -> Verification:
        return verify(first() if first else _trial(problem, folders), problem.space)

    if folders:
        spread(problem.domain.comm, look, folders, "Reading samples", progress)
        roles["new"] = list(map(str, folders))
    (verification,) = spread(problem.domain.comm, test, [None], "Testing derivatives", progress)
    initial = problem.initial if problem.knows_initial else {}
    return StudyCheck(roles, noise, initial, verification, settings.regularizer_kind, source)


def describe_mesh_file(path: PathLike) -> dict[str, Any]:
    """The `dimension`, `cells`, `measure` and `groups` of a mesh as loaded on all ranks."""
    return describe_mesh(read_mesh(path, MPI.COMM_WORLD))


def _trial(problem: Problem, folders: Sequence[Path]) -> Task:
    """Readings that the model can explain from where it starts, at a sample's sensors if any.

    Real ones may be orders of magnitude from a start that is only a guess.
    """
    observation, loads = problem.observation, problem.loads
    if folders:
        sample = read_sample(problem, folders[0], needs_truth=False)
        observation, loads = sample.readings.observation, sample.loads
    truth = {n: np.clip(1.2 * u or 0.2, *problem.bounds(n)) for n, u in problem.initial.items()}
    readings = observation.predict(truth, loads)
    size = np.nanmax(np.abs(observation.gather(readings))) or 1.0
    return Task(Misfit(observation, loads, readings, sigma=0.01 * size), truth)
