"""Voltages: tables with the index of each measurement pattern, and instruments' bare matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from learnreg_fem._mistakes import placing, warn
from learnreg_fem._types import Array
from learnreg_fem.fem.loads import Load
from learnreg_fem.formats.tables import Table, find_file, without_marks
from learnreg_fem.formats.tables.matrices import read_matrices
from learnreg_fem.misfit.observations import Observation
from learnreg_fem.models import ElectrodeModel
from learnreg_fem.models.tank import Tank
from learnreg_fem.models.tank.calibrated import protocol_of
from learnreg_fem.models.tank.calibration import calibrate
from learnreg_fem.models.tank.protocol import Protocol
from learnreg_fem.study.file.electrodes import indices, measurement_patterns
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.instruments import diagnosis
from learnreg_fem.study.samples.instruments.base import Instrument, Recording
from learnreg_fem.study.samples.instruments.layouts import Layout, voltages_among
from learnreg_fem.study.samples.instruments.reference import doubt_about

# A uniform model misses real tanks by about this share, which only a reference takes off.
_WITHOUT_REFERENCE = 0.04


@dataclass(frozen=True, kw_only=True)
class _Matrix(Table):
    layout: Layout


class Electrodes(Instrument):
    """A table has a row for each measurement pattern, and a column for each drive."""

    keys = ("reading",)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert isinstance(problem.model, ElectrodeModel)
        self.model, self.settings = problem.model, problem.settings.observation

    def find(self, folder: Path, stem: str) -> Path | None:
        """Bare matrices come in more formats than tables."""
        return super().find(folder, stem) or find_file(folder, [f"{stem}.mat", f"{stem}.npy"])

    def table(self, path: Path) -> Table:
        """A bare matrix becomes such a table."""
        data = self.problem.settings.data
        if (found := read_matrices(path, data.heading("reading") or "reading")) is None:
            return super().table(path)
        with placing(str(path)):
            matrix = voltages_among(found, data.variable, self._protocol)
        cells = without_marks(Table(path, {"cells": matrix.ravel()}), ["cells"], data.no_data)
        matrix = cells["cells"].reshape(matrix.shape)
        layout = diagnosis.layout_of(matrix, self._protocol, self.settings.counted_from, path)
        readings = layout.read(matrix)
        columns = dict(zip(self.names, readings, strict=True))
        return _Matrix(path, {"reading": np.arange(readings.shape[1])} | columns, layout=layout)

    def observe(self, table: Table, names: list[str]) -> tuple[Observation, Array, Array]:
        """Patterns that the table leaves out are missing readings."""
        observation = self.problem.observation
        values = np.full((len(names), len(observation.points)), np.nan)
        rows = indices(table, values.shape[1])
        values[:, rows] = [table[name] for name in names]
        return observation, values, rows

    def layout(self, fine: Problem) -> tuple[dict[str, Array], Observation]:
        """Every pattern."""
        return {"reading": np.arange(len(fine.observation.points))}, fine.observation

    def checked(self, recording: Recording) -> Recording:
        """Without the readings that are not to be used, and compared with a uniform body's."""
        protocol, readings = self._protocol_under(recording.loads), recording.readings
        unused = protocol.driven & (self.settings.driven is False)
        values, reference = np.where(unused, np.nan, readings.values), recording.reference
        diagnosis.require_readings(values, reference)
        path = readings.table.path
        if reference is not None:
            reference = np.where(unused, np.nan, reference)
            diagnosis.require_reciprocity(protocol, values, reference)
        if self.settings.calibrate:
            diagnosis.check_calibration(protocol, values, reference, self.names, path)
        else:
            # Driven electrodes tell more of their contacts than of the gain.
            expected = np.where(protocol.driven & ~protocol.driven.all(), np.nan, protocol.uniform)
            remedy = "set calibrate = true under [observation]"
            if reference is not None and (doubt := doubt_about(reference, expected, self.names)):
                warn(f"{path}: its reference {doubt}, or {remedy}.")
            elif reference is None and np.nansum(values * expected) < 0:
                warn(f"{path} has the opposite sign to the model's. Reverse it, or {remedy}.")
        return replace(recording, readings=replace(readings, values=values), reference=reference)

    def knows_noise(self, recording: Recording) -> bool:
        """Calibration finds it."""
        return bool(self.settings.calibrate) or super().knows_noise(recording)

    def sigma(self, recording: Recording, noise: Mapping[str, float] | None) -> Array:
        """With calibration, it includes the mesh's error."""
        if self.settings.calibrate:
            return self.arguments(recording, noise)["sigma"]
        return super().sigma(recording, noise)

    def arguments(self, recording: Recording, noise: Mapping[str, float] | None) -> dict[str, Any]:
        """With calibration, each sample's own readings tell its noise, and `noise` is not used."""
        if not self.settings.calibrate:
            return super().arguments(recording, noise)
        protocol, reference = self._protocol_under(recording.loads), recording.reference
        values, own = recording.readings.values, recording.readings.sigma
        sigma = np.where(np.isnan(own), self.settings.noise or np.nan, own)
        if reference is None:
            found = calibrate(protocol, values)
            reference = found.gain * protocol.uniform + found.contacts
            typical = np.hypot(values, np.nanmedian(abs(values)) / 2)
            sigma = np.where(np.isnan(sigma), _WITHOUT_REFERENCE * typical, sigma)
        tank = Tank(self.model, protocol.currents, protocol.patterns, reference)
        return tank.arguments(values, sigma=sigma, drift=self.settings.drift)

    def predicted(self, table: Table, values: Array) -> dict[str, Array]:
        """A bare matrix keeps its layout. In a table, the indices are whole numbers."""
        if isinstance(table, _Matrix):
            matrix = table.layout.write(values / self._factors)
            return {f"column {number}": column for number, column in enumerate(matrix.T, 1)}
        index = {table.heading("reading"): table["reading"].astype(int)}
        return index | super().predicted(table, values) | index

    @cached_property
    def _protocol(self) -> Protocol:
        patterns = measurement_patterns(self.model, self.settings.patterns)
        return protocol_of(self.model, _currents(self.problem.loads), patterns)

    def _protocol_under(self, loads: Sequence[Load]) -> Protocol:
        return replace(self._protocol, currents=_currents(loads))


def _currents(loads: Sequence[Load]) -> Array:
    return np.array([load.parameters["currents"] for load in loads])
