"""`train` for a patch energy."""

import json
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from mpi4py import MPI

import numpy as np

from learnreg_fem._errors import LearnregWarning
from learnreg_fem._parallel import on_root
from learnreg_fem._types import PathLike
from learnreg_fem.learning.denoising.examples import Material, material_of, scales_for
from learnreg_fem.learning.denoising.loop import Denoising, Run
from learnreg_fem.learning.loop import Settings
from learnreg_fem.learning.state import Step
from learnreg_fem.regularizers.base import replaced
from learnreg_fem.regularizers.patches.lattice import default_spacing
from learnreg_fem.regularizers.patches.prior import lattice_of
from learnreg_fem.regularizers.patches.regularizer import Patches, network_of

# With less than half its variance, an image is more blur than shape.
_BLURRED = 0.5**0.5


def train_by_denoising(
    patches: Patches,
    examples: Any,
    validation: Any,
    settings: Settings,
    checkpoint: PathLike | None,
    resuming: bool,
    show: Callable[[Step], None],
    comm: MPI.Comm,
) -> tuple[Patches, list[Step], Material]:
    """The trained energy, its history, and what it learned from."""
    space, seed = patches.space, settings.seed
    spacing = (patches.scales or patches.settings)["spacing"]
    lattice = lattice_of(space, default_spacing(space) if spacing is None else np.array(spacing))
    isotropic = patches.settings["isotropic"]
    material = material_of(examples, validation, space, lattice, isotropic, seed, comm)
    scales = scales_for(material, space, seed)
    if (kept := np.min(scales["std"] / np.maximum(material.source.pixel_std, 1e-300))) < _BLURRED:
        material.warnings.append(
            f"Averaged over the lattice's spacing of {lattice.spacing.max():.4g}, the image keeps "
            f"only {kept**2:.0%} of its variance, so its shapes are lost. Check pixel_size, or "
            "give a smaller spacing and a mesh as fine."
        )
        warnings.warn(material.warnings[-1], LearnregWarning, stacklevel=4)
    identity = {
        "regularizer": patches.kind,
        **{f"regularizer {key}": value for key, value in patches.settings.items()},
        **asdict(settings),
        "lattice": lattice.shape,
    }
    # A finished run may be given more steps.
    del identity["max_steps"]
    sources = (material.source, material.validation)
    signature = np.concatenate([source.signature for source in sources if source])
    run = Run.starting(json.loads(json.dumps(identity)), signature, patches.weights)
    if resuming and checkpoint is not None:
        run = on_root(comm, lambda: run.resumed(checkpoint))

    def report(step: Step) -> None:
        if checkpoint is not None:
            on_root(comm, lambda: run.save(checkpoint))
        show(step)

    denoising = Denoising(network_of(patches), material, scales, settings, comm)
    denoising.train(run, report)
    weights = run.arrays["best"]
    trained = replaced(
        patches,
        weights=weights.astype(float),
        scales=scales | {"doubt": denoising.doubt(weights)},
        trained_for=material.description | {"isotropic": material.source.isotropic},
    )
    return trained, run.history, material
