"""The models that a study can name, with the keys of `[model.options]` that each takes."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from learnreg_fem import models
from learnreg_fem.fem.model import Model
from learnreg_fem.study.file.keys import (
    Count,
    GroupKey,
    Number,
    Positive,
    Scalar,
    Section,
    either,
    one_of,
)


class Options(Section):
    """What is left out keeps the model's own default."""

    degree: Annotated[Count, Field(le=4)] | None = None


class PDEOptions(Options):
    floating: bool | None = None


class Conductivity(PDEOptions):
    robin: dict[GroupKey, Scalar] | None = None


class DiffusionReaction(PDEOptions):
    diffusion: Scalar = None
    reaction: Scalar = None


class Darcy(PDEOptions):
    thickness: Scalar = None
    anisotropy: Positive | None = None
    leakance: Number | None = None


class InTime(Options):
    conductivity: Scalar = None
    initial_state: Scalar = None
    resolution: Annotated[Count, Field(le=1000)] | None = None
    step: Positive | None = None


class TransientDarcy(InTime):
    storage: Scalar = None
    thickness: Scalar = None
    anisotropy: Positive | None = None
    leakance: Number | None = None


class TransientHeat(InTime):
    capacity: Scalar = None
    loss: Scalar = None
    robin: dict[GroupKey, Scalar] | None = None


class Elasticity(PDEOptions):
    poisson: Number | None = None
    thickness: Scalar = None
    plane: Annotated[str, one_of("strain", "stress")] | None = None
    mixed: bool | None = None


class Electrodes(Options):
    electrodes: Annotated[list[GroupKey], Field(min_length=2)]
    contact_impedance: Annotated[Any, either(list, list[Positive], Positive)] = None


KINDS: dict[str, tuple[Callable[..., Model], type[Options]]] = {
    "conductivity": (models.conductivity, Conductivity),
    "diffusion-reaction": (models.diffusion_reaction, DiffusionReaction),
    "darcy": (models.darcy, Darcy),
    "transient-darcy": (models.transient_darcy, TransientDarcy),
    "transient-heat": (models.transient_heat, TransientHeat),
    "elasticity": (models.elasticity, Elasticity),
    "electrodes": (models.ElectrodeModel, Electrodes),
}
# The properties of a kind that are sought unless its options give them.
PAIRS = {
    "diffusion-reaction": ["diffusion", "reaction"],
    "transient-darcy": ["conductivity", "storage"],
    "transient-heat": ["conductivity", "capacity"],
}
