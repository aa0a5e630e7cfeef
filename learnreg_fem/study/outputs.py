"""Result folders, in which nothing is overwritten unasked and nothing is half written."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from learnreg_fem._archive import FORMAT_VERSION, replacing
from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem._parallel import on_root
from learnreg_fem._ranks import require_one_run

# Hidden, so that no pattern of sample folders matches it.
_STAGE = ".partial"
# Each open stage, and the folders that were made to hold it.
_unfinished: dict[Path, list[Path]] = {}


def claim(folder: Path, names: Iterable[str], *, overwrite: bool, remedy: str = "") -> None:
    """Raise if `folder` cannot be written, or holds any of `names` and `overwrite` is not set."""
    require_one_run()
    try:
        for name in names:
            if not overwrite and (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists already. {remedy}Choose another folder, or replace "
                    "it with --overwrite."
                )
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another."
        ) from None


@contextmanager
def staging(folder: Path, comm: MPI.Comm, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a place for files, which move into `folder` only if the block succeeds. Collective.

    The `outdated` files of `folder` go then, whether or not they are written anew.
    """
    stage = folder / _STAGE

    def prepare() -> list[Path]:
        shutil.rmtree(stage, ignore_errors=True)
        return [path for path in (folder, *folder.parents) if not path.exists()]

    _unfinished[stage] = on_root(comm, prepare)
    try:
        yield stage
        on_root(comm, lambda: _move(stage, folder, outdated))
    finally:
        if comm.rank == 0:
            _discard(stage)
        del _unfinished[stage]


def discard_unfinished() -> None:
    """Clear every open stage, for a process that ends without unwinding."""
    for stage in reversed(_unfinished):
        _discard(stage)


def _discard(stage: Path) -> None:
    shutil.rmtree(stage, ignore_errors=True)
    for made in _unfinished[stage]:
        with suppress(OSError):
            made.rmdir()


def _move(stage: Path, folder: Path, outdated: Iterable[str]) -> None:
    targets = {path: folder / path.relative_to(stage) for path in sorted(stage.rglob("*"))}
    for path, target in targets.items():
        if target.exists() and target.is_dir() != path.is_dir():
            raise LearnregError(f"Cannot write {target}, since it is in the way. Move it away.")
    remove(folder, outdated)
    try:
        for path, target in targets.items():
            # What lay in a folder that moved as a whole is gone from here.
            if path.exists() and not target.is_dir():
                path.replace(target)
    except OSError as error:
        raise LearnregError(f"Cannot write {target}: {error.strerror}.") from None


def remove(folder: Path, names: Iterable[str]) -> None:
    """Delete the files of an earlier result, so that none is taken for part of the new one."""
    try:
        for name in names:
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise LearnregError(f"Cannot remove {error.filename}: {error.strerror}.") from None


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as file:
        file.write(content)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON object with our format version."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2)
    write_bytes(path, f"{text}\n".encode())
