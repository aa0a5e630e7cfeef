"""The sections and keys of a study file. `docs/study-file.md` says what each means.

A key that is added defaults to None, which `fingerprint` leaves out: earlier runs then resume.
"""

# Pydantic copies a mutable default for each instance.
# ruff: noqa: RUF012

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from learnreg_fem._errors import InputError
from learnreg_fem.formats.text import AXES, fold
from learnreg_fem.study.file.catalogue import KINDS
from learnreg_fem.study.file.conflicts import (
    REGULARIZERS,
    SHAPES,
    usual_observation,
    usual_regularizer,
)
from learnreg_fem.study.file.keys import (
    Code,
    Condition,
    Count,
    File,
    Files,
    Folders,
    Force,
    GroupKey,
    Held,
    Limit,
    Name,
    Names,
    Number,
    Pattern,
    PerAxis,
    Point,
    Positive,
    Section,
    Value,
    Whole,
    either,
    one_of,
    one_or_each,
    several,
    span_of,
)
from learnreg_fem.study.file.timing import LoadTiming, Timing
from learnreg_fem.study.places.frame import Frame


def _as_epsg(raw: Any) -> Any:
    return f"EPSG:{raw}" if type(raw) is int else raw


class RimElectrodes(Section):
    count: Annotated[Count, Field(ge=2, le=1024)]
    width: Positive
    first: Number = 0.0
    clockwise: bool = False


class MeshSection(Section):
    file: File | None = None
    shape: Annotated[str, one_of(*SHAPES)] | None = None
    corners: tuple[Point, Point] | None = None
    radius: Positive | None = None
    centre: Point | None = None
    electrodes: RimElectrodes | None = None
    outline: File | None = None
    size: Positive | None = None
    refine: Annotated[Whole, Field(le=6)] = 0
    crs: Annotated[str, BeforeValidator(_as_epsg)] | None = None
    unit: Name | None = None


class PointSource(Timing):
    at: Annotated[list[Number], Field(min_length=1, max_length=3)]
    value: Value


class LoadSection(LoadTiming):
    name: Name
    source: Value = None
    dirichlet: dict[GroupKey, Held] = {}
    neumann: dict[GroupKey, Value] = {}
    point_sources: list[PointSource] = []
    parameters: dict[str, Value] = {}
    currents: Pattern = None
    grip: dict[GroupKey, Force] | None = None

    @field_validator("name")
    @classmethod
    def _is_free(cls, name: str) -> str:
        if fold(name) in (*AXES, "reading"):
            raise InputError(f"{name!r} is the name of a coordinate column. Choose another.")
        return name


class Loads(Section):
    load: Annotated[list[LoadSection], Field(min_length=1)]


