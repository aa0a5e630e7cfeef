"""The kinds of value that a study file's keys take. Their validators see a `Context`."""

import re
from contextlib import suppress
from dataclasses import dataclass
from glob import glob
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
)

from learnreg_fem._errors import InputError, require_choice
from learnreg_fem.formats.limits import TABLE_BYTES, require_size
from learnreg_fem.formats.text import AXES, fold, keyword
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.study.file.values import MEASURED, beside, parse_value
from learnreg_fem.study.places.formula import Formula


@dataclass(frozen=True)
class Context:
    """The file's folder, the mesh if it could be read, and whether samples must exist."""

    folder: Path
    domain: Domain | None
    needs_samples: bool = False


class Section(BaseModel):
    """A TOML table in which an unknown key is a mistake."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def one_of(*choices: str) -> BeforeValidator:
    """Accept `choices` in any letter case, with _ or a space for -."""

    def choose(raw: Any) -> str:
        choice = {fold(choice): choice for choice in choices}.get(keyword(str(raw)), str(raw))
        require_choice("value", choice, choices)
        return choice

    return BeforeValidator(choose)


def either(shape: type, first: Any, second: Any) -> PlainValidator:
    """Take a value of this `shape` as the `first` kind. A union would complain of both."""
    adapters = TypeAdapter(second), TypeAdapter(first)
    return PlainValidator(
        lambda raw, info: adapters[isinstance(raw, shape)].validate_python(
            raw, context=info.context
        )
    )


def one_or_each(kind: Any) -> PlainValidator:
    """Accept one setting for all coefficients, or a table with one for each."""
    return either(dict, dict[str, kind], kind)


def span_of(kind: Any) -> PlainValidator:
    """Accept [least, most], or one value for both."""
    adapter = TypeAdapter(tuple[kind, kind])

    def check(raw: Any) -> Any:
        least, most = adapter.validate_python(raw if isinstance(raw, list) else [raw, raw])
        if least > most:
            raise InputError(f"[{least}, {most}] is reversed. Give [least, most].")
        return least, most

    return PlainValidator(check)


def _context(info: ValidationInfo) -> Context:
    assert isinstance(info.context, Context)
    return info.context


def _not_boolean(raw: Any) -> Any:
    if isinstance(raw, bool):
        raise InputError("Give a number, not true or false.")
    return raw


def _name(name: str) -> str:
    if not fold(name) or any(c < " " for c in name):
        raise InputError("Give a name of one line that is not empty.")
    return name.strip()


def _text(raw: Any) -> str:
    if not isinstance(raw, str) or not raw.strip():
        raise InputError("Give a path in quotes.")
    return raw


def _file(raw: Any, info: ValidationInfo) -> Path:
    path = beside(_context(info).folder, _text(raw))
    require_size(path, TABLE_BYTES)
    return path


def _folders(raw: Any, info: ValidationInfo) -> list[Path]:
    context, folders = _context(info), []
    for pattern in map(_text, raw if isinstance(raw, list) and raw else [raw]):
        exact = beside(context.folder, pattern)
        # Only the pattern is expanded: the study's own folder may have brackets in its name.
        names = glob(str(beside(Path(), pattern)), root_dir=context.folder)  # noqa: PTH207
        found = [exact] if exact.is_dir() else [context.folder / name for name in sorted(names)]
        found = [path for path in found if path.is_dir()]
        if context.needs_samples and not found:
            raise InputError(
                f"No folder matches {exact}. Put each sample in a folder of its own, or make "
                "some with `learnreg simulate`."
            )
        folders += found
    return list(dict.fromkeys(folders))


def _group(raw: Any, info: ValidationInfo) -> str:
    if type(raw) not in (str, int):
        raise InputError("Give a group's name or tag.")
    if (domain := _context(info).domain) is None:
        return str(raw)
    names = ["boundary", *(group.name for group in domain.groups if group.name)]
    key = raw if raw in names else {fold(name): name for name in names}.get(fold(str(raw)), raw)
    domain.group(key)
    return str(key)


def _value(raw: Any, info: ValidationInfo) -> Any:
    return parse_value(raw, _context(info).folder)


def _held(raw: Any, info: ValidationInfo) -> Any:
    return MEASURED if isinstance(raw, str) and fold(raw) == MEASURED else _value(raw, info)


def _scalar(value: Any) -> Any:
    if isinstance(value, list | dict):
        raise InputError("Give one number, formula or table column, not several.")
    return value


def _code(raw: str) -> float | str:
    if re.fullmatch("#[0-9a-f]{6}", fold(raw)):
        return fold(raw)
    with suppress(ValueError):
        return float(raw)
    raise InputError('A code is a number, such as 1 or "0.5", or a colour, such as "#ff8000".')


def _condition(raw: Any) -> Formula:
    if not isinstance(raw, str):
        raise InputError('Give a formula of the columns in quotes, as in "sigma >= 0".')
    return Formula(raw, variables=None)


several = BeforeValidator(lambda raw: raw if isinstance(raw, list) else [raw])
"""Accept one value in place of a list of them."""

Limit = Annotated[float, BeforeValidator(_not_boolean)]
Number = Annotated[Limit, Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0, le=2**31)]
Count = Annotated[Whole, Field(ge=1)]
Name = Annotated[str, AfterValidator(_name)]
Names = Annotated[list[Name], several, Field(min_length=1)]
File = Annotated[Path, PlainValidator(_file)]
Files = Annotated[list[File], several, Field(min_length=1)]
PerAxis = Annotated[list[Positive], Field(min_length=1, max_length=3), several]
Point = tuple[Number, Number]
Code = Annotated[float | str, PlainValidator(_code)]
Force = Annotated[Any, either(dict, dict[Annotated[str, one_of(*AXES)], Number], list[Number])]
Condition = Annotated[Any, PlainValidator(_condition)]
Folders = Annotated[list[Path], PlainValidator(_folders)]
GroupKey = Annotated[str, PlainValidator(_group)]
Held = Annotated[Any, PlainValidator(_held)]
Value = Annotated[Any, PlainValidator(_value)]
Scalar = Annotated[Value, AfterValidator(_scalar)]
Pattern = Annotated[Any, either(dict, dict[GroupKey, Number], list[Number])]
