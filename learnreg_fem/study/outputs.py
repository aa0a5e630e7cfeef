"""Result folders, in which nothing is overwritten unasked and nothing is half written."""

import json
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from learnreg_fem._archive import FORMAT_VERSION, replacing
from learnreg_fem._errors import InputError, LearnregError


def claim(folder: Path, names: Iterable[str], *, overwrite: bool, remedy: str = "") -> None:
    """Raise if `folder` cannot be written, or holds any of `names` and `overwrite` is not set."""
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
