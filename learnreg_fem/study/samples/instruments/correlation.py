"""Displacements at points, as image correlation gives them: with rigid motion and held edges."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from dolfinx import mesh as dmesh

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.formats.text import AXES
from learnreg_fem.mesh.checks import spell
from learnreg_fem.mesh.domain import GroupKey
from learnreg_fem.study.file.problem import Problem, in_3d
from learnreg_fem.study.file.values import Measured
from learnreg_fem.study.samples.instruments.base import Recording
from learnreg_fem.study.samples.instruments.motion import (
    Extrapolation,
    Motion,
    flipped,
    polynomials,
    small_motions,
    span,
)
from learnreg_fem.study.samples.instruments.positions import Sensors
from learnreg_fem.study.samples.readings import Readings

# A support has moved if the readings beside it miss it by this share of their range, and by so
# many times their scatter there.
_MOVED_SHARE, _MOVED_SCATTER = 0.15, 3.0
# An error of this share of the readings' range acts linearly, in a nonlinear model too.
_SMALL = 1e-2


@dataclass(frozen=True)
class _Steadied(Readings):
    """Readings from which each load's rigid motion was taken."""

    motions: tuple[Motion, ...] = ()


class _Edge(dict[str, Extrapolation]):
    """The Dirichlet values of a measured edge, by component."""


