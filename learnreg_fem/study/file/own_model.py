"""A model from the user's Python file: the only code that a study runs."""

import runpy
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from learnreg_fem._errors import InputError
from learnreg_fem._ranks import in_step
from learnreg_fem.fem.model import Model
from learnreg_fem.fem.space import CoefficientSpace


def own_model(path: Path, name: str, space: CoefficientSpace, options: Mapping[str, Any]) -> Model:
    """What the function `name` of the file `path` returns for `space` and `options`."""
    with in_step(space.domain.comm), _blaming(path):
        function = runpy.run_path(str(path)).get(name)
    if not callable(function):
        raise InputError(
            f"{path} defines no function {name!r}. Add `def {name}(space): return Model(...)`, "
            "or name yours in model.function."
        )
    with in_step(space.domain.comm), _blaming(path):
        model = function(space, **options)
    if not isinstance(model, Model) or model.space is not space:
        raise InputError(f"{name}() in {path} must return a Model on the space that it is given.")
    return model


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
