"""From a study's `[[model.load]]` entries to the loads of its model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from learnreg_fem._errors import InputError
from learnreg_fem._mistakes import Mistakes
from learnreg_fem.fem.loads import Load
from learnreg_fem.fem.model import Model, equation_of
from learnreg_fem.fem.transient.model import TransientModel
from learnreg_fem.fem.transient.schedule import schedules_of
from learnreg_fem.models import ElectrodeModel
from learnreg_fem.study.file import electrodes
from learnreg_fem.study.file.schema import LoadSection
from learnreg_fem.study.file.values import MEASURED, on_mesh
from learnreg_fem.study.places.extent import Extent


def loads_for(
    model: Model, extent: Extent, sections: Sequence[LoadSection], path: Path, *, measured: bool
) -> list[Load]:
    """The loads of the file `path`, each tried on the model. Dirichlet data may be `measured`."""
    mistakes, loads = Mistakes(), []
    for number, section in enumerate(sections, 1):
        with mistakes.noting(f"{path}: model.load[{number}]"):
            if MEASURED in section.dirichlet.values() and not measured:
                raise InputError(
                    'Only displacements at points can be "measured" at an edge. Give a value, or '
                    'set observation.kind = "points".'
                )
            loads.append(_load(model, extent, section))
            equation_of(model).prepare(loads[-1])
    mistakes.raise_any()
    return loads


def _load(model: Model, extent: Extent, section: LoadSection) -> Load:
    if isinstance(model, ElectrodeModel):
        return model.loads(electrodes.pattern(model, section.currents)[None], [section.name])[0]
    values: dict[str, Any] = {
        key: on_mesh(value, extent)
        for key, value in section
        if key in ("source", "dirichlet", "neumann", "parameters", "grip") and value is not None
    }
    wells = [(well.at, well.timed(on_mesh(well.value, extent))) for well in section.point_sources]
    load = section.applied_to(Load(name=section.name, point_sources=wells, **values))
    if schedules_of(load) and not isinstance(model, TransientModel):
        raise InputError(
            "A steady model has no start, stop or schedule. Remove them, or use "
            'kind = "transient-darcy" or "transient-heat".'
        )
    return load
