"""Text as Windows, spreadsheets and old editors save it."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import charset_normalizer

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import require_size

AXES = ("x", "y", "z")
RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"

_ACTIVE = re.compile(r"['\s]*[-=+@－＝＋＠]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gbk", "cp932", "cp949", "cp950", "cp874", "mac_roman", "cp850", "cp866", "koi8_r"),
)


def fold(name: str) -> str:
    """A name without what people do not mean by it: case, stray spaces, Unicode variants."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.sub("[\0\u200b\ufeff]", "", plain).split())


def odd_digit(text: str) -> str | None:
    """The first character such as ³, ₂, ½ or ①, which normalising would run into a number."""
    return next((c for c in text if unicodedata.category(c) == "No"), None)


def guarded(text: str) -> str:
    """Text as a CSV cell: an apostrophe keeps a spreadsheet from running it as a formula."""
    return f"'{text}" if _ACTIVE.match(text) else text


def unguarded(cell: str) -> str:
    """The inverse of `guarded`."""
    return cell[1:] if cell.startswith("'") and _ACTIVE.match(cell) else cell


def keyword(word: str) -> str:
    """`fold`, with - for _ or a space."""
    return fold(word).replace("_", "-").replace(" ", "-")


def read_text(path: Path, limit: int, expected: Iterable[str] = ()) -> tuple[str, str | None]:
    """The text with Unix line ends, and its code page if that had to be guessed.

    A code page under which the `expected` names appear is preferred to a statistical guess.
    """
    require_size(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    guessed = None
    try:
        text = data.decode(_unicode_encoding(data))
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8" or b"\0" in data[:4096]:
            raise InputError(
                f"{path} is not text, or is truncated. Save it again as UTF-8 text."
            ) from None
        guessed = _code_page(data[: 2**16], expected)
        text = data.removeprefix(codecs.BOM_UTF8).decode(guessed, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n"), guessed


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = data[:4096]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > len(half) / 2:
            return encoding
    return "utf-8"


def _code_page(head: bytes, expected: Iterable[str]) -> str:
    telling = [fold(name) for name in expected if not name.isascii()]

    def found(page: str) -> int:
        text = fold(head.decode(page, errors="replace"))
        return sum(name in text for name in telling)

    if telling and found(best := max(_CODE_PAGES, key=found)):
        return best
    # Statistics fail on a few letters. Single accents among plain ones are Western as a rule.
    if not re.search(rb"[\x80-\xff]{2}", head):
        return _CODE_PAGES[0]
    guess = charset_normalizer.from_bytes(head, cp_isolation=list(_CODE_PAGES)).best()
    return guess.encoding if guess else _CODE_PAGES[0]
