"""Sizes beyond which input is refused. All lie far above real use."""

import zipfile
from pathlib import Path

from learnreg_fem._errors import InputError

STUDY_BYTES = 2**20
TABLE_BYTES = 2**30
SHEET_CELLS = 5 * 10**7
FORMULA_LENGTH = 2000
FORMULA_NESTING = 50
ROWS_ABOVE_HEADER = 200


def require_size(path: Path, limit: int, size: int | None = None) -> None:
    """Raise unless `path` is a file within `limit` bytes. `size` is its size once unpacked."""
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}. Check the path.")
    size = path.stat().st_size if size is None else size
    if size > limit:
        raise InputError(
            f"{path} holds {size / 2**20:.1f} MiB, and the limit for such a file is "
            f"{limit / 2**20:.0f} MiB. Check that it is the right file, or thin it out."
        )
    if size == 0:
        raise InputError(f"{path} is empty. Save or export it again.")


def require_unpacked_size(path: Path, limit: int) -> None:
    """`require_size` for the contents of a zip archive."""
    with zipfile.ZipFile(path) as archive:
        require_size(path, limit, sum(item.file_size for item in archive.infolist()))
