"""Numbers and names as mesh files store them."""

import codecs
import warnings
from pathlib import Path
from typing import Literal

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array

type ByteOrder = Literal["<", ">"]

MAX_BYTES = 2 * 2**30
MAX_CELLS = 20_000_000


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"A mesh of {cells:,} cells is over the limit of {MAX_CELLS:,}. Use a coarser one."
        )


def check_bytes(size: int, what: str = "It") -> None:
    """Refuse a file, or an array that a file declares, before it is read."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} takes {size / 2**30:.3g} GiB, over the limit of {MAX_BYTES / 2**30:.3g} GiB. "
            "Use a coarser mesh, or a binary format."
        )


def read_content(path: Path) -> bytes:
    """A file's bytes without a byte-order mark, and in UTF-8 if an editor saved it as UTF-16."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    return content if b"\n" in content else content.replace(b"\r", b"\n")


def decode(text: bytes) -> str:
    """Text in UTF-8, or else as Windows programs write it."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def parse(text: str | bytes) -> Array:
    """The numbers in a text, between any white space."""
    try:
        with warnings.catch_warnings():
            # Older versions of NumPy only warn, and return the numbers so far.
            warnings.simplefilter("error", DeprecationWarning)
            return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    except (ValueError, DeprecationWarning):
        raise ValueError("it has other text where numbers belong") from None


def integers(values: Array) -> Array:
    if values.dtype.kind == "f" and not is_whole(values):
        raise ValueError("it has other numbers where integers belong")
    return values.astype(np.int64)


def is_whole(values: Array) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.rint(values))).all())


def bits(packed: bytes) -> Array:
    """VTK's bit arrays, padded to whole bytes."""
    return np.unpackbits(np.frombuffer(packed, np.uint8))


class Numbers:
    """A stream of numbers: text, or binary in the byte order "<" or ">"."""

    def __init__(self, content: bytes, byte_order: ByteOrder | None) -> None:
        self.byte_order = byte_order
        self._left = np.frombuffer(content, np.uint8) if byte_order else parse(content)

    def take(self, kind: str, count: int) -> Array:
        """The next `count` numbers, which in a binary stream have the NumPy type `kind`."""
        length = count * self._length(kind)
        if not 0 <= length <= len(self._left):
            raise EOFError("it has fewer numbers than it declares")
        values, self._left = self._left[:length], self._left[length:]
        if self.byte_order:
            values = values.view(np.dtype(kind).newbyteorder(self.byte_order))
        return integers(values) if np.dtype(kind).kind in "iu" else values

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def __bool__(self) -> bool:
        """Whether there is more than the line end after binary data."""
        return len(self._left) > (2 if self.byte_order else 0)

    def rest(self, kind: str) -> Array:
        return self.take(kind, len(self._left) // self._length(kind))

    def _length(self, kind: str) -> int:
        return np.dtype(kind).itemsize if self.byte_order else 1
