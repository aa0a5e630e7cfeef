"""The models that a study can name: ready-made ones, and a function in the user's own file."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from learnreg_fem import models
from learnreg_fem._errors import InputError, suggest
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace

KINDS: dict[str, Callable[..., Model]] = {
    "conductivity": models.conductivity,
}


def ready_made(kind: str, space: CoefficientSpace, options: Mapping[str, Any]) -> Model:
    """The model `kind`, with `options` as its keywords."""
    known = [*_keywords(KINDS[kind]), "floating", "petsc_options"]
    for key in sorted(options.keys() - set(known)):
        raise InputError(f"Unknown key options.{key}. {suggest(key, dict.fromkeys(known))}")
    try:
        return KINDS[kind](space, **options)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{kind!r} cannot be built for the coefficients {list(space.names)} with the options "
            f"{dict(options)} ({error}). Correct coefficient.names or model.options."
        ) from error


def users_own(path: Path, name: str, space: CoefficientSpace, options: Mapping[str, Any]) -> Model:
    """What the function `name` of the Python file `path` returns for `space` and `options`."""
    with _blaming(path):
        functions = {k: v for k, v in runpy.run_path(str(path)).items() if inspect.isfunction(v)}
    if name not in functions:
        raise InputError(
            f"{path} defines no function {name!r}. Add `def {name}(space): return Model(...)`, "
            "or name yours in model.function."
        )
    with _blaming(path):
        model = functions[name](space, **options)
    if not isinstance(model, Model) or model.space is not space:
        raise InputError(f"{name}() in {path} must return a Model on the space that it is given.")
    return model


def _keywords(function: Callable[..., Any]) -> list[str]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """An error in the user's code is bad input, at the last of their lines that ran."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise InputError(
            f"{path}{lines[-1] if lines else ''}: {type(error).__name__}: {error}"
        ) from error
