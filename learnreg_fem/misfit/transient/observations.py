"""Readings of a transient model: loggers' curves, and frames of a whole field."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.transient.model import transient_equation_of
from learnreg_fem.fem.transient.steps import checked_times
from learnreg_fem.misfit.observations import (
    BoundaryObservation,
    DomainObservation,
    Observation,
    PointObservation,
)
from learnreg_fem.misfit.observations.base import forward_of
from learnreg_fem.misfit.observations.values import sensors_at
from learnreg_fem.misfit.transient.forward import TransientForward
from learnreg_fem.misfit.transient.probe import TimedProbe


class CurveObservation(Observation):
    """The state at each of `points` at the matching one of `times`: a row for each reading.

    Readings at one point under one load are a curve. The share `correlation` of their errors'
    variance drifts slowly along it, so that many readings count as few: by default 0.5 in a misfit
    with a sigma, and 0.9 in one without. With 0 all are independent, and compared by the sum of
    squares. Every rank gives all rows, and holds all readings.
    """

    kind = "curves"

    def __init__(
        self,
        model: Model,
        points: Array,
        times: Sequence[float] | Array,
        *,
        components: Sequence[str] | None = None,
        correlation: float | None = None,
    ) -> None:
        transient_equation_of(model)
        self.times, points = checked_times(times), np.asarray(points, dtype=float)
        if points.ndim != 2 or len(points) != len(self.times):
            raise InputError(
                f"The points have shape {points.shape}, and there are {len(self.times)} times. "
                "Give a point for each time: repeat a sensor's point for each of its readings."
            )
        if not (correlation is None or (isinstance(correlation, Real) and 0 <= correlation < 1)):
            raise InputError(f"correlation is {correlation!r}. Give a share from 0 to below 1.")
        places, place = np.unique(points, axis=0, return_inverse=True)
        base = sensors_at(model, places, components)
        entries = np.add.outer(np.arange(len(base.components)) * len(places), place).ravel()
        layout = (self.times, np.arange(len(entries)) % len(place), entries)
        probe = TimedProbe(base, base.components, base.points[place], layout, correlation)
        super().__init__(model, probe, TransientForward)


class FrameObservation(Observation):
    """All of an `observation` of a transient model at each of `times`, as by a camera.

    Readings have shape (loads, times, *observation.shape). Each frame is compared in the norm of
    `observation`, and their errors are independent.
    """

    def __init__(self, observation: Observation, times: Sequence[float] | Array) -> None:
        if not isinstance(observation, DomainObservation | BoundaryObservation | PointObservation):
            raise InputError(
                "Frames are taken of a DomainObservation, a BoundaryObservation or a "
                f"PointObservation, not of a {type(observation).__name__}."
            )
        transient_equation_of(observation.model)
        self.times, self._frame = checked_times(times), observation.shape
        self.kind, size = f"{observation.kind} frames", int(np.prod(self._frame))
        moments, entries = np.indices((len(self.times), size)).reshape(2, -1)
        base, names = forward_of(observation, []).probe, observation.components * len(self.times)
        probe = TimedProbe(base, names, base.points, (self.times, moments, entries))
        super().__init__(observation.model, probe, TransientForward)
        self.components = observation.components

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.times), *self._frame)
