"""Versioned `.npz` files: a JSON header and plain arrays, written atomically, without pickle."""

import json
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem._types import Array, PathLike

FORMAT_VERSION = 1


@contextmanager
def replacing(path: PathLike, writer: int = 0) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk.

    Processes that may write the same path at once each give another `writer` number.
    """
    path = Path(path)
    partial = path.with_name(f"{path.name}.partial{writer or ''}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise LearnregError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier version of it is intact. "
            "Free some space or choose another folder."
        ) from error


@contextmanager
def writing(
    path: PathLike, content: str, header: Mapping[str, Any], writer: int = 0
) -> Iterator[Callable[[str, Array], None]]:
    """Yield `add(name, array)`, so that arrays need not all be in memory at once."""
    with replacing(path, writer) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, array: Array) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

        add("format_version", np.array(FORMAT_VERSION))
        text = json.dumps({"content": content, **header})
        add("header", np.array(text.encode()))
        yield add


@contextmanager
def reading(path: PathLike, content: str) -> Iterator[tuple[dict[str, Any], Mapping[str, Array]]]:
    """Yield the header and the arrays. What the block finds missing counts as damage."""
    with (
        naming_damage(path, content),
        Path(path).open("rb") as file,
        np.lib.npyio.NpzFile(file) as arrays,
    ):
        if "format_version" not in arrays:
            raise InputError(f"{path} is not a {content} file written by learnreg-fem.")
        version = int(arrays["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this learnreg-fem reads up to "
                f"{FORMAT_VERSION}. Upgrade learnreg-fem."
            )
        header = json.loads(arrays["header"].item())
        if header["content"] != content:
            raise InputError(f"{path} holds a {header['content']}. Give a {content} file.")
        yield header, arrays


@contextmanager
def naming_damage(path: PathLike, content: str) -> Iterator[None]:
    """Turn the errors that a missing or broken file causes into one that names it."""
    try:
        yield
    except LearnregError:
        raise
    except FileNotFoundError:
        raise InputError(f"The {content} file {path} does not exist. Check the path.") from None
    except (IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the {content} file {path}: {error.strerror}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"The {content} file {path} is truncated or damaged ({error}). "
            "Copy it again from its source, or write it anew."
        ) from error
