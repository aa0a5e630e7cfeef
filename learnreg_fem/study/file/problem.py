"""A study's settings, turned into a coefficient space, a model, loads and observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import Mistakes, placing
from learnreg_fem._parallel import rank_group, together
from learnreg_fem._types import Array, PathLike
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.fem.transient.model import TransientModel
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.mesh.points import outside
from learnreg_fem.misfit.observations import (
    BoundaryObservation,
    DomainObservation,
    Observation,
    PointObservation,
)
from learnreg_fem.misfit.transient.observations import CurveObservation
from learnreg_fem.models import ElectrodeModel, ElectrodeObservation
from learnreg_fem.study.file import electrodes
from learnreg_fem.study.file.catalogue import KINDS, PAIRS
from learnreg_fem.study.file.loads import loads_for
from learnreg_fem.study.file.own_model import own_model
from learnreg_fem.study.file.schema import LoadSection, Settings
from learnreg_fem.study.file.settings import read_settings
from learnreg_fem.study.file.values import files_in, on_mesh
from learnreg_fem.study.places.extent import Extent
from learnreg_fem.study.places.matching import Sites


@dataclass(frozen=True)
class Problem:
    """The study at `path` on `domain`. `typical` stands in for an initial value it leaves out."""

    path: Path
    settings: Settings
    domain: Domain
    typical: Mapping[str, float] | None = None

    @classmethod
    def read(
        cls,
        path: PathLike,
        group_size: int,
        *,
        needs_samples: bool = False,
        samples: Sequence[Path] = (),
    ) -> Self:
        """Call it on every rank. Groups of `group_size` ranks share a partitioned mesh.

        A mesh that the study makes itself is fine at the sensors of `samples` too.
        """
        path, group = Path(path), rank_group(group_size)
        problem = cls(
            path, *read_settings(path, group, needs_samples=needs_samples, samples=samples)
        )
        with together(MPI.COMM_WORLD):
            problem.space  # noqa: B018
        return problem

    def build(self) -> None:
        """Make the model, the loads and the observation, so that their mistakes show now."""
        mistakes = Mistakes()
        with together(MPI.COMM_WORLD):
            with mistakes.noting():
                self.loads  # noqa: B018
            with mistakes.noting():
                self.observation  # noqa: B018
            mistakes.raise_any()

    @property
    def files(self) -> list[Path]:
        """The study file, and every file that it names."""
        return list(dict.fromkeys([self.path, *files_in(self.settings)]))

    @property
    def knows_initial(self) -> bool:
        """Whether the study or `typical` gives a starting value. If not, `initial` is a guess."""
        return self.settings.coefficient.initial is not None or self.typical is not None

    def starting_from(self, typical: Mapping[str, float] | None) -> Self:
        """The problem with these initial values, unless the study has its own."""
        return replace(self, typical=typical) if self.settings.coefficient.initial is None else self

    @cached_property
    def names(self) -> list[str]:
        """The coefficients' names."""
        model = self.settings.model
        both = PAIRS.get(model.kind, [])
        finds_both = both and not model.options.keys() & both
        return self.settings.coefficient.names or (both if finds_both else ["coefficient"])

    @cached_property
    def initial(self) -> dict[str, float]:
        """Each coefficient's initial value, in physical units."""
        given = self.settings.coefficient.initial
        if given is not None:
            return given if isinstance(given, dict) else dict.fromkeys(self.names, given)
        return {name: self._guess(name) for name in self.names}

    def bounds(self, name: str) -> tuple[float, float]:
        """A coefficient's bounds, in physical units."""
        bounds = self.settings.coefficient.bounds
        return (bounds.get(name) if isinstance(bounds, dict) else bounds) or (-np.inf, np.inf)

    @cached_property
    def space(self) -> CoefficientSpace:
        """The unknown coefficients."""
        section = self.settings.coefficient
        with placing(f"{self.path}: coefficient"):
            return CoefficientSpace(
                self.domain,
                section.space,
                names=self.names,
                transform=section.transform,
                bounds=section.bounds,
                initial=self.initial,
                regions=section.regions,
            )

    @cached_property
    def model(self) -> Model:
        """The PDE."""
        section = self.settings.model
        with placing(f"{self.path}: model"):
            if section.file:
                return own_model(section.file, section.function, self.space, section.options)
            return KINDS[section.kind][0](self.space, **on_mesh(section.options, self.extent))

    @cached_property
    def loads(self) -> list[Load]:
        """The study's own loads."""
        return self.make_loads(self.settings.model.load, self.path)

    def make_loads(self, sections: Sequence[LoadSection], path: Path) -> list[Load]:
        """The loads of the study or of a sample, each tried on the model."""
        return loads_for(self.model, self.extent, sections, path, measured=self.has_vector_sensors)

    @property
    def has_vector_sensors(self) -> bool:
        """Whether a steady vector, such as a displacement, is read at points."""
        at_points = self.settings.observation_kind == "points" and not self.is_transient
        return at_points and bool({"x", "y"} & set(self.model.components))

    @property
    def is_transient(self) -> bool:
        """Whether readings have a time."""
        return isinstance(self.model, TransientModel)

    @cached_property
    def extent(self) -> Extent:
        """Where the mesh lies."""
        frame = self.settings.data.frame
        return Extent(self.domain.bounding_box, partial(outside, self.domain), frame)

    @cached_property
    def observation(self) -> Observation:
        """What all samples observe. Sensors differ by sample: for them it only names components."""
        section, model = self.settings.observation, self.model
        with placing(f"{self.path}: observation"):
            if section.correlation is not None and not self.is_transient:
                raise InputError("A steady model has no correlation in time. Remove it.")
            if isinstance(model, ElectrodeModel):
                patterns = electrodes.measurement_patterns(model, section.patterns)
                return ElectrodeObservation(model, patterns)
            options: dict[str, Any] = {"components": section.components, "lumped": True}
            if section.kind != "boundary":
                return DomainObservation(model, section.group, **options)
            return BoundaryObservation(model, section.group or "boundary", **options)

    def observation_at(self, points: Array) -> Observation:
        """The observed components at `points`. Samples with the same sensors share it.

        A transient model's points have their time as a fourth coordinate.
        """
        key = points.tobytes()
        if key not in self._last_sensors:
            options = self.settings.observation.model_dump(
                include={"components", "correlation"}, exclude_none=True
            )
            self._last_sensors.clear()
            self._last_sensors[key] = (
                CurveObservation(self.model, points[:, :3], points[:, 3], **options)
                if self.is_transient
                else PointObservation(self.model, points, **options)
            )
        return self._last_sensors[key]

    @cached_property
    def columns(self) -> list[list[str]]:
        """The columns of `measured.csv`, by load and component."""
        scalar = len(self.model.components) == 1
        return [
            [load.name if scalar else f"{load.name}.{part}" for part in self.observation.components]
            for load in self.settings.model.load
        ]

    @cached_property
    def reading_sites(self) -> Sites:
        """All ranks' points of `observation`."""
        nodes = _nodes_at(self.domain, self.observation.points)
        return Sites(self.observation.gather(nodes.T).T, self.extent)

    @cached_property
    def coefficient_sites(self) -> Sites:
        """All ranks' points of a field's `space`."""
        return Sites(points_of(self.space), self.extent)

    def own_part(self, whole: Array) -> dict[str, Array]:
        """This rank's part of coefficient values of shape (coefficients, sites or regions)."""
        rows = self.space.scatter(whole.ravel()).reshape(len(self.names), -1)
        return dict(zip(self.names, rows, strict=True))

    def predict(self, observation: Observation, values: Any, loads: Sequence[Load]) -> Array:
        """All ranks' readings, of shape (columns, points), for this rank's coefficient values."""
        readings = observation.gather(observation.predict(values, loads))
        return readings.reshape(len(loads) * len(observation.components), -1)

    @cached_property
    def _last_sensors(self) -> dict[bytes, Observation]:
        return {}

    def _guess(self, name: str) -> float:
        lower, upper = self.bounds(name)
        middle = np.sqrt(lower * upper) if 0 < lower < upper < np.inf else 1.0
        return float(np.clip((self.typical or {}).get(name, middle), lower, upper))


def points_of(space: CoefficientSpace) -> Array:
    """All ranks' points of a field, of shape (n, 3), in the order of `space.gather`."""
    count = len(space.names)
    points = _nodes_at(space.domain, space.points) if space.kind == "P1" else in_3d(space.points)
    return np.transpose([space.gather(np.tile(x, count)).reshape(count, -1)[0] for x in points.T])


def _nodes_at(domain: Domain, vertices: Array) -> Array:
    """This rank's `vertices` as the mesh has them: tabulating turns a 0 into 4e-17."""
    nodes = domain.mesh.geometry.x
    return np.asarray(
        nodes[KDTree(nodes).query(in_3d(vertices))[1]] if len(vertices) else nodes[:0]
    )


def in_3d(points: Array) -> Array:
    """Points with zeros for the coordinates they lack."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
