"""What pictures need of a partitioned problem, brought together on its first rank."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx.mesh import compute_midpoints

from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.mesh import Sketch, sketch
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.models import ElectrodeModel
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.reports.words import Quantity


@dataclass(frozen=True, eq=False)
class Version:
    """One version of one coefficient, as unknowns m: all `values`, and a map or graph of them."""

    quantity: Quantity
    values: Array
    sketch: Sketch


@dataclass(frozen=True, eq=False)
class Marks:
    """What is drawn over a map: points by their kind, names at points, and electrodes' facets."""

    points: dict[str, Array] = field(default_factory=dict)
    names: dict[str, Array] = field(default_factory=dict)
    electrodes: Sequence[Array] = ()


def versions(problem: Problem, m: Array, **cut: Any) -> list[Version]:
    """Each coefficient of this rank's unknowns `m`. Collective. `cut` is as for `sketch`."""
    space, found = problem.space, []
    rows = zip(Quantity.all_of(problem), whole(space, m), space.functions(m).values(), strict=True)
    for quantity, values, function in rows:
        if quantity.logarithmic:
            # The model interpolates the logarithm, so the pictures do too.
            function.x.array[:] = np.log(function.x.array)
        found.append(Version(quantity, values, sketch(function, **cut)))
    return found


def whole(space: CoefficientSpace, m: Array) -> Array:
    """All ranks' unknowns, with a row for each coefficient. Collective."""
    return space.gather(m).reshape(len(space.names), -1)


def telling_cuts(problem: Problem, m: Array) -> list[dict[str, Any]]:
    """A solid's cut across each axis, thinnest first, where `m` is least usual. Collective."""
    if problem.domain.dimension < 3 or not problem.space.is_field:
        return [{}]
    values, points = whole(problem.space, m), problem.coefficient_sites.points
    stray = abs(values - np.median(values, axis=1, keepdims=True))
    stray = (stray / stray.mean(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)
    extent, cuts = np.ptp(points, axis=0), []
    mesh = problem.domain.mesh
    own = compute_midpoints(mesh, 3, np.arange(mesh.topology.index_map(3).size_local, dtype="i4"))
    midpoints = np.sort(np.concatenate(mesh.comm.allgather(own)), axis=0)
    for axis in sorted((2, 1, 0), key=lambda axis: round(10 * extent[axis] / extent.max())):
        counts, edges = np.histogram(points[:, axis], 9)
        layer = np.argmax(np.histogram(points[:, axis], edges, weights=stray)[0] / counts.clip(1))
        middle = edges[layer : layer + 2].mean() if stray.any() else edges.mean()
        # Through a cell, so that the cut cannot fall into a gap.
        position = midpoints[abs(midpoints[:, axis] - middle).argmin(), axis]
        cuts.append({"normal": "xyz"[axis], "position": position})
    return cuts


def marks(
    problem: Problem,
    loads: Sequence[Load],
    sensors: Array | None = None,
    labels: Sequence[str] | None = None,
    known: Array | None = None,
) -> Marks:
    """The instruments of an experiment. Collective; only the first rank gets the electrodes."""
    dimension = problem.domain.mesh.geometry.dim
    sources = [list(at)[:dimension] for load in loads for at, _ in load.point_sources]
    places = {"sensor": sensors, "source": np.array(sources, float), "known value": known}
    points = {
        kind: np.unique(each[:, :dimension], axis=0)
        for kind, each in places.items()
        if each is not None and len(each)
    }
    names = {} if labels is None or sensors is None else dict(zip(labels, sensors, strict=True))
    return Marks(points, names, _electrodes(problem))


def _electrodes(problem: Problem) -> list[Array]:
    model, domain = problem.model, problem.domain
    if not isinstance(model, ElectrodeModel):
        return []
    groups = tuple(domain.group(label, domain.dimension - 1) for label in model.electrodes)
    data = Collector(domain.mesh).mesh(groups)
    return [data.points[group.members[0].nodes] for group in data.groups]
