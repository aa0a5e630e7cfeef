"""From what users give as examples to a source of them, and to the scales of the energy."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import Parameter, signature
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere, together
from learnreg_fem._ranks import in_step
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.inversion.tasks import Example, Groups, Pool, Task
from learnreg_fem.learning.denoising.image import Image, filled
from learnreg_fem.learning.denoising.sources import SUBPOINTS, Fields, Pictures, Source, averaged
from learnreg_fem.regularizers.patches.lattice import Lattice
from learnreg_fem.regularizers.patches.prior import restricted
from learnreg_fem.regularizers.patches.spectrum import cosines, resized

# A function makes examples with so many lattice points in all, within these numbers of examples.
_POINTS_MADE, _FEWEST_MADE, _MOST_MADE = 2**20, 32, 1024
# The examples kept to be shown, those kept to calibrate intervals, and those that give the scales.
_SHOWN, UNSEEN, _SURVEYED = 8, 24, 256
# The least variance of a cosine, so that the data can move each of them.
_LEAST_VARIANCE = 0.02
# Below this share of its typical size, a coefficient does not vary. Fields are rounded to it,
# which hides the rounding errors by which partitions differ.
_FLAT = 2.0**-16
_SHARPENINGS = np.linspace(0, 1.25, 6)
# Of the misfit at the initial value.
_LEAST_MISFIT = 1e-5
# A user's functional is a likelihood already if it is within this factor of one. The number of its
# readings is taken to lie between the second number and that of the lattice's points.
_PLAUSIBLE, _FEWEST_READINGS = 20, 20


@dataclass
class Material:
    """What training learns from, and what it checks on. `pool` holds the tasks, if any."""

    source: Source
    validation: Source | None
    sharpening: float = 1.0
    pool: Pool | None = None
    description: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def material_of(
    examples: Any,
    validation: Any,
    space: CoefficientSpace,
    lattice: Lattice,
    isotropic: bool | None,
    seed: int,
    comm: MPI.Comm,
) -> Material:
    """Collective over `comm`. See `train` for what `examples` may be."""
    groups, nodes = Groups(space, comm), algebra_of(space).shape[1]

    def fields(truth_of: Callable[[int], Any], count: int) -> Array:
        return np.array(groups.map(lambda k: _field(truth_of, k, space, lattice), count))

    if callable(examples):
        if len(validation):
            raise InputError("A function makes as many examples as needed. Leave validation out.")
        count = int(np.clip(_POINTS_MADE // lattice.mask.size, _FEWEST_MADE, _MOST_MADE))
        made = fields(lambda k: examples(np.random.default_rng([seed, 0, k])), UNSEEN + count)
        return Material(Fields(lattice, made[UNSEEN:], made[:UNSEEN], isotropic), None)
    if isinstance(examples, str | os.PathLike) or (
        isinstance(examples, np.ndarray) and not anywhere(comm, examples.shape[-1] == nodes)
    ):
        raise InputError(
            "Give a picture as Image(values, pixel_size), or by Image.read(path, ...)."
        )
    examples, validation = ([x] if isinstance(x, Image) else [*x] for x in (examples, validation))
    if not examples:
        raise InputError("There are no examples. Give an Image, truths, or a function.")
    given, count = examples + validation, len(examples)
    if len({isinstance(x, Image) for x in given}) > 1 or len(set(map(_is_task, given))) > 1:
        raise InputError("The examples mix images, tasks and truths. Give one kind.")
    if isinstance(given[0], Image):
        with together(comm):
            pictures = Pictures(space, lattice, examples, bool(isotropic))
            others = Pictures(space, lattice, validation, False) if validation else None
        return Material(pictures, others)
    pool = None
    description: dict[str, Any] = {}
    if _is_task(given[0]):
        pool = Pool(given, space, comm)
        looks = pool.map(lambda task: _look(task, lattice), range(len(given)))
        made = np.array([x for x, *_ in looks])
        sharpening, description = _fitted(looks[:count])
    else:
        made, sharpening = fields(given.__getitem__, len(given)), float(_is_function(given[0]))
    unseen = made[count:] if validation else None
    source = Fields(lattice, made[:count], unseen, isotropic)
    checks = None if unseen is None else Fields(lattice, unseen, None, source.isotropic)
    return Material(source, checks, sharpening, pool, description)


def scales_for(material: Material, space: CoefficientSpace, seed: int) -> dict[str, Array]:
    """What a `Prior` needs to know of the examples."""
    source, rng = material.source, np.random.default_rng([seed, 1])
    windows = [source.window(rng)[:2] for _ in range(_SURVEYED)]
    values = np.concatenate([x[:, mask] for x, mask in windows], axis=1).astype(float)
    mean, std, least = values.mean(axis=1), values.std(axis=1), _FLAT * algebra_of(space).typical
    if (std <= least).all():
        raise InputError("The examples are uniform, so there are no shapes to learn. Give others.")
    scales = {"mean": mean, "std": np.maximum(std, least), "spacing": source.lattice.spacing}
    power = sum(
        resized(cosines(mask * standardized(x, scales), mask.ndim) ** 2, source.shape)
        for x, mask in windows
    )
    spectrum = power * np.prod(source.shape) / values.shape[1]

    def kept(count: int, unseen: bool) -> Array:
        fields = [source.whole(rng, number, unseen=unseen) for number in range(count)]
        return np.array([standardized(x, scales) for x in fields])

    return scales | {
        "spectrum": np.maximum(spectrum, _LEAST_VARIANCE).astype(np.float32),
        "extremes": standardized(np.transpose([values.min(axis=1), values.max(axis=1)]), scales),
        "sharpening": np.array(material.sharpening),
        "examples": kept(_SHOWN, False),
        "unseen": kept(UNSEEN, True),
    }


def standardized(m: Array, scales: Mapping[str, Array]) -> Array:
    """The field x for values of m, with the coefficients along the first axis."""
    return ((m.T - scales["mean"]) / scales["std"]).T.astype(np.float32, order="C")


def _is_task(example: Any) -> bool:
    """A function that makes a task takes nothing, and a truth takes coordinates."""
    if not callable(example):
        return isinstance(example, Task)
    parameters = signature(example).parameters.values()
    return all(p.default is not Parameter.empty for p in parameters)


def _is_function(truth: Any) -> bool:
    """Whether each coefficient is a function of coordinates or a number, and one is a function."""
    parts = list(truth.values()) if isinstance(truth, Mapping) else truth
    parts = parts if isinstance(parts, list | tuple) else [parts]
    return any(map(callable, parts)) and all(callable(u) or np.isscalar(u) for u in parts)


def _evaluated(space: CoefficientSpace, truth: Any, x: Array) -> Array:
    """m at the coordinates `x`. Some lie just outside the mesh, where it may be NaN."""
    if isinstance(truth, Mapping):
        truth = [truth[name] for name in space.names if name in truth]
    parts = truth if isinstance(truth, list | tuple) else [truth]
    if len(parts) != len(space.names):
        raise InputError(f"Give values for each of the coefficients {list(space.names)}.")
    m = np.empty((len(parts), x.shape[1]))
    for row, name, transform, part in zip(m, space.names, space.transforms, parts, strict=True):
        u = np.asarray(part(x) if callable(part) else part, dtype=float)
        if u.shape not in ((), row.shape) or np.isfinite(u).mean() < 0.5:
            raise InputError(f"{name!r} must give a finite number for each of x's columns.")
        if transform == "log" and (u <= 0).any():
            raise InputError(
                f"{name!r} has the value {np.nanmin(u):g}, which has no logarithm. "
                'Correct it, or use transform "none".'
            )
        row[:] = np.log(u) if transform == "log" else u
    return m


def _field(
    truth_of: Callable[[int], Any], number: int, space: CoefficientSpace, lattice: Lattice
) -> Array:
    """A function is averaged over the lattice's cells, and values on the mesh are restricted."""
    try:
        with in_step(space.comm):
            truth = truth_of(number)
        if not _is_function(truth):
            return _rounded(restricted(space, lattice, space.unknowns(truth)), space)
        fine, shape = SUBPOINTS[len(lattice.shape)], np.array(lattice.shape)
        places = (np.indices(shape * fine).reshape(len(shape), -1) + 0.5) / fine - 0.5
        wanted = lattice.mask[tuple(np.rint(places).astype(int))]
        x, box = lattice.coordinates(places[:, wanted]), space.domain.bounding_box
        x[: box.shape[1]] = np.clip(x[: box.shape[1]].T, *box).T
        m = np.zeros((len(space.names), *shape * fine))
        with together(space.comm):
            m.reshape(len(m), -1)[:, wanted] = _evaluated(space, truth, x)
        return _rounded(averaged(filled(m, np.isfinite(m).all(axis=0)), fine), space)
    except InputError as error:
        raise InputError(f"Example {number}: {error}") from None


