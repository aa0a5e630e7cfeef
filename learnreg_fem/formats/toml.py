"""TOML as people save and paste it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from learnreg_fem._errors import InputError
from learnreg_fem.formats.limits import STUDY_BYTES
from learnreg_fem.formats.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Code fences and no-break spaces from a web page are passed over."""
    text, code_page = read_text(path, STUDY_BYTES)
    text = re.sub(r"(?m)^```\w* *$", "", text).replace("\xa0", " ")
    lines = text.split("\n")
    try:
        raw = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = f" The line reads: {lines[int(at[1]) - 1].strip()[:80]}" if at else ""
        raise InputError(
            f'{path} is not valid TOML: {str(error)[:200]}. Text needs straight "quotes", numbers '
            f"a decimal point, and paths forward slashes.{line}"
        ) from None
    if code_page and not str(raw).isascii():
        number = next(
            (n for n, line in enumerate(lines, 1) if not line.partition("#")[0].isascii()), 1
        )
        raise InputError(
            f"{path} is not in UTF-8, so line {number} can be read in several ways. "
            "Save it with the encoding UTF-8."
        )
    return raw
