"""A study's regularizer: as `[regularizer]` describes it, or as a file holds it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import placing, warn
from learnreg_fem.inversion.chains.drawing import COUNT
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.regularizers.classical import H1, L2, TV, Classical
from learnreg_fem.regularizers.density import Density
from learnreg_fem.regularizers.loading import load_regularizer
from learnreg_fem.regularizers.matern.matern import Matern
from learnreg_fem.regularizers.network import Network
from learnreg_fem.regularizers.patches.regularizer import Patches
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.samples.readings import headings

_CLASSICAL = {"tv": TV, "h1": H1, "l2": L2}
_LEARNED = {"patches": Patches, "density": Density, "mlp": Network}
_OF_RESULTS = ("draws", "guard", "calibration")
# A regularizer that was balanced against one noise still suits this multiple of it.
_NOISE_RANGE = 2


@dataclass(frozen=True)
class Method:
    """A `regularizer` from the file `path`, or without one, to be fitted to each sample.

    `noise` weighs each column of readings. Without it the sample and the study say what is known.
    """

    problem: Problem
    regularizer: Regularizer
    path: Path | None = None
    noise: Mapping[str, float] | None = None

    @property
    def is_learned(self) -> bool:
        """Whether it has shapes or values from examples, which a specimen may not share."""
        return self.regularizer.kind in _LEARNED


def needs_training(problem: Problem) -> bool:
    """Whether the study's regularizer is trained once, or else fitted to each sample."""
    source, kind = problem.settings.learns_from, problem.settings.regularizer_kind
    if source == "readings" and kind in _LEARNED:
        raise InputError(
            f"{problem.path}: regularizer.kind: {kind!r} has nothing to learn from. Add data.train "
            "or [examples], give a trained --regularizer, or leave the kind out."
        )
    return source == "samples" or kind in _LEARNED


def draw_count(problem: Problem) -> int:
    """How many draws each specimen gets."""
    return problem.settings.regularizer.draws or COUNT


def untrained(problem: Problem) -> Regularizer:
    """The regularizer with what the study says of it."""
    settings, space, kind = problem.settings, problem.space, problem.settings.regularizer_kind
    options = settings.regularizer.model_dump(exclude={"kind", *_OF_RESULTS}, exclude_none=True)
    with placing(f"{problem.path}: regularizer"):
        if kind in _LEARNED:
            return _LEARNED[kind](space, seed=settings.training.seed, **options)
        if kind == "matern":
            return Matern(space, **options)
        strength = options.get("strength")
        return _CLASSICAL[kind](
            space, {kind: strength} if isinstance(strength, float) else strength
        )


def load_method(problem: Problem, path: Path) -> Method:
    """The regularizer, on a space that starts where its training did."""
    with warnings.catch_warnings(action="ignore"):
        then = load_regularizer(path, problem.space).trained_for.get("study", {})
    problem = problem.starting_from(then.get("initial"))
    regularizer = load_regularizer(path, problem.space)
    problem.build()
    return Method(problem, regularizer, path, _noise(problem, then.get("noise"), path))


def _noise(
    problem: Problem, then: Mapping[str, float] | None, path: Path
) -> dict[str, float] | None:
    """The weights of the readings, if the regularizer was balanced against some."""
    if then is None:
        return None
    names, stated = headings(problem), problem.settings.observation.noise
    usual = float(np.sqrt(np.mean(np.square(list(then.values())))))
    if set(then) != set(names):
        warn(f"{path} was trained on the readings {list(then)}, not {names}. It may do worse here.")
    if stated and not 1 / _NOISE_RANGE < stated / usual < _NOISE_RANGE:
        warn(
            f"{path} was trained at a noise of {usual:.3g}, not {stated:.3g}. It may do worse here."
        )
    return {name: stated or then.get(name, usual) for name in names}


def settings_of(regularizer: Regularizer) -> dict[str, float]:
    """What a fit has found, under plain names, in the terms in which a study would give it."""
    space, found = regularizer.space, {}
    for index, name in enumerate(space.names):
        of = f" of {name}" * (len(space.names) > 1)
        if isinstance(regularizer, Matern):
            logarithm = " of the logarithm" * (space.transforms[index] == "log")
            found[f"mean{of}"] = regularizer.mean[index]
            found[f"variance{logarithm}{of}"] = regularizer.variance[index]
            for axis, length in zip("xyz", regularizer.length[index], strict=False):
                found[f"length{of} along {axis}"] = length
        elif isinstance(regularizer, Classical):
            for term, strengths in regularizer.strengths.items():
                found[f"strength of {term}{of}"] = strengths[index]
    return {name: float(value) for name, value in found.items()}