class ModelSection(Loads):
    file: File | None = None
    function: Name = "model"
    drive: Any = None
    current: Positive | None = None
    kind: Annotated[str, one_of(*KINDS, "custom")] = "custom"
    options: Annotated[dict[str, Any], Field(validate_default=True)] = {}

    @field_validator("options")
    @classmethod
    def _suit_the_kind(cls, options: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        if info.data.get("kind") not in KINDS:
            return options
        checked = KINDS[info.data["kind"]][1].model_validate(options, context=info.context)
        return {key: value for key, value in checked if value is not None}


class CoefficientSection(Section):
    space: Annotated[str, one_of("P1", "DG0", "regions", "constant")] = "P1"
    names: Names | None = None
    regions: list[GroupKey] | None = None
    transform: Annotated[Any, one_or_each(Annotated[str, one_of("log", "none")])] = "log"
    bounds: Annotated[Any, one_or_each(tuple[Limit, Limit])] = None
    initial: Annotated[Any, one_or_each(Number)] = None
    unit: Annotated[Any, one_or_each(Name)] = None

    @field_validator("bounds")
    @classmethod
    def _are_ordered(cls, bounds: Any, info: ValidationInfo) -> Any:
        for lower, upper in bounds.values() if isinstance(bounds, dict) else [bounds]:
            if not lower < upper:
                raise InputError(f"[{lower}, {upper}] is reversed. Give [lower, upper].")
            if lower < 0 and info.data.get("transform") == "log":
                raise InputError(f'{lower} has no logarithm. Raise it, or set transform = "none".')
        return bounds

    @field_validator("initial")
    @classmethod
    def _is_within_bounds(cls, initial: Any, info: ValidationInfo) -> Any:
        bounds = info.data.get("bounds")
        if not (isinstance(bounds, tuple) and isinstance(initial, float)):
            return initial
        if not bounds[0] <= initial <= bounds[1]:
            raise InputError(f"{initial} is outside the bounds {list(bounds)}. Change either.")
        return initial


class ObservationSection(Section):
    kind: Annotated[str, one_of("domain", "boundary", "points", "electrodes")] | None = None
    group: GroupKey | None = None
    components: Names | None = None
    patterns: Annotated[
        Any, either(list, list[Pattern], Annotated[str, one_of("potentials", "adjacent")])
    ] = None
    noise: Positive | None = None
    drift: bool = False
    correlation: Annotated[Number, Field(ge=0, lt=1)] | None = None
    driven: bool | None = None
    counted_from: Annotated[str, one_of("first", "drive")] | None = None
    calibrate: bool | None = None
    rigid_motion: bool | None = None
    unit: Name | None = None


class DataSection(Section):
    train: Folders = []
    validation: Folders | None = None
    test: Folders = []
    reference: File | None = None
    coordinate_scale: Positive = 1.0
    coordinate_offset: Annotated[list[Number], Field(min_length=1, max_length=3)] | None = None
    flip: Annotated[list[Annotated[str, one_of(*AXES)]], several] | None = None
    flip_readings: Annotated[list[Annotated[str, one_of(*AXES)]], several] | None = None
    reading_scale: Positive | None = None
    variable: Name | None = None
    columns: dict[Name, Name] | None = None
    valid: Condition = None
    no_data: Annotated[list[Number], several] | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _joined(cls, columns: Any) -> Any:
        """TOML takes a bare pull.x for a table pull with the key x."""
        while isinstance(columns, dict) and any(isinstance(v, dict) for v in columns.values()):
            nested = {key: value for key, value in columns.items() if isinstance(value, dict)}
            columns = {key: value for key, value in columns.items() if key not in nested}
            columns |= {f"{key}.{k}": v for key, part in nested.items() for k, v in part.items()}
        return columns

    def heading(self, name: str) -> str | None:
        """What `columns` says that the tables call the column `name`."""
        return {fold(key): own for key, own in (self.columns or {}).items()}.get(fold(name))

    @property
    def frame(self) -> Frame:
        """That of the tables."""
        offset, flipped = self.coordinate_offset or (), self.flip or ()
        scale, negated = self.reading_scale or 1.0, self.flip_readings or ()
        return Frame(self.coordinate_scale, offset, flipped, scale, negated)


class Objects(Section):
    count: Annotated[Any, span_of(Annotated[Whole, Field(le=1000)])] = (1, 3)
    radius: Annotated[Any, span_of(Positive)]
    factors: Annotated[list[Positive], Field(min_length=1), several]


class ExamplesSection(Section):
    image: Files | None = None
    pixel_size: PerAxis | None = None
    size: Annotated[list[Count], Field(min_length=1, max_length=3)] | None = None
    values: dict[Code, Number] | None = None
    objects: Objects | None = None


Term = Annotated[str, one_of("tv", "h1", "l2")]


class RegularizerSection(Section):
    kind: Annotated[str, one_of(*REGULARIZERS)] | None = None
    hidden: (
        Annotated[list[Annotated[Count, Field(le=512)]], Field(min_length=1, max_length=32)] | None
    ) = None
    lengths: Annotated[list[Positive], Field(max_length=16)] | None = None
    directional: bool | None = None
    position: bool | None = None
    convex: bool | None = None
    isotropic: bool | None = None
    spacing: Positive | None = None
    strength: Annotated[Any, either(dict, dict[Term, Positive], Positive)] = None
    mean: Annotated[Any, one_or_each(Number)] = None
    variance: Annotated[Any, one_or_each(Positive)] = None
    length: Annotated[Any, one_or_each(PerAxis)] = None
    draws: Annotated[Count, Field(ge=2, le=10**4)] | None = None
    calibration: Annotated[Whole, Field(le=24)] | None = None
    guard: bool | None = None


class TrainingSection(Section):
    max_steps: Whole = 40
    patience: Count = 10
    seed: Whole = 0
    method: Annotated[str, one_of("fast", "paper")] = "fast"
    nu: Annotated[Number, Field(ge=0)] = 0.0
    batch_size: Count | None = None


class SimulateSection(Section):
    truth: Annotated[str, one_of("inclusions", "smooth", "examples")] = "inclusions"
    contrast: Annotated[Number, Field(gt=1)] = 3.0
    noise: Annotated[Number, Field(ge=0)] = 0.005
    refine: Annotated[Whole, Field(le=4)] = 1
    points: File | None = None
    times: Annotated[list[Positive], Field(min_length=1)] | None = None
    reference: bool = False


class Settings(Section):
    """A whole study file."""

    format_version: Annotated[Count, Field(le=1)] = 1
    title: Name | None = None
    mesh: MeshSection
    model: ModelSection
    coefficient: CoefficientSection = CoefficientSection()
    observation: ObservationSection = ObservationSection()
    data: DataSection = DataSection()
    examples: ExamplesSection = ExamplesSection()
    regularizer: RegularizerSection = RegularizerSection()
    training: TrainingSection = TrainingSection()
    simulate: SimulateSection = SimulateSection()

    @property
    def observation_kind(self) -> str:
        """The kind asked for, or the one that suits the model."""
        return self.observation.kind or usual_observation(self.model.kind)

    @property
    def learns_from(self) -> str:
        """Where the regularizer comes from: "examples", training "samples", or "readings" alone."""
        if self.examples.image or self.examples.objects:
            return "examples"
        return "samples" if "train" in self.data.model_fields_set else "readings"

    @property
    def regularizer_kind(self) -> str:
        """The kind asked for, or the one that suits the coefficient and what there is to learn."""
        is_field = self.coefficient.space in ("P1", "DG0")
        return self.regularizer.kind or usual_regularizer(self.learns_from, is_field=is_field)


class SampleSettings(Section):
    """A whole `sample.toml`."""

    format_version: Annotated[Count, Field(le=1)] = 1
    model: Loads
