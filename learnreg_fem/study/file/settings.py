"""Read a study file or a `sample.toml`, and list all of its mistakes at once."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from mpi4py import MPI

from pydantic import ValidationError

from learnreg_fem._errors import suggest
from learnreg_fem._mistakes import Mistakes, messages_of
from learnreg_fem._parallel import on_root, together
from learnreg_fem.formats.text import fold, keyword
from learnreg_fem.formats.toml import read_toml
from learnreg_fem.mesh import read_mesh, refine
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.study.file.catalogue import KINDS
from learnreg_fem.study.file.conflicts import conflicts, look_up
from learnreg_fem.study.file.electrodes import completed
from learnreg_fem.study.file.keys import Context, Section
from learnreg_fem.study.file.schema import Settings
from learnreg_fem.study.file.shapes import make_shape
from learnreg_fem.study.file.values import beside


def read_settings(
    path: Path, group: MPI.Comm, *, needs_samples: bool, samples: Sequence[Path] = ()
) -> tuple[Settings, Domain]:
    """A study and its mesh, partitioned over `group`. Call it on every rank."""
    raw = on_root(MPI.COMM_WORLD, lambda: read_toml(path))
    mistakes, domain = Mistakes(), None
    with together(MPI.COMM_WORLD):
        # The mesh comes first, so that wrong groups are listed among the other mistakes.
        name = look_up(raw, "mesh", "file")
        with mistakes.noting(f"{path}: mesh.file" if name else f"{path}: mesh"):
            if name is None:
                domain = make_shape(raw, path.parent, samples, group)
            elif isinstance(name, str) and beside(path.parent, name).is_file():
                domain = read_mesh(beside(path.parent, name), group)
        with mistakes.noting():
            raw = completed(raw, path, domain)
            settings = validate(Settings, raw, path, Context(path.parent, domain, needs_samples))
        mistakes.extend(f"{path}: {conflict}" for conflict in conflicts(raw, needs_samples))
        mistakes.raise_any()
        assert domain is not None
        for _ in range(settings.mesh.refine):
            domain = refine(domain)
    return settings, domain


def validate[S: Section](schema: type[S], raw: dict[str, Any], path: Path, context: Context) -> S:
    """`raw` as a `schema`, or an error with the file and key of each mistake."""
    mistakes = Mistakes()
    try:
        settings = schema.model_validate(raw, context=context)
    except ValidationError as error:
        for found in error.errors():
            mistakes.extend(
                f"{path}: {_key(found['loc'])}: {m}" for m in _explain(schema, raw, found)
            )
    loads = look_up(raw, "model", "load")
    names = (
        [fold(str(look_up(load, "name") or "")) for load in loads]
        if isinstance(loads, list)
        else []
    )
    for name in sorted({name for name in names if name and names.count(name) > 1}):
        mistakes.append(f"{path}: model.load: Two loads are called {name!r}. Rename one.")
    mistakes.raise_any()
    return settings


def _key(location: tuple[int | str, ...]) -> str:
    """A key as `model.load[2].name`, counting from 1."""
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location if p != "[key]")
    return "".join(parts).removeprefix(".")


def _explain(schema: type[Section], raw: dict[str, Any], found: Any) -> list[str]:
    *parents, last = found["loc"]
    match found["type"]:
        case "value_error":
            return messages_of(found["ctx"]["error"])
        case "extra_forbidden":
            kind = keyword(str(look_up(raw, "model", "kind")))
            options = list(KINDS[kind][1].model_fields) if kind in KINDS else []
            if parents == ["model", "options"]:
                return [f"Unknown key. {suggest(last, options)}"]
            if last in options:
                return ["Unknown key here. It belongs under [model.options]."]
            homes = [n for n in schema.model_fields if last in _keys_of(schema, [n])]
            if homes and last not in ("kind", "file"):
                return [f"Unknown key here. It belongs under [{homes[0]}]."]
            return [f"Unknown key. {suggest(last, _keys_of(schema, parents))}"]
        case "missing":
            return ["Missing. Add it."]
        case "list_type" if last == "load":
            return ["Start each load with [[model.load]], in double brackets."]
        case "model_type" | "dict_type":
            return [f"Give a table, as in {{ key = value }}, not {str(found['input'])[:60]!r}."]
    message = found["msg"].replace("Input should", "It must").replace("tuple", "list")
    return [f"{message.partition(', unable')[0]}, not {str(found['input'])[:60]!r}."]


def _keys_of(kind: type[Section] | None, location: list[int | str]) -> list[str]:
    for part in location:
        if kind and isinstance(part, str):
            kind = _section_in(kind.model_fields[part].annotation)
    return list(kind.model_fields) if kind else []


def _section_in(annotation: Any) -> type[Section] | None:
    """The table that a key holds, be it in a list or optional."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