def _rounded(m: Array, space: CoefficientSpace) -> Array:
    step = _FLAT * algebra_of(space).typical
    return (np.round(m.T / step) * step).T


def _look(task: Example, lattice: Lattice) -> tuple[Array, dict[str, str], list[float], list[Any]]:
    """The truth on the lattice, and how well it fits the readings with each sharpening."""
    space, cost = task.space, task.cost().likelihood()
    x = restricted(space, lattice, task.truth)
    rows = x.reshape(len(x), -1)
    plain, edges = (rows @ matrix.T for matrix in (lattice.interpolation, lattice.sharpening))
    # Data without noise leave no misfit at the truth, but draws still need a scale.
    misfits, deviations, floor = [], [], _LEAST_MISFIT * cost.value(space.start)
    for amount in _SHARPENINGS:
        m = np.clip((plain + amount * edges).ravel(), space.lower, space.upper)
        misfits.append(cost.value(m) + floor)
        deviations.append(cost.deviation(m))
    return _rounded(x, space), cost.description, misfits, deviations


def _fitted(looks: Sequence[tuple]) -> tuple[float, dict[str, Any]]:
    """The sharpening with which the truths fit their readings best, and the noise it leaves."""
    _, descriptions, misfits, deviations = zip(*looks, strict=True)
    best = int(np.argmin(np.sum(misfits, axis=0)))
    description, noises = dict(descriptions[0]), [each[best] for each in deviations]
    if None not in noises:
        description["noise"] = float(np.sqrt(np.mean(np.square(noises))))
    else:
        description["noise factor"] = _factor(2 * np.array(misfits)[:, best], looks[0][0].size)
    return float(_SHARPENINGS[best]), description


def _factor(squares: Array, points: int) -> float:
    """The noise factor that makes a user's functional a likelihood, from twice its values.

    A sum of n squares of unit noise has the mean n and the variance 2n, so the scatter tells n.
    """
    mean, variance = squares.mean(), squares.var(ddof=min(1, len(squares) - 1))
    count = np.clip(2 * mean**2 / variance, _FEWEST_READINGS, None) if variance else points
    ratio = float(mean / min(count, max(points, _FEWEST_READINGS)))
    return 1.0 if not ratio or 1 / _PLAUSIBLE < ratio < _PLAUSIBLE else ratio**0.5
