"""A sample: a folder with readings, perhaps a truth, and perhaps loads of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.misfit import Misfit
from learnreg_fem.study.coefficients import read_truth
from learnreg_fem.study.fingerprint import digest
from learnreg_fem.study.keys import Context
from learnreg_fem.study.mistakes import Mistakes, placing
from learnreg_fem.study.problem import Problem
from learnreg_fem.study.readings import Readings, headings, read_readings
from learnreg_fem.study.schema import LoadSection, SampleSettings
from learnreg_fem.study.settings import read_toml, validate
from learnreg_fem.study.tables import READERS
from learnreg_fem.study.text import fold


@dataclass(frozen=True)
class Sample:
    """`truth` is this rank's part, by name. `digest` changes with anything that the folder says."""

    problem: Problem
    folder: Path
    loads: list[Load]
    readings: Readings
    truth: dict[str, Array] | None
    digest: str

    def misfit(self, noise: Mapping[str, float]) -> Misfit:
        """`noise` is each column's standard deviation, where the sample gives none."""
        readings, observation = self.readings, self.readings.observation
        usual = np.array([[noise[name]] for name in headings(self.problem)])
        sigma = np.where(np.isnan(readings.sigma), usual, readings.sigma)
        shape = (len(self.loads), *observation.shape)
        values, sigma = (observation.scatter(a).reshape(shape) for a in (readings.values, sigma))
        with placing(str(self.folder)):
            return Misfit(observation, self.loads, values, sigma=sigma)


def read_sample(problem: Problem, folder: Path, *, needs_truth: bool) -> Sample:
    """Read a folder, and list the mistakes of all its files. Collective over the mesh's ranks."""
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"The sample {folder} {what}. Give a folder that holds measured.csv.")
    mistakes, truth, tables = Mistakes(), None, []
    with mistakes.noting():
        own = _own_loads(problem, folder)
        loads = [problem.load(own[n.name]) if n.name in own else n for n in problem.loads]
    with mistakes.noting():
        readings = read_readings(problem, require_table(folder, "measured"))
        tables.append(readings.table)
    with mistakes.noting():
        if path := require_table(folder, "truth") if needs_truth else find_table(folder, "truth"):
            values, table = read_truth(problem, path)
            truth = problem.own_part(values)
            tables.append(table)
    mistakes.raise_any()
    return Sample(problem, folder, loads, readings, truth, digest([own, tables]))


def find_table(folder: Path, stem: str) -> Path | None:
    """The one table called `stem`, in any format and letter case."""
    return _find(folder, [stem + suffix for suffix in READERS])


def require_table(folder: Path, stem: str) -> Path:
    """Like `find_table`, where the table must exist."""
    if (path := find_table(folder, stem)) is None:
        names = sorted(path.name for path in folder.iterdir())
        raise InputError(
            f"{folder} has no {stem}.csv, .xlsx, .npz, .vtu or .xdmf. It holds: "
            f"{', '.join(names[:8]) or 'nothing'}. Add the file, or rename one."
        )
    return path


def _find(folder: Path, names: list[str]) -> Path | None:
    try:
        found = sorted(path for path in folder.iterdir() if fold(path.name) in names)
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one.")
    return found[0] if found else None


def _own_loads(problem: Problem, folder: Path) -> dict[str, LoadSection]:
    """The loads of `sample.toml`, by their names in the study."""
    if (path := _find(folder, ["sample.toml"])) is None:
        return {}
    settings = validate(SampleSettings, read_toml(path), path, Context(folder, problem.domain))
    names = {fold(load.name): load.name for load in problem.settings.model.load}
    Mistakes(
        f"{path}: model.load[{number}].name: The study has no load {load.name!r}. "
        f"{suggest(load.name, names.values())}"
        for number, load in enumerate(settings.model.load, 1)
        if fold(load.name) not in names
    ).raise_any()
    return {names[fold(load.name)]: load for load in settings.model.load}
