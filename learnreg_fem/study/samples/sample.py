"""A sample: a folder with readings, perhaps a truth, and perhaps loads of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import Mistakes, placing
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.formats.tables import find_file, find_table
from learnreg_fem.formats.text import fold
from learnreg_fem.formats.toml import read_toml
from learnreg_fem.misfit.known import Known
from learnreg_fem.misfit.misfit import Misfit
from learnreg_fem.study.file.conflicts import load_conflicts
from learnreg_fem.study.file.fingerprint import digest
from learnreg_fem.study.file.keys import Context
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.file.schema import LoadSection, SampleSettings
from learnreg_fem.study.file.settings import validate
from learnreg_fem.study.file.values import files_in
from learnreg_fem.study.samples.coefficients import read_truth
from learnreg_fem.study.samples.instruments import Instrument, Recording, instrument_for
from learnreg_fem.study.samples.known import read_known


@dataclass(frozen=True)
class Sample(Recording):
    """`truth` is this rank's part, by name. `digest` changes with anything that the `files` say."""

    instrument: Instrument
    folder: Path
    truth: dict[str, Array] | None
    files: list[Path]
    digest: str

    @property
    def problem(self) -> Problem:
        """The study."""
        return self.instrument.problem

    @property
    def knows_noise(self) -> bool:
        """Whether `misfit()` weighs by true standard deviations, or they lack a factor."""
        return self.instrument.knows_noise(self)

    def sigma(self, noise: Mapping[str, float] | None = None) -> Array:
        """The standard deviations that `misfit` weighs by, laid out like `readings.values`."""
        return self.instrument.sigma(self, noise)

    def misfit(self, noise: Mapping[str, float] | None = None) -> Misfit:
        """`noise` is each column's standard deviation, where the sample gives none."""
        with placing(str(self.folder)):
            return Misfit(**self.instrument.arguments(self, noise))

    def fitted(self, misfit: Misfit, m: Array) -> Array:
        """What the unknowns `m` give, laid out like `readings.values`."""
        fitted = self.readings.observation.gather(misfit.predicted(m))
        fitted = fitted.reshape(self.readings.values.shape)
        return fitted if self.reference is None else fitted + 0 * self.reference

    def predicted(self, misfit: Misfit, m: Array) -> dict[str, Array]:
        """The columns of `predicted.csv`: the measured table's rows; NaN outside the mesh."""
        values = self.instrument.at_rows(self, self.fitted(misfit, m), m)
        return self.instrument.predicted(self.readings.table, values)


def read_sample(problem: Problem, folder: Path, *, needs_truth: bool) -> Sample:
    """Read a folder, and list the mistakes of all its files. Collective over the mesh's ranks."""
    if not folder.is_dir():
        what = "is a file" if folder.exists() else "does not exist"
        raise InputError(f"The sample {folder} {what}. Give a folder that holds measured.csv.")
    instrument = instrument_for(problem)
    mistakes, reference, truth, tables = Mistakes(), None, None, []
    with mistakes.noting():
        own_loads = find_file(folder, ["sample.toml"])
        loads, sections = _loads(problem, own_loads) if own_loads else (problem.loads, [])
    with mistakes.noting():
        measured = instrument.find(folder, "measured") or require_table(folder, "measured")
        readings = instrument.read(measured)
        tables.append(readings.table)
        if path := instrument.find(folder, "reference") or problem.settings.data.reference:
            other = instrument.read(path)
            if other.observation is not readings.observation:
                raise InputError(f"{path} must list the same points as {readings.table.path}.")
            reference = other.values
            tables.append(other.table)
    with mistakes.noting():
        if path := require_table(folder, "truth") if needs_truth else find_table(folder, "truth"):
            values, table = read_truth(problem, path)
            truth = problem.own_part(values)
            tables.append(table)
    with mistakes.noting():
        known: list[Known] = []
        if path := find_table(folder, "known"):
            known, table = read_known(problem, path)
            tables.append(table)
    mistakes.raise_any()
    with placing(str(folder)):
        recording = instrument.checked(Recording(loads, readings, reference, known))
    return Sample(
        **vars(recording),
        instrument=instrument,
        folder=folder,
        truth=truth,
        files=[*(table.path for table in tables), *files_in([own_loads, *sections])],
        digest=digest([sections, tables]),
    )


def require_table(folder: Path, stem: str) -> Path:
    """The one table called `stem`, in any format and letter case, which must exist."""
    if (path := find_table(folder, stem)) is None:
        names = sorted(path.name for path in folder.iterdir())
        raise InputError(
            f"{folder} has no {stem}.csv, .xlsx, .npz, .vtu or .xdmf. It holds: "
            f"{', '.join(names[:8]) or 'nothing'}. Add the file, or rename one."
        )
    return path


def _loads(problem: Problem, path: Path) -> tuple[list[Load], list[LoadSection]]:
    """The study's loads, less those that a `sample.toml` replaces, and that file's entries."""
    raw, names = read_toml(path), {fold(load.name): load.name for load in problem.loads}
    conflicts = load_conflicts(raw, electrodes=problem.settings.model.kind == "electrodes")
    mistakes = Mistakes(f"{path}: {conflict}" for conflict in conflicts)
    with mistakes.noting():
        context = Context(path.parent, problem.domain)
        sections = validate(SampleSettings, raw, path, context).model.load
        mistakes.extend(
            f"{path}: model.load[{number}].name: The study has no load {load.name!r}. "
            f"{suggest(load.name, names.values())}"
            for number, load in enumerate(sections, 1)
            if fold(load.name) not in names
        )
    mistakes.raise_any()
    own = {fold(load.name): load for load in problem.make_loads(sections, path)}
    return [own.get(fold(load.name), load) for load in problem.loads], sections
