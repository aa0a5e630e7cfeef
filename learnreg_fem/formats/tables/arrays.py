"""Files of named arrays: NumPy's `.npz`, and meshes with fields."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import warn
from learnreg_fem._types import Array
from learnreg_fem.formats.limits import TABLE_BYTES, require_unpacked_size
from learnreg_fem.formats.meshes.read import read_arrays
from learnreg_fem.formats.tables.table import Table, Wanted, is_naming
from learnreg_fem.formats.text import AXES, fold

# Coordinates in steps of more than this share of their range have lost digits that matter.
_COARSE = 2e-4


def read_npz(path: Path, wanted: Wanted) -> Table:
    """One array per column. Arrays on a grid are flattened."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            require_unpacked_size(path, TABLE_BYTES)
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, MemoryError) as error:
        raise InputError(
            f"{path} is truncated, damaged, or holds Python objects ({error}). "
            "Save it again with numpy.savez, as plain arrays."
        ) from None
    return table_from_arrays(path, arrays, wanted)


def read_fields(path: Path, wanted: Wanted) -> Table:
    """The arrays on the nodes or the cells of a mesh file, with their positions as x, y and z."""
    fields = {name: field for name, field in read_arrays(path).items() if fold(name) not in AXES}
    used = [name for name in fields if wanted.match(name) or wanted.match(f"{name}.x")]
    if not used:
        names = [name for name in wanted.names if name not in AXES and ".sigma" not in name]
        raise InputError(f"{path} has the arrays {list(fields)}, and none of {names}. Rename them.")
    positions = fields[used[0]][0]
    if not all(np.array_equal(fields[name][0], positions) for name in used):
        raise InputError(f"{path}: {used} must lie all on the nodes or all on the cells.")
    arrays = {name: values for name, (_, values) in fields.items()}
    return table_from_arrays(path, dict(zip(AXES, positions.T, strict=True)) | arrays, wanted)


def table_from_arrays(path: Path, arrays: Mapping[str, Array], wanted: Wanted) -> Table:
    """A vector `east` of shape (n, d) stands for `east.x`, `east.y` and `east.z`."""
    named = dict(_components(arrays, wanted))
    headings = list(named)
    positions = wanted.locate(path, headings)
    columns = {name: named[headings[position]] for name, position in positions.items()}
    shapes = {name: np.squeeze(column).shape for name, column in columns.items()}
    if len(set(shapes.values())) > 1 or any(not column.size for column in columns.values()):
        raise InputError(f"{path}: its arrays need one and the same shape, but have {shapes}.")
    _mention_precision(path, [columns[axis] for axis in AXES if axis in columns])
    for name, column in columns.items():
        if name in wanted.labels:
            columns[name] = column.ravel().astype(str).astype(object)
        elif column.dtype.kind in "fiub":
            columns[name] = column.ravel().astype(float)
        else:
            raise InputError(f"{path}: {name!r} holds {column.dtype}. Save it as real numbers.")
    others = [h for i, h in enumerate(headings) if i not in positions.values()]
    texts = {
        name: named[name].ravel().astype(str).astype(object)
        for name in others
        if wanted.texts
        and np.squeeze(named[name]).shape in shapes.values()
        and (named[name].dtype.kind in "US" or is_naming(name))
    }
    own = wanted.own_headings(positions, headings)
    return Table(path, columns, others, headings=own, texts=texts)


def _mention_precision(path: Path, coordinates: list[Array]) -> None:
    short = [axis for axis in coordinates if axis.dtype in (np.float32, np.float16)]
    finite = [axis[np.isfinite(axis)] for axis in short if np.isfinite(axis).any()]
    step = max((float(np.spacing(np.abs(axis).max())) for axis in finite), default=0)
    if step > _COARSE * max((float(np.ptp(axis)) for axis in finite), default=0) > 0:
        warn(
            f"{path}: its coordinates have single precision, so they come in steps of {step:g}. "
            "Save them as float64, or from a nearer origin with coordinate_offset under [data]."
        )


def _components(arrays: Mapping[str, Array], wanted: Wanted) -> Iterator[tuple[str, Array]]:
    for name, array in arrays.items():
        if array.ndim == 2 and array.shape[1] <= 3 and wanted.match(f"{name}.x"):
            yield from ((f"{name}.{axis}", part) for axis, part in zip(AXES, array.T, strict=False))
        else:
            yield name, array
