"""Collect a user's mistakes, to report them all at once."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from learnreg_fem._errors import InputError, LearnregWarning

_SHOWN = 40


class _Listing(str):
    """The text of an error, which remembers the mistakes that it lists."""

    mistakes: list[str]


def messages_of(error: Exception) -> list[str]:
    """Each of the mistakes that `error` tells of."""
    text = error.args[0] if error.args else ""
    return text.mistakes if isinstance(text, _Listing) else [str(error)]


class Mistakes(list[str]):
    """Messages, each of which names its file."""

    @contextmanager
    def noting(self, place: str = "") -> Iterator[None]:
        """Note the block's `InputError`, prefixed with `place`, and go on."""
        try:
            yield
        except InputError as error:
            found = messages_of(error)
            self.extend(f"{place}: {message}" if place else message for message in found)

    def raise_any(self) -> None:
        """Raise one `InputError` that lists them all."""
        distinct = list(dict.fromkeys(self))
        if not distinct:
            return
        lines = [f"{len(distinct)} mistakes:", *(f"- {message}" for message in distinct[:_SHOWN])]
        if len(distinct) > _SHOWN:
            lines.append(f"... and {len(distinct) - _SHOWN} more.")
        text = _Listing(distinct[0] if len(distinct) == 1 else "\n".join(lines))
        text.mistakes = distinct
        raise InputError(text)


@contextmanager
def placing(place: str) -> Iterator[None]:
    """Prefix the block's `InputError` with the file and key that it is about."""
    mistakes = Mistakes()
    with mistakes.noting(place):
        yield
    mistakes.raise_any()


def warn(message: str) -> None:
    """Tell the user of something that does not stop the work."""
    warnings.warn(message, LearnregWarning, stacklevel=2)
