"""Regularizers for PDE coefficient identification, learned from examples.

The names here, in `models` and in `study` are the public API. All other modules are private.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Loaded on first use, so that `learnreg --help` need not wait for DOLFINx.
_MODULES = {
    "_errors": ["ConvergenceError", "InputError", "LearnregError", "LearnregWarning"],
    "_parallel": ["rank_group"],
    "nn.mlp": ["MLP"],
    "fem.domain": ["Domain", "unit_domain"],
    "fem.meshes": ["read_mesh", "refine", "sketch", "write_vtu"],
    "fem.space": ["CoefficientSpace"],
    "fem.loads": ["Load"],
    "fem.model": ["Model"],
    "fem.observations": [
        "BoundaryObservation",
        "DomainObservation",
        "PointObservation",
        "QuantityObservation",
    ],
    "fem.misfit": ["Misfit"],
    "regularizers.base": ["Regularizer"],
    "regularizers.classical": ["H1", "L2", "TV"],
    "regularizers.density": ["Density"],
    "regularizers.network": ["Network"],
    "regularizers.storage": ["load_regularizer"],
    "regularizers.taping": ["regularization"],
    "bilevel.tasks": ["Task"],
    "bilevel.reconstruction": ["Assessment", "Reconstruction", "assess", "reconstruct"],
    "bilevel.state": ["Step"],
    "bilevel.training": ["Training", "train"],
    "bilevel.verification": ["Verification", "verify"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("models", "study"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "models", "study"]
