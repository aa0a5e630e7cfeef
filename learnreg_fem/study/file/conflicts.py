"""Keys of a study that are each valid, but not together.

They are found in the raw tables, so that they are listed along with invalid keys.
"""

from collections.abc import Iterator
from typing import Any

from learnreg_fem.formats.text import keyword

_DENSITY_KEYS = ("hidden", "lengths", "directional", "position", "convex")
_PDE_LOAD_KEYS = ("source", "dirichlet", "neumann", "point_sources", "parameters")


def look_up(raw: Any, *keys: str) -> Any:
    """The value under nested `keys`, or None."""
    for key in keys:
        raw = raw.get(key) if isinstance(raw, dict) else None
    return raw


def conflicts(raw: dict[str, Any], needs_samples: bool) -> Iterator[str]:
    """A message for each, which starts with its key."""
    model = _word(raw, "model", "kind", "custom")
    has_file = bool(look_up(raw, "model", "file"))
    if "model" in raw and model == "custom" and not has_file:
        yield 'model.kind: Missing. Name a model such as "conductivity", or your own in model.file.'
    if has_file and model != "custom":
        yield "model.file: It defines a model of your own. Remove it or model.kind."
    if needs_samples and look_up(raw, "data", "train") is None:
        yield 'data.train: Missing. Name the sample folders, as in train = "train/*".'
    yield from load_conflicts(raw, electrodes=model == "electrodes")
    yield from _of_observation(raw, electrodes=model == "electrodes")
    yield from _of_regularizer(raw)


def load_conflicts(raw: dict[str, Any], *, electrodes: bool) -> Iterator[str]:
    """Electrodes take currents, and other models everything else."""
    loads = look_up(raw, "model", "load")
    for number, load in enumerate(loads if isinstance(loads, list) else (), 1):
        for key in _PDE_LOAD_KEYS if electrodes else ("currents",):
            if look_up(load, key) is not None:
                yield f"model.load[{number}].{key}: This model.kind does not take it. Remove it."
        if electrodes and look_up(load, "currents") is None:
            yield f"model.load[{number}].currents: Missing. Add them, as in {{ a = 1, b = -1 }}."


def _of_observation(raw: dict[str, Any], *, electrodes: bool) -> Iterator[str]:
    kind = _word(raw, "observation", "kind", "electrodes" if electrodes else "domain")
    if (kind == "electrodes") != electrodes:
        yield 'observation.kind: Set both it and model.kind to "electrodes", or neither.'
    unused = {"points": ("group", "patterns"), "electrodes": ("group", "components")}
    for key in unused.get(kind, ("patterns",)):
        if look_up(raw, "observation", key) is not None:
            yield f"observation.{key}: The kind {kind!r} has no such setting. Remove it."


def _of_regularizer(raw: dict[str, Any]) -> Iterator[str]:
    space = _word(raw, "coefficient", "space", "p1")
    if space != "regions" and look_up(raw, "coefficient", "regions"):
        yield 'coefficient.regions: It needs space = "regions". Set that, or remove it.'
    few = space in ("regions", "constant")
    kind = _word(raw, "regularizer", "kind", "mlp" if few else "density")
    if (few or space in ("p1", "dg0")) and kind in (("density", "tv", "h1") if few else ("mlp",)):
        fitting = '"mlp" or "l2"' if few else '"density", "tv", "h1" or "l2"'
        yield f"regularizer.kind: {kind!r} does not suit this coefficient.space. Choose {fitting}."
    if kind in ("mlp", "tv", "h1", "l2"):
        for key in _DENSITY_KEYS:
            if look_up(raw, "regularizer", key) is not None and (kind, key) != ("mlp", "hidden"):
                yield f"regularizer.{key}: The kind {kind!r} has no such setting. Remove it."


def _word(raw: dict[str, Any], section: str, key: str, default: str) -> str:
    return keyword(str(look_up(raw, section, key) or default))
