"""How an instrument has laid out its voltages in a bare matrix, told by a uniform body's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._types import Array
from learnreg_fem.formats.tables.matrices import trimmed
from learnreg_fem.models.tank.calibration import calibrate
from learnreg_fem.models.tank.protocol import Protocol, pairs

# A less usual layout is taken if it leaves at most this share of what the usual one misses.
_CLEARLY = 0.8
# Searching for the drives that an instrument really used is quick up to so many electrodes.
_SEARCHED = 32


@dataclass(frozen=True)
class Layout:
    """`places` has the matrix's shape, and the flat index of each cell among the readings.

    A matrix of `magnitudes` has lost its signs, and takes them from the uniform body.
    """

    protocol: Protocol
    places: Array
    counted_from: str
    magnitudes: bool = False

    def read(self, matrix: Array) -> Array:
        """The readings, with a row for each drive."""
        uniform = self.protocol.uniform
        readings = np.full(uniform.shape, np.nan)
        readings.flat[self.places] = matrix
        # Some instruments write zeros where they do not measure.
        if not np.nan_to_num(readings[self.protocol.driven]).any():
            readings[self.protocol.driven] = np.nan
        return np.copysign(readings, uniform) if self.magnitudes else readings

    def write(self, readings: Array) -> Array:
        """The inverse of `read`."""
        return (abs(readings) if self.magnitudes else readings).flat[self.places]

    def miss(self, matrix: Array) -> float:
        """The share of `matrix` that a uniform body leaves unexplained, at the best gain."""
        readings = self.read(matrix)
        undriven = np.where(self.protocol.driven, np.nan, readings)
        # Instruments that do not mean to read driven electrodes may write anything there.
        readings = readings if np.isnan(undriven).all() else undriven
        return (
            1.0
            if np.isnan(readings).all()
            else calibrate(self.protocol, readings, robust=False).miss
        )


def layouts(protocol: Protocol, shape: tuple[int, ...]) -> Iterator[Layout]:
    """The layouts of this `shape`, the most usual first."""
    drives, count = protocol.uniform.shape
    starts = {"first": np.zeros(drives, dtype=int)}
    if count == len(protocol.transfer):
        starts["drive"] = protocol.currents.argmax(axis=1)
    for by_column, counted_from, whole in product((False, True), starts, (True, False)):
        places = (
            np.arange(drives)[:, None] * count
            + (starts[counted_from][:, None] + np.arange(count)) % count
        )
        kept = whole | ~protocol.driven.flat[places]
        lengths = kept.sum(axis=1)
        if shape in ((1, lengths.sum()), (lengths.sum(), 1)):
            yield Layout(protocol, places[kept].reshape(shape), counted_from)
        elif np.ptp(lengths) == 0:
            places = places[kept].reshape(drives, lengths[0])
            if (places := places.T if by_column else places).shape == shape:
                yield Layout(protocol, places, counted_from)


def best_layout(candidates: list[Layout], matrix: Array) -> tuple[Layout, float]:
    """The one under which `matrix` is most like a uniform body's, and its miss."""
    if not (matrix < 0).any():
        # Where a uniform body gives one sign only, the gain makes up for it.
        mixed = [
            each for each in candidates if np.ptp(np.sign(each.protocol.uniform.flat[each.places]))
        ]
        unsigned = [replace(each, magnitudes=True) for each in mixed]
        order = candidates[0].counted_from
        candidates = sorted(unsigned + candidates, key=lambda each: each.counted_from != order)
    best, least = candidates[0], np.inf
    for layout in candidates:
        if (miss := layout.miss(matrix)) < _CLEARLY * least:
            best, least = layout, miss
    return best, least


def other_protocols(protocol: Protocol) -> Iterator[tuple[str, Protocol]]:
    """The usual drives and patterns of a ring of electrodes, each with the keys that ask for it."""
    count = len(protocol.transfer)

    def key(skip: int) -> str:
        return {0: '"adjacent"', count / 2 - 1: '"opposite"'}.get(skip, f"{{ skip = {skip} }}")

    for skip in range(count // 2 if count <= _SEARCHED else 0):
        patterns = {key(each): pairs(count, each) for each in (0, skip)}
        for name, rows in (patterns | {'"potentials"': np.eye(count) - 1 / count}).items():
            words = f"drive = {key(skip)} and patterns = {name}"
            yield words, Protocol(pairs(count, skip), rows, protocol.transfer)


def voltages_among(found: dict[str, Array], variable: str | None, protocol: Protocol) -> Array:
    """The matrix of voltages. If the file lists more drives than the study, only the study's."""
    # Patterns of pairs hold 0 and one size of current.
    patterns = [name for name, m in found.items() if len(np.unique(abs(m).round(9))) <= 2]
    names = [name for name in found if name not in patterns] or patterns
    if variable in found:
        names = [variable]
    elif variable and len(found) > 1:
        raise InputError(f"It holds no matrix {variable!r}. {suggest(variable, found)}")
    matrices = {
        name: _own_drives(found[name], [found[p] for p in patterns], protocol) for name in names
    }
    for name, matrix in matrices.items():
        # Empty cells at the edge are missing readings, a last separator, or a sheet's margin.
        shapes = [
            matrix,
            matrix[:, :-1] if np.isnan(matrix[:, -1]).all() else matrix,
            trimmed(matrix),
        ]
        matrices[name] = next((m for m in shapes if any(layouts(protocol, m.shape))), matrix)
    fitting = [name for name, m in matrices.items() if any(layouts(protocol, m.shape))]
    if len(fitting) > 1:
        raise InputError(
            f"The voltages could be any of {', '.join(fitting)}. Name one under [data], as in "
            f'variable = "{fitting[0]}".'
        )
    if not fitting:
        (drives, count), undriven = protocol.uniform.shape, int((~protocol.driven).sum())
        sizes = ", ".join(f"{len(m)}×{m.shape[1]}" for m in matrices.values())
        short = f"{undriven} in all" if undriven % drives else f"{drives}×{undriven // drives}"
        raise InputError(
            f"It holds {sizes} numbers, but the drives and patterns give {drives}×{count}, "
            f"or {short} without the driven electrodes. Give one recording, with a row for each "
            "drive, or a table with a column `reading`."
        )
    return matrices[fitting[0]]


def _own_drives(matrix: Array, listed: list[Array], protocol: Protocol) -> Array:
    def directions(rows: Array) -> Array:
        return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)

    drives, count = protocol.currents.shape
    for currents in (rows for each in listed for rows in (each, each.T)):
        if (
            currents.shape[1] == count
            and len(currents) > max(drives, count)
            and len(currents) in matrix.shape
        ):
            same = directions(protocol.currents) @ directions(currents).T > 0.999
            if same.any(axis=1).all():
                return (matrix if len(matrix) == len(currents) else matrix.T)[same.argmax(axis=1)]
    return matrix
