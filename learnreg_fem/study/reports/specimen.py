"""A specimen's pictures, its page and its raster."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.reports import checks
from learnreg_fem.study.reports.figures import scene, tiles
from learnreg_fem.study.reports.figures.gallery import Gallery
from learnreg_fem.study.reports.figures.residuals import Residuals, rms
from learnreg_fem.study.reports.page import write_page
from learnreg_fem.study.reports.raster import check_raster, write_raster
from learnreg_fem.study.reports.record import Check, Specimen
from learnreg_fem.study.reports.words import REGULARIZERS

FILES = ("coefficient.png", "uncertainty.png", "coefficient.tif", "report.html")
_DRAWS = 3


def check_outputs(problem: Problem) -> None:
    """Raise now for what would keep `write_specimen` from writing all that the study asks for."""
    check_raster(problem)


def write_specimen(out: Path, specimen: Specimen) -> dict[str, Any]:
    """Write those of `FILES` that apply into `out`. Collective over the mesh's ranks.

    Every rank gets `trusted`, the `verdict` and the `checks` behind it.
    """
    problem, answer = specimen.problem, specimen.answer
    galleries, space = _galleries(specimen), problem.space
    bounds = [scene.whole(space, side) for side in (space.lower, space.upper)]

    def write() -> dict[str, Any]:
        residuals = Residuals(
            specimen.measured, answer.predicted, problem.settings.observation.unit
        )
        made = _checks(specimen, residuals, galleries, bounds)
        trusted, verdict = checks.verdict(made)
        _write_pictures(out, galleries)
        if crs := problem.settings.mesh.crs:
            layers = {"": [gallery.result for gallery in galleries]}
            ends = zip(*(gallery.interval for gallery in galleries), strict=True)
            write_raster(
                out / FILES[2], layers | dict(zip(("p05", "p95"), ends, strict=False)), crs
            )
        write_page(
            out / "report.html",
            "specimen.html",
            problem,
            specimen.inputs,
            specimen=specimen,
            trusted=trusted,
            verdict=verdict,
            checks=made,
            # A failed check is also warned of, and the page has it already.
            notes=[n for n in specimen.warnings if not any(each.finding in n for each in made)],
            galleries=galleries,
            misses=[_miss(gallery) for gallery in galleries if specimen.truth is not None],
            residuals=residuals,
            theirs=specimen.other and Residuals(specimen.measured, specimen.other.predicted),
            regularizers=REGULARIZERS,
        )
        return {"trusted": trusted, "verdict": verdict, "checks": [asdict(each) for each in made]}

    return on_root(problem.domain.comm, write)


def _galleries(specimen: Specimen) -> list[Gallery]:
    """One for each coefficient. Collective."""
    problem, answer, measured = specimen.problem, specimen.answer, specimen.measured
    space = problem.space
    cut, *more = scene.telling_cuts(problem, answer.unknowns)
    beside = {} if specimen.truth is None else {"truth": specimen.truth}
    if specimen.other:
        beside["other answer"] = specimen.other.unknowns
    parts = (
        [answer.unknowns],
        () if answer.interval is None else answer.interval,
        answer.draws[: _DRAWS * space.is_field],
        beside.values(),
    )
    drawn = [[scene.versions(problem, m, **cut) for m in part] for part in parts]
    drawn.append([scene.versions(problem, answer.unknowns, **other) for other in more])
    at_sensors = problem.settings.observation_kind == "points"
    marks = scene.marks(
        problem,
        specimen.loads,
        measured.points if at_sensors else None,
        measured.labels,
        specimen.known[0] if specimen.known else None,
    )
    regions = () if space.is_field else space.regions or ["whole mesh"]
    galleries = []
    for index in range(len(space.names)):
        (result,), interval, draws, others, cuts = ([v[index] for v in part] for part in drawn)
        labelled, unit = dict(zip(beside, others, strict=True)), problem.settings.mesh.unit
        galleries.append(Gallery(result, interval, draws, labelled, cuts, regions, marks, unit))
    return galleries


def _checks(
    specimen: Specimen, residuals: Residuals, galleries: list[Gallery], bounds: list[Array]
) -> list[Check]:
    made = [
        checks.converged(specimen.answer.converged),
        *specimen.checks,
        checks.within_noise(residuals),
        checks.explained(residuals),
        checks.without_outliers(residuals),
        checks.without_pattern(residuals),
        checks.off_bounds(np.array([gallery.result.values for gallery in galleries]), *bounds),
    ]
    if specimen.uniform is not None and specimen.problem.space.kind != "constant":
        made.append(checks.beats_uniform(residuals, specimen.uniform))
    if specimen.truth is not None and specimen.answer.interval is not None:
        rows = [[v.values for v in (*each.interval, each.beside["truth"])] for each in galleries]
        made.append(checks.covers(*np.swapaxes(rows, 0, 1)))
    return [check for check in made if check]


def _write_pictures(out: Path, galleries: list[Gallery]) -> None:
    pictures = {"coefficient.png": [gallery.answer + gallery.elsewhere for gallery in galleries]}
    if galleries[0].interval:
        rows = [row for each in galleries for row in (each.answer[:1] + each.spread, each.drawn)]
        pictures["uncertainty.png"] = [row for row in rows if row]
    for name, rows in pictures.items():
        write_bytes(out / name, tiles.png(tiles.sheet(rows)))


def _miss(gallery: Gallery) -> str:
    """How far the result typically lies from the truth."""
    distance = rms(gallery.result.values - gallery.beside["truth"].values)
    return f"{gallery.quantity.name} is typically off by {gallery.quantity.gap(distance)}"
