"""A sample: a folder with readings, perhaps a truth, and perhaps loads of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import Mistakes, placing
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.formats.tables import READERS
from learnreg_fem.formats.text import AXES, fold
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.study.file.conflicts import load_conflicts
from learnreg_fem.study.file.fingerprint import digest
from learnreg_fem.study.file.keys import Context
from learnreg_fem.study.file.problem import Problem, in_3d
from learnreg_fem.study.file.schema import LoadSection, SampleSettings
from learnreg_fem.study.file.settings import read_toml, validate
from learnreg_fem.study.samples.coefficients import read_truth
from learnreg_fem.study.samples.readings import Readings, headings, read_readings


@dataclass(frozen=True)
class Sample:
    """`truth` is this rank's part, by name. `digest` changes with anything that the folder says."""

    problem: Problem
    folder: Path
    loads: list[Load]
    readings: Readings
    reference: Array | None
    truth: dict[str, Array] | None
    digest: str

    def misfit(self, noise: Mapping[str, float]) -> Misfit:
        """`noise` is each column's standard deviation, where the sample gives none."""
        readings = self.readings
        usual = np.array([[noise[name]] for name in headings(self.problem)])
        sigma = readings.own_part(np.where(np.isnan(readings.sigma), usual, readings.sigma))
        values = readings.own_part(readings.values)
        reference = None if self.reference is None else readings.own_part(self.reference)
        drift = [values if reference is None else reference]
        with placing(str(self.folder)):
            return Misfit(
                readings.observation,
                self.loads,
                values,
                sigma=sigma,
                reference=reference,
                nuisance=drift if self.problem.settings.observation.drift else (),
            )

    def fitted(self, misfit: Misfit, m: Array) -> Array:
        """What the unknowns `m` give, laid out like `readings.values`."""
        fitted = self.readings.observation.gather(misfit.predicted(m))
        fitted = fitted.reshape(self.readings.values.shape)
        return fitted if self.reference is None else fitted + 0 * self.reference

    def predicted(self, misfit: Misfit, m: Array) -> dict[str, Array]:
        """The columns of `predicted.csv`: the measured table's rows; NaN outside the mesh."""
        problem, table, observation = self.problem, self.readings.table, self.readings.observation
        names, fitted = headings(problem), self.fitted(misfit, m)
        if "reading" in table:
            index = table["reading"].astype(int)
            return {"reading": index} | dict(zip(names, fitted[:, index], strict=True))
        coefficient, points = problem.space.physical(m), problem.extent.positions(table)
        inside = ~problem.extent.outside(points)
        values = np.full((len(names), len(points)), np.nan)
        sensors = problem.observation_at(points[inside])
        values[:, inside] = problem.predict(sensors, coefficient, self.loads)
        if self.reference is not None or problem.settings.observation.drift:
            # Their share is known only where the misfit looks.
            share = fitted - problem.predict(observation, coefficient, self.loads)
            sites = in_3d(observation.gather(observation.points.T).T)
            values += share[:, KDTree(sites).query(points)[1]]
        columns = table.columns | dict(zip(names, values, strict=True))
        return {name: column for name, column in columns.items() if name in (*AXES, *names)}


def read_sample(problem: Problem, folder: Path, *, needs_truth: bool) -> Sample:
    """Read a folder, and list the mistakes of all its files. Collective over the mesh's ranks."""
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"The sample {folder} {what}. Give a folder that holds measured.csv.")
    mistakes, reference, truth, tables = Mistakes(), None, None, []
    with mistakes.noting():
        loads, sections = _loads(problem, folder)
    with mistakes.noting():
        readings = read_readings(problem, require_table(folder, "measured"))
        tables.append(readings.table)
        if path := find_table(folder, "reference") or problem.settings.data.reference:
            other = read_readings(problem, path)
            if not np.array_equal(other.observation.points, readings.observation.points):
                raise InputError(f"{path} must list the same points as {readings.table.path}.")
            reference = other.values
            tables.append(other.table)
    with mistakes.noting():
        if path := require_table(folder, "truth") if needs_truth else find_table(folder, "truth"):
            values, table = read_truth(problem, path)
            truth = problem.own_part(values)
            tables.append(table)
    mistakes.raise_any()
    return Sample(problem, folder, loads, readings, reference, truth, digest([sections, tables]))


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


def _loads(problem: Problem, folder: Path) -> tuple[list[Load], list[LoadSection]]:
    """The study's loads, less those that `sample.toml` replaces, and that file's entries."""
    if (path := _find(folder, ["sample.toml"])) is None:
        return problem.loads, []
    raw, names = read_toml(path), {fold(load.name): load.name for load in problem.loads}
    conflicts = load_conflicts(raw, electrodes=problem.settings.model.kind == "electrodes")
    mistakes = Mistakes(f"{path}: {conflict}" for conflict in conflicts)
    with mistakes.noting():
        sections = validate(SampleSettings, raw, path, Context(folder, problem.domain)).model.load
        mistakes.extend(
            f"{path}: model.load[{number}].name: The study has no load {load.name!r}. "
            f"{suggest(load.name, names.values())}"
            for number, load in enumerate(sections, 1)
            if fold(load.name) not in names
        )
    mistakes.raise_any()
    own = {fold(load.name): load for load in problem.make_loads(sections, path)}
    return [own.get(fold(load.name), load) for load in problem.loads], sections