class Correlation(Sensors):
    """Sensors of a vector. A load's readings are an array of shape (components, points)."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._is_rigid = bool(problem.settings.observation.rigid_motion)
        self._parts = problem.observation.components
        self._vector = [name for name in problem.model.components if name in AXES]
        self._is_displacement = bool(self._vector) and set(self._parts) <= set(self._vector)
        if self._is_rigid and not self._is_displacement:
            raise InputError(
                f"{problem.path}: observation.rigid_motion: It is for displacements, but the "
                f"readings are of {', '.join(self._parts)}. Leave it out."
            )

    def checked(self, recording: Recording) -> Recording:
        """Signs are checked, finite motions taken off, and measured edges given their values."""
        if self._is_displacement:
            self._check_signs(recording)
        if self._is_rigid:
            self._check_failed_subsets(recording.readings)
            recording = self._steadied(recording)
        rows = self._by_load(recording.readings.values)
        pairs = list(zip(recording.loads, rows, strict=True))
        if self._is_displacement and not self._is_rigid and recording.reference is None:
            for load, values in pairs:
                self._check_supports(recording.readings, load, values)
        loads = [self._with_edges(recording.readings, *pair) for pair in pairs]
        return super().checked(replace(recording, loads=loads))

    def arguments(self, recording: Recording, noise: Mapping[str, float] | None) -> dict[str, Any]:
        """What is left of the rigid motion, and the errors of measured edges, are fitted too."""
        arguments, terms, readings = super().arguments(recording, noise), [], recording.readings
        motions = list(self._small_motions(readings)) if self._is_rigid else []
        for number, load in enumerate(recording.loads):
            for shape in motions + self._edge_errors(readings, load):
                terms.append(np.zeros_like(readings.values))
                self._by_load(terms[-1])[number] = shape
        return arguments | {"nuisance": [*arguments["nuisance"], *map(readings.own_part, terms)]}

    def at_rows(self, recording: Recording, fitted: Array, m: Array) -> Array:
        """As the camera saw them, with the rigid motion."""
        if isinstance(readings := recording.readings, _Steadied):
            x, pairs = (
                self._positions(readings),
                zip(readings.motions, self._by_load(fitted), strict=True),
            )
            fitted = np.concatenate([motion.added(x, values) for motion, values in pairs])
        return super().at_rows(recording, fitted, m)

    def _steadied(self, recording: Recording) -> Recording:
        """A turn by one degree shortens a plate by 0.015%, as much as a load may stretch it."""
        if list(self._parts) != self._vector:
            return recording
        x = self._positions(recording.readings)

        def steadied(values: Array) -> tuple[Array, tuple[Motion, ...]]:
            motions = tuple(Motion.fit(x, own) for own in self._by_load(values))
            pairs = zip(motions, self._by_load(values), strict=True)
            return np.concatenate([motion.removed(x, own) for motion, own in pairs]), motions

        values, motions = steadied(recording.readings.values)
        readings = _Steadied(**vars(replace(recording.readings, values=values)), motions=motions)
        reference = None if recording.reference is None else steadied(recording.reference)[0]
        return replace(recording, readings=readings, reference=reference)

    def _with_edges(self, readings: Readings, load: Load, values: Array) -> Load:
        """The load, with the readings near each measured group as its Dirichlet values."""
        measured = [key for key, value in load.dirichlet.items() if isinstance(value, Measured)]
        if not measured:
            return load
        if self._is_rigid and len(measured) < len(load.dirichlet):
            raise InputError(
                f"Load {load.name!r}: with rigid_motion, given displacements and measured ones "
                'have no common origin. Make all its Dirichlet values "measured".'
            )
        fields = self._extrapolations(readings, values)
        for key, (name, field) in product(measured, fields.items()):
            if not (reached := field.reaches(edge := self._points_of(key))).all():
                place = spell(edge.T[~reached][0, : self.problem.domain.mesh.geometry.dim])
                raise InputError(
                    f"Load {load.name!r}: the readings of {name} are too few or too far from "
                    f"{key!r} at {place} to give its displacement. End the mesh where they do."
                )
        if not (load.grip or load.neumann or load.point_sources or load.source is not None):
            warn(
                f"Load {load.name!r} has no force, so it tells only ratios of the modulus. Give "
                "the measured force as a grip on one of its edges."
            )
        return replace(load, dirichlet={**load.dirichlet, **dict.fromkeys(measured, _Edge(fields))})

    def _edge_errors(self, readings: Readings, load: Load) -> list[Array]:
        """How a uniform specimen's readings change with smooth errors along its measured edges."""
        size, varied = _SMALL * span(readings.values), []
        for key, fields in load.dirichlet.items():
            if not isinstance(fields, _Edge):
                continue
            for (name, field), error in product(fields.items(), polynomials(self._points_of(key))):
                wrong = {**fields, name: lambda x, f=field, e=error: f(x) + size * e(x)}
                varied.append(replace(load, dirichlet={**load.dirichlet, key: wrong}))
        if not varied:
            return []
        found = self.problem.predict(readings.observation, self.problem.initial, [load, *varied])
        changes = self._by_load(found)[1:] - self._by_load(found)[0]
        # A grip takes up a shift of its edge, and only rounding is left of that.
        return [change / size for change in changes if abs(change).max() > 1e-4 * size]

    def _check_signs(self, recording: Recording) -> None:
        """Compare each component, and its opposite, with what a uniform specimen would do."""
        problem, readings = self.problem, recording.readings
        uniform = problem.predict(readings.observation, problem.initial, recording.loads)
        motions = self._small_motions(readings)
        each = zip(recording.loads, *map(self._by_load, (readings.values, uniform)), strict=True)
        for load, values, expected in each:
            if not (wrong := flipped(values, expected, motions)):
                continue
            axes = [self._parts[row] for row in wrong]
            message = (
                f"{readings.table.path}: the readings of {' and '.join(axes)} under the load "
                f"{load.name!r} run against the model's. Check the load's direction, and the "
                f"camera's axes: under [data], flip_readings = {json.dumps(axes)} turns these "
                "readings round, and flip mirrors the positions too."
            )
            # A study without these keys has always run on such readings.
            if self._is_rigid or load.grip:
                raise InputError(message)
            warn(message)

    def _check_supports(self, readings: Readings, load: Load, values: Array) -> None:
        fields = self._extrapolations(readings, values)
        for key, name, held in self._supports(load):
            edge = self._points_of(key)
            if name not in fields or not (reached := fields[name].reaches(edge)).any():
                continue
            miss = np.median(abs(fields[name](edge[:, reached]) - held))
            if miss > max(_MOVED_SHARE * span(values), _MOVED_SCATTER * fields[name].scatter()):
                warn(
                    f"{readings.table.path}: the load {load.name!r} holds {name} at {held:g} on "
                    f"{key!r}, but the readings beside it are off by {miss:.2g}. If the specimen "
                    "or the camera moved, set rigid_motion = true under [observation]."
                )
                return

    def _supports(self, load: Load) -> Iterator[tuple[GroupKey, str, float]]:
        """Each group and component that the load holds at a given number."""
        for key, value in load.dirichlet.items():
            parts = value if isinstance(value, list) else [value] * len(self._vector)
            named = (
                value if isinstance(value, dict) else dict(zip(self._vector, parts, strict=True))
            )
            if key not in load.grip:
                yield from ((key, name, v) for name, v in named.items() if type(v) is float)

    def _check_failed_subsets(self, readings: Readings) -> None:
        if count := int((self._by_load(readings.values) == 0).all(axis=1).sum()):
            warn(
                f"{readings.table.path}: {count} rows are exactly zero, as failed subsets are. "
                'If so, leave them out, as with valid = "sigma >= 0" under [data].'
            )

    def _extrapolations(self, readings: Readings, values: Array) -> dict[str, Extrapolation]:
        points = in_3d(readings.observation.points)
        rows = dict(zip(self._parts, values, strict=True))
        blank = np.full(len(points), np.nan)
        return {name: Extrapolation(points, rows.get(name, blank)) for name in self._vector}

    def _points_of(self, key: GroupKey) -> Array:
        """The middles of all ranks' entities of a group, as columns."""
        domain = self.problem.domain
        group = domain.group(key)
        domain.mesh.topology.create_connectivity(group.dimension, domain.dimension)
        own = dmesh.compute_midpoints(domain.mesh, group.dimension, group.entities)
        return np.unique(np.concatenate(domain.comm.allgather(own)), axis=0).T

    def _positions(self, readings: Readings) -> Array:
        return readings.observation.points.T[[AXES.index(name) for name in self._vector]]

    def _small_motions(self, readings: Readings) -> Array:
        rows = [self._vector.index(name) for name in self._parts]
        return small_motions(self._positions(readings))[:, rows]

    def _by_load(self, values: Array) -> Array:
        return values.reshape(-1, len(self._parts), values.shape[-1])
