"""The exceptions and the warning that the package raises."""

import difflib
from collections.abc import Iterable


class LearnregError(Exception):
    """Base of the package's errors. Each is raised on every rank that takes part."""


class InputError(LearnregError, ValueError):
    """A file, key or value cannot be used. The message names it and the remedy."""


class ConvergenceError(LearnregError, RuntimeError):
    """A solver stopped without an answer."""


class LearnregWarning(UserWarning):
    """The work goes on, but its result may not be what was meant."""


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """A sentence that points from a misspelt name to the valid ones."""
    names = [str(choice) for choice in choices]
    by_folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(wrong).casefold(), by_folded, n=1)
    guess = f"Did you mean {by_folded[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(names)}."


def require_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    choices = list(choices)
    if value not in choices:
        raise InputError(f"Unknown {what} {value!r}. {suggest(value, choices)}")
