"""`learnreg simulate`: samples from random or given truths, solved on a finer mesh, with noise."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import on_root, together
from learnreg_fem._types import Array, PathLike
from learnreg_fem.fem.space import Values
from learnreg_fem.formats.tables import write_csv
from learnreg_fem.mesh import describe_mesh, refine
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import claim, staging, write_json
from learnreg_fem.study.samples import coefficients, phantoms
from learnreg_fem.study.samples.instruments import instrument_for
from learnreg_fem.study.samples.sample import require_table
from learnreg_fem.study.sources import Source, read_source
from learnreg_fem.study.spreading import Progress, silent, spread

NOTE = "simulated.json"


def simulate_samples(
    study: PathLike,
    out: PathLike,
    count: int | None = None,
    *,
    truths: Sequence[PathLike] = (),
    seed: int | None = None,
    overwrite: bool = False,
    group_size: int = 1,
    progress: Progress = silent,
) -> list[Path]:
    """Write `count` sample folders into `out`, and return them.

    `truths` are tables or sample folders, used in turn; without them the truths are random.
    The default `seed` comes from the name of `out`, so that "train" and "test" differ.
    """
    out, count = Path(out), len(truths) if count is None else count
    if not 0 < count <= 10**6 or (seed or 0) < 0:
        raise InputError("Give a --count from 1 to a million or a --truth, and no negative --seed.")
    seed = zlib.crc32(out.resolve().name.encode(errors="replace")) if seed is None else seed
    names = [f"{number:03}" for number in range(1, count + 1)]
    on_root(MPI.COMM_WORLD, lambda: claim(out, names, overwrite=overwrite))
    simulator = Simulator.read(study, group_size)
    group = simulator.coarse.domain.comm
    # A mistake in the last truth should not wait for all the others' solves.
    spread(group, lambda path: simulator.read_truth(Path(path)) and None, truths)

    def write(index: int) -> None:
        rng = np.random.default_rng([seed, index])
        given = Path(truths[index % len(truths)]) if truths else None
        with warnings.catch_warnings(action="ignore"):
            truth = simulator.read_truth(given) if given else simulator.draw_truth(rng)
        simulator.write(stage / names[index], truth, rng)

    outdated = [f"{name}/reference.csv" for name in names]
    with staging(out, MPI.COMM_WORLD, outdated) as stage:
        spread(group, write, range(count), "Simulating", progress)
    return [out / name for name in names]


def simulate_one(study: Path, folder: Path, truth: Values, seed: int = 0) -> None:
    """Write the sample of a `truth`, given as to `CoefficientSpace.unknowns`. Collective."""
    simulator, rng = Simulator.read(study, 1), np.random.default_rng(seed)
    on_root(MPI.COMM_WORLD, lambda: simulator.write(folder, simulator.evaluate(truth), rng))


class Simulator:
    """The study on its own mesh, for the files, and on a finer one, for the solves.

    A truth is a list of the physical values on both, each whole on every rank.
    """

    @classmethod
    def read(cls, study: PathLike, group_size: int) -> Self:
        """Call it on every rank."""
        problem = Problem.read(study, group_size)
        settings, source = problem.settings, None
        is_usual = "truth" not in settings.simulate.model_fields_set
        if settings.learns_from == "examples":
            source = read_source(problem)
            problem = source.problem
        problem.build()
        with together(MPI.COMM_WORLD):
            return cls(
                problem, source if is_usual or settings.simulate.truth == "examples" else None
            )

    def __init__(self, problem: Problem, source: Source | None = None) -> None:
        """Random truths are like the examples of `source`, if there is one."""
        self.source = source
        self.coarse, self.settings, domain = problem, problem.settings.simulate, problem.domain
        self.length = describe_mesh(domain)["measure"] ** (1 / domain.dimension)
        for _ in range(self.settings.refine):
            domain = refine(domain)
        self.fine = replace(problem, domain=domain)
        self.fine.build()
        self.instrument = instrument_for(problem)
        self.keys, self.observation = self.instrument.layout(self.fine)

    def write(self, folder: Path, truth: list[Array], rng: np.random.Generator) -> None:
        """Write a sample's tables."""
        problem = self.coarse
        tables = {"truth": coefficients.as_columns(problem, truth[0])}
        tables["measured"] = self.measure(self.fine.own_part(truth[1]), rng)
        if self.settings.reference or problem.settings.data.reference:
            tables["reference"] = self.measure(problem.initial, rng)
        for stem, columns in tables.items():
            on_root(problem.domain.comm, partial(write_csv, folder / f"{stem}.csv", columns))
        # It lets a report say that these readings were not measured.
        note = {"refine": self.settings.refine}
        on_root(problem.domain.comm, partial(write_json, folder / NOTE, note))

    def evaluate(self, truth: Values) -> list[Array]:
        """Numbers or functions of the coordinates, on both meshes."""
        return [
            space.gather(space.physical(space.unknowns(truth)).ravel()).reshape(
                len(space.names), -1
            )
            for space in (self.coarse.space, self.fine.space)
        ]

    def draw_truth(self, rng: np.random.Generator) -> list[Array]:
        """A random truth on both meshes."""
        if self.source:
            return self.evaluate(self.source.truth(rng))
        problem, names = self.coarse, self.coarse.names
        if problem.space.is_field:
            sites = [each.coefficient_sites.points for each in (problem, self.fine)]
            places = sites[0][:, : len(problem.extent.axes)]
            draw = phantoms.inclusions if self.settings.truth == "inclusions" else phantoms.smooth
            shapes = [draw(rng, places, self.length) for _ in names]
            both = [np.array([shape(points) for shape in shapes]) for points in sites]
        else:
            both = [rng.uniform(-1, 1, (len(names), len(problem.space.regions) or 1))] * 2
        background = np.array([[problem.initial[name]] for name in names])
        lower, upper = np.array([problem.bounds(name) for name in names]).T[..., None]
        return [
            np.where(background, background * self.settings.contrast**levels, levels).clip(
                lower, upper
            )
            for levels in both
        ]

    def read_truth(self, path: Path) -> list[Array]:
        """A table's truth on both meshes."""
        path = require_table(path, "truth") if path.is_dir() else path
        coarse = coefficients.read_truth(self.coarse, path)[0]
        with warnings.catch_warnings(action="ignore"):
            return [coarse, coefficients.read_truth(self.fine, path)[0]]

    def measure(self, truth: Any, rng: np.random.Generator) -> dict[str, Array]:
        """The columns of `measured.csv`. `simulate.noise` is a share of each load's range."""
        fine = self.fine
        exact = fine.predict(self.observation, truth, fine.loads)
        by_load = exact.reshape(len(fine.loads), -1, exact.shape[1])
        ranges = np.ptp(by_load, axis=2).max(axis=1)
        sizes = np.where(ranges > 0, ranges, np.abs(by_load).max(axis=(1, 2)))[:, None, None]
        noise: Array | float = self.settings.noise * sizes
        study = self.coarse.settings
        if study.learns_from == "examples" and "noise" not in self.settings.model_fields_set:
            noise = study.observation.noise or noise
        noisy = by_load + noise * rng.normal(size=by_load.shape)
        return self.instrument.simulated(self.keys, noisy.reshape(exact.shape))
