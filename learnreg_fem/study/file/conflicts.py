"""Keys of a study that are each valid, but not together.

They are found in the raw tables, so that they are listed along with invalid keys.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from learnreg_fem.formats.text import keyword

# For each shape, the key that it needs, and then those that it may have.
SHAPES = {
    "rectangle": ("corners", "size"),
    "disc": ("radius", "centre", "electrodes", "size"),
    "polygon": ("outline", "size"),
}
# For each kind, the keys that it takes besides those that all do.
REGULARIZERS = {
    "patches": ("isotropic", "spacing", "calibration"),
    "matern": ("mean", "variance", "length"),
    "density": ("hidden", "lengths", "directional", "position", "convex"),
    "mlp": ("hidden",),
    "tv": ("strength",),
    "h1": ("strength",),
    "l2": ("strength",),
}
_PDE_LOAD_KEYS = ("source", "dirichlet", "neumann", "point_sources", "parameters", "grip")
_ELECTRODE_KEYS = (
    *(("model", "drive"), ("model", "current"), ("data", "variable")),
    *(("observation", "driven"), ("observation", "counted_from"), ("observation", "calibrate")),
)


def look_up(raw: Any, *keys: str) -> Any:
    """The value under nested `keys`, or None."""
    for key in keys:
        raw = raw.get(key) if isinstance(raw, dict) else None
    return raw


def usual_observation(model: str) -> str:
    """The kind for a study that names none."""
    return {"electrodes": "electrodes", "transient-darcy": "points"}.get(model, "domain")


def observation_kind(raw: dict[str, Any]) -> str:
    """The kind asked for, or the one that suits the model."""
    return _word(raw, "observation", "kind", usual_observation(_word(raw, "model", "kind", "")))


def usual_regularizer(learns_from: str, *, is_field: bool) -> str:
    """The kind for a study that names none."""
    if learns_from == "samples":
        return "density" if is_field else "mlp"
    return "patches" if learns_from == "examples" and is_field else "matern"


def conflicts(raw: dict[str, Any], needs_samples: bool) -> Iterator[str]:
    """A message for each, which starts with its key."""
    model = _word(raw, "model", "kind", "custom")
    has_file = bool(look_up(raw, "model", "file"))
    if "model" in raw and model == "custom" and not has_file:
        yield 'model.kind: Missing. Name a model such as "conductivity", or your own in model.file.'
    if has_file and model != "custom":
        yield "model.file: It defines a model of your own. Remove it or model.kind."
    if needs_samples and _learns_from(raw) == "readings":
        yield (
            "data.train: Missing, so there is nothing to learn from. Name sample folders with "
            'known truths, as in train = "train/*", or give an image under [examples]. With '
            "neither, run `learnreg reconstruct`: it fits a regularizer to a sample's own readings."
        )
    if _word(raw, "simulate", "truth", "") == "examples" and "examples" not in raw:
        yield "simulate.truth: The study has no [examples]. Add them, or choose another."
    yield from _of_mesh(raw)
    yield from _of_examples(raw)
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


def _of_mesh(raw: dict[str, Any]) -> Iterator[str]:
    if not isinstance(mesh := raw.get("mesh"), dict):
        return
    shape = _word(raw, "mesh", "shape", "")
    if ("file" in mesh) == ("shape" in mesh):
        yield f"mesh.file: Give either it or a mesh.shape: {', '.join(SHAPES)}."
    elif shape in SHAPES or "file" in mesh:
        what = f"A {shape}" if shape else "A mesh from a file"
        for key in _not_taken(mesh, SHAPES, shape):
            yield f"mesh.{key}: {what} has no such setting. Remove it."
        if shape and SHAPES[shape][0] not in mesh:
            yield f"mesh.{SHAPES[shape][0]}: Missing. {what} needs it."


def _of_examples(raw: dict[str, Any]) -> Iterator[str]:
    if not isinstance(examples := raw.get("examples"), dict):
        return
    if ("image" in examples) == ("objects" in examples):
        yield "examples.image: Give either it or examples.objects, or remove [examples]."
    elif "objects" in examples:
        for key in sorted(examples.keys() & {"values", "pixel_size", "size"}):
            yield f"examples.{key}: Only an image has this setting. Remove it."


def _of_observation(raw: dict[str, Any], *, electrodes: bool) -> Iterator[str]:
    kind = observation_kind(raw)
    for section, key in () if electrodes else _ELECTRODE_KEYS:
        if look_up(raw, section, key) is not None:
            yield f'{section}.{key}: It needs model.kind = "electrodes". Remove it.'
    if kind != "points" and look_up(raw, "observation", "rigid_motion"):
        yield 'observation.rigid_motion: It needs observation.kind = "points". Set that.'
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
    source = _learns_from(raw)
    kind = _word(raw, "regularizer", "kind", usual_regularizer(source, is_field=not few))
    if kind not in REGULARIZERS or not (few or space in ("p1", "dg0")):
        return
    fitting = (
        ["matern", "mlp", "l2"] if few else [other for other in REGULARIZERS if other != "mlp"]
    )
    if kind not in fitting:
        yield (
            f"regularizer.kind: {kind!r} does not suit this coefficient.space. "
            f"Choose from: {', '.join(fitting)}."
        )
    elif source == "examples" and few:
        yield 'examples: They show fields. Remove them, or set coefficient.space = "P1".'
    elif source == "examples" and kind == "density":
        yield 'regularizer.kind: Only "patches" learns from [examples]. Remove one of the two.'
    for key in _not_taken(raw.get("regularizer"), REGULARIZERS, kind):
        yield f"regularizer.{key}: The kind {kind!r} has no such setting. Remove it."


def _learns_from(raw: dict[str, Any]) -> str:
    if "examples" in raw:
        return "examples"
    return "readings" if look_up(raw, "data", "train") is None else "samples"


def _not_taken(section: Any, keys: Mapping[str, Sequence[str]], kind: str) -> list[str]:
    """The keys in `section` that other kinds take, and this one does not."""
    others = {key for taken in keys.values() for key in taken} - set(keys.get(kind, ()))
    return [key for key in section if key in others] if isinstance(section, dict) else []


def _word(raw: dict[str, Any], section: str, key: str, default: str) -> str:
    return keyword(str(look_up(raw, section, key) or default))
