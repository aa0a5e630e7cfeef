"""What both reports share: one page that needs no other file, and its record of the inputs."""

import base64
import hashlib
import os
import platform
from collections.abc import Iterable
from datetime import datetime
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
from PIL.Image import Image

from learnreg_fem._archive import FORMAT_VERSION
from learnreg_fem.formats.limits import STUDY_BYTES
from learnreg_fem.formats.text import read_text
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.outputs import write_bytes
from learnreg_fem.study.reports import words
from learnreg_fem.study.reports.figures import tiles

_PACKAGES = ("learnreg_fem", "dolfinx", "petsc4py", "pyadjoint", "mpi4py", "numpy", "scipy")


def write_page(
    path: Path, template: str, problem: Problem, inputs: Iterable[Path], /, **content: Any
) -> None:
    """Fill a template, on one rank. The study's own files are added to the `inputs`."""
    topology = problem.domain.mesh.topology
    files = (*problem.files, *inputs)
    record = {
        "format_version": FORMAT_VERSION,
        "title": problem.settings.title or "/".join(problem.path.resolve().parts[-2:]),
        "date": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        "cells": topology.index_map(topology.dim).size_global,
        "vertices": topology.index_map(0).size_global,
        "dimension": topology.dim,
        "space": problem.space.kind,
        "hashes": {os.path.relpath(file, problem.path.parent): _hash(file) for file in files},
        "study": read_text(problem.path, STUDY_BYTES)[0],
        "versions": versions(),
    }
    page = _environment().get_template(template).render(content, record=record)
    write_bytes(path, page.encode(errors="replace"))


def versions() -> dict[str, str]:
    """Those of this package, of the libraries that its numbers depend on, and of Python."""
    found = {name: str(import_module(name).__version__) for name in _PACKAGES}
    return found | {"python": platform.python_version()}


def _hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        # A file that went missing during the run is no reason to lose the result.
        return f"could not be read again: {error.strerror}"


def _address(picture: Image) -> str:
    return f"data:image/png;base64,{base64.b64encode(tiles.png(picture)).decode()}"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {
        "address": _address,
        "counted": words.counted,
        "number": words.number,
        "percent": words.percent,
        "with_unit": words.with_unit,
    }
    return environment
