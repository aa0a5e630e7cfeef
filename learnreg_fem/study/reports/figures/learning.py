"""Tiles of a training: its curves, and the density that it learned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from learnreg_fem._types import Array
from learnreg_fem.regularizers.density import Density
from learnreg_fem.study.reports.figures import tiles
from learnreg_fem.study.reports.figures.tiles import BLACK, BLUE, ORANGE, Scale, tile
from learnreg_fem.study.reports.words import REGULARIZERS, Quantity

type Steps = Sequence[Mapping[str, Any]]


def stages(history: Steps) -> dict[str, Steps]:
    """The steps of each kind of regularizer, in the order of their training."""
    kinds = dict.fromkeys(step.get("stage", "patches") for step in history)
    return {kind: [s for s in history if s.get("stage", "patches") == kind] for kind in kinds}


def kept_step(steps: Steps) -> int | None:
    """The step whose weights the validation samples chose, if there were any."""
    if steps[0].get("validation_error") is None:
        return None
    return int(min(steps, key=lambda step: step["validation_error"])["step"])


def curves(kind: str, steps: Steps, anew: float | None = None) -> Image:
    """The errors at each step. `anew` is the training error of the kept step, from the start."""
    denoising, kept = kind == "patches", kept_step(steps)
    lines = [("error", "training", BLUE), ("validation_error", "validation", ORANGE)]
    lines = [line for line in lines if steps[-1].get(line[0]) is not None]
    factor, label = (100, f"{'denoising ' * denoising}error (%)") if lines else (1, "loss")

    def draw(axes: Axes) -> None:
        artists, numbers = {}, [step["step"] for step in steps]
        for key, name, colour in lines or [("loss", "training", BLUE)]:
            values = factor * np.array([step[key] for step in steps], float)
            (artists[name],) = axes.plot(numbers, values, ".-", color=colour)
        if kept is not None and not denoising:
            artists["step kept"] = axes.axvline(kept, color=BLACK, ls=":", lw=1.2)
            if anew is not None:
                (artists["training, solved anew"],) = axes.plot(kept, 100 * anew, "*", color=BLACK)
        tiles.legend(axes, list(artists.values()), list(artists))
        axes.set_xticks(numbers[:: -(-len(numbers) // 7)])
        axes.set_xlabel("step")
        tiles.mark(axes.yaxis, label)
        axes.grid(alpha=0.3)

    return tile(f"Training {REGULARIZERS[kind]}", draw)


def density(regularizer: Density, index: int, quantity: Quantity, truths: Scale) -> list[Image]:
    """The energy density of one coefficient, over the range of its `truths` and over its slope."""
    span = truths.high - truths.low
    m = np.linspace(truths.low - 0.15 * span, truths.high + 0.15 * span, 120)
    slopes = np.linspace(0, 15 * span / regularizer.space.domain.diameter, 80)
    energy: Array = regularizer.profile(m[None], slopes[:, None], index)
    energy = (energy - energy.min()) / (np.ptp(energy) or 1)
    scale = Scale("charge, scaled", 0, 1, colours="magma")

    def everywhere(axes: Axes) -> None:
        axes.contourf(m, slopes, energy, 20, **scale.style)
        tiles.mark(axes.xaxis, quantity.label, quantity.logarithmic)
        tiles.mark(axes.yaxis, f"slope of {'log ' * quantity.logarithmic}{quantity.name}")

    def flat(axes: Axes) -> None:
        axes.plot(m, energy[0], color=BLUE)
        axes.grid(alpha=0.3)
        tiles.mark(axes.xaxis, quantity.label, quantity.logarithmic)
        tiles.mark(axes.yaxis, scale.label)

    return [tile("By value and slope", everywhere, scale=scale), tile("Where it is flat", flat)]
