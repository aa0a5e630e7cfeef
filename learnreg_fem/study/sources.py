"""A study's `[examples]`: training images, or random objects."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._mistakes import Mistakes, placing, warn
from learnreg_fem._parallel import on_root, together
from learnreg_fem.learning.denoising.image import Image
from learnreg_fem.learning.denoising.objects import Objects
from learnreg_fem.learning.training import train
from learnreg_fem.regularizers.base import Regularizer
from learnreg_fem.study.file.problem import Problem


@dataclass(frozen=True)
class Source:
    """The `examples` as `train` takes them, and the `problem` that starts from their background."""

    problem: Problem
    examples: list[Image] | Objects
    description: str

    def truth(self, rng: np.random.Generator) -> Any:
        """A random specimen like the examples, as a function of the coordinates."""
        if isinstance(self.examples, Objects):
            return self.examples(rng)
        return self.examples[rng.integers(len(self.examples))].window(rng, self.problem.domain)


def read_source(problem: Problem) -> Source:
    """Call it on every rank."""
    section, place = problem.settings.examples, f"{problem.path}: examples"
    if section.objects:
        problem = problem.starting_from(dict.fromkeys(problem.names, 1.0))
        with together(MPI.COMM_WORLD), placing(f"{place}.objects"):
            objects = Objects(problem.space, **section.objects.model_dump())
        return Source(problem, objects, "random objects")

    paths = section.image or []
    with placing(place):
        images = on_root(MPI.COMM_WORLD, lambda: _images(problem, paths))
    for path, image in zip(paths, images, strict=True):
        _warn_of_bounds(problem, path, image)
    background = np.median(np.concatenate([image.layers[0][image.known] for image in images]))
    # Training names a value that has no logarithm.
    if background > 0 or problem.space.transforms[0] != "log":
        problem = problem.starting_from({problem.names[0]: float(background)})
    return Source(problem, images, ", ".join(path.name for path in paths))


def try_source(source: Source, untrained: Regularizer) -> None:
    """Raise what training would, such as for an image that is too small. Call it on every rank."""
    if not isinstance(source.examples, Objects):
        with placing(f"{source.problem.path}: examples"):
            train(untrained, source.examples, max_steps=0)


def _images(problem: Problem, paths: list[Path]) -> list[Image]:
    section, mistakes, images = problem.settings.examples, Mistakes(), []
    if len(problem.names) > 1:
        mistakes.append(
            f"An image shows one coefficient, but {problem.names} are sought. Give all but one "
            "under [model.options], or use objects."
        )
    sides = section.pixel_size
    pixel_size = sides[0] if sides and len(sides) == 1 else sides
    for path in paths:
        with mistakes.noting():
            images.append(Image.read(path, pixel_size, section.values, section.size))
    mistakes.raise_any()
    return images


def _warn_of_bounds(problem: Problem, path: Path, image: Image) -> None:
    values, (lower, upper) = image.layers[0][image.known], problem.bounds(problem.names[0])
    slack = 1e-5 * np.abs(values)
    if ((values + slack < lower) | (values - slack > upper)).any():
        warn(
            f"{path} has values from {values.min():g} to {values.max():g}, beyond the bounds "
            f"[{lower:g}, {upper:g}], so no reconstruction can reach them. If it holds codes, give "
            "examples.values."
        )
