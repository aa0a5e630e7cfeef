"""Abaqus input files: parts and their instances, element sets, node sets and surfaces.

meshio knows neither assemblies nor surfaces, and few element types.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.abaqus.body import Body
from learnreg_fem.formats.meshes.abaqus.elements import elements
from learnreg_fem.formats.meshes.abaqus.frames import node_positions, placed
from learnreg_fem.formats.meshes.abaqus.keywords import (
    Keyword,
    ends_within_data,
    not_read,
    read_keywords,
)
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import (
    MeshData,
    Tagged,
    among,
    joined,
)
from learnreg_fem.formats.meshes.numbers import check_size, integers

# Each instance numbers its nodes and elements anew, so its labels move by a multiple of this.
_STRIDE = 2**32
# Gmsh writes such a set for every piece of geometry, besides the physical groups.
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")
# Rigid surfaces that are given by a formula, and have no elements.
_ANALYTICAL = ("segments", "cylinder", "revolution", "user")


def read_abaqus(path: Path) -> MeshData:
    model, parts, every = _Model(), {}, read_keywords(path)
    assembled = any(keyword.name == "instance" for keyword in every)
    keywords = iter(every)
    for keyword in keywords:
        if keyword.name == "part":
            parts[keyword.options["name"].lower()] = body = _until(keywords, "part")
            if not assembled:
                model.add_instance(Keyword("instance", keyword.options), body)
        elif keyword.name == "instance":
            if (part := keyword.options["part"]).lower() not in parts:
                raise _undefined("part", part)
            model.add_instance(keyword, parts[part.lower()] + _until(keywords, "instance"))
        else:
            model.add(keyword, "")
    data = model.mesh()
    if ends_within_data(path):
        data.notes.append("Its last line has no end, so it may be truncated. Check the cell count.")
    return data


def _until(keywords: Iterator[Keyword], section: str) -> list[Keyword]:
    body: list[Keyword] = []
    for keyword in keywords:
        if keyword.name == f"end{section}":
            return body
        body.append(keyword)
    raise EOFError(f"its last {section} has no end")


class _Model:
    def __init__(self) -> None:
        self.instances: dict[str, int] = {}
        self._nodes: list[tuple[Array, Array]] = []
        self._elements: list[tuple[Array, Block]] = []
        # Labels by the kind of set, its instance and its name, all in lower case.
        self._sets: dict[tuple[str, str, str], list[Array]] = defaultdict(list)
        # Each surface's keywords, with their instances. They may come before the sets they use.
        self._surfaces: dict[str, list[tuple[Keyword, str]]] = defaultdict(list)
        self._systems: dict[str, Keyword] = {}
        # The spelling of each name that becomes a group.
        self._shown: dict[tuple[str, str], str] = {}

    def add_instance(self, instance: Keyword, body: list[Keyword]) -> None:
        name, start = instance.options["name"].lower(), len(self._nodes)
        self.instances[name] = (len(self.instances) + 1) * _STRIDE
        for keyword in body:
            self.add(keyword, name)
        for _, points in self._nodes[start:]:
            points[:] = placed(points, instance)

    def add(self, keyword: Keyword, instance: str) -> None:
        options = keyword.options
        shift = self.instances.get(instance, 0)
        if keyword.name == "system":
            self._systems[instance] = keyword
        elif keyword.name == "node":
            # What follows a node's three coordinates is a normal.
            rows = keyword.table(4)
            labels = integers(rows[:, 0]) + shift
            points = node_positions(keyword, rows[:, 1:], self._systems.get(instance))
            self._nodes.append((labels, points))
            self._extend("nset", instance, keyword, labels)
        elif keyword.name == "element":
            labels, block = elements(keyword)
            if block:
                self._elements.append((labels + shift, Block(block.shape, block.nodes + shift)))
            self._extend("elset", instance, keyword, labels + shift)
        elif keyword.name in ("nset", "elset"):
            self._extend(keyword.name, instance, keyword, *self._members(keyword, instance))
        elif keyword.name == "surface":
            self._surfaces[options["name"]].append((keyword, instance))
        elif keyword.name.endswith("section") and "elset" in options:
            # A set that carries a material is a region, even if Abaqus/CAE made it unasked.
            self._shown.setdefault(("elset", options["elset"].lower()), options["elset"])

    def mesh(self) -> MeshData:
        if not any(len(labels) for labels, _ in self._nodes) or not self._elements:
            raise InputError("It has no *NODE or no *ELEMENT. It is truncated, or not a mesh.")
        found = [(name, self._group(kind, key)) for (kind, key), name in self._shown.items()]
        found = [(name, blocks) for name, blocks in found if blocks]
        found = [(n, blocks) for n, blocks in found if not _GMSH_ENTITY.fullmatch(n)] or found
        for name, entries in self._surfaces.items():
            found.append((name, [block for entry in entries for block in self._surface(*entry)]))
        groups: list[Tagged] = []
        for name, blocks in found:
            for dimension in sorted({block.dimension for block in joined(blocks)}):
                members = joined(b.straightened() for b in blocks if b.dimension == dimension)
                groups.append(Tagged(name, len(groups) + 1, members))
        return MeshData(
            np.concatenate([points for _, points in self._nodes]), self._body.blocks, groups
        )

    def _extend(self, kind: str, instance: str, keyword: Keyword, *labels: Array) -> None:
        if name := keyword.options.get(kind):
            self._sets[kind, instance, name.lower()] += labels
            if "internal" not in keyword.options:
                self._shown.setdefault((kind, name.lower()), name)

    def _members(self, keyword: Keyword, instance: str) -> Iterator[Array]:
        """The labels that an *NSET or *ELSET lists."""
        source = keyword.options.get("instance", instance).lower()
        if source and source not in self.instances:
            raise _undefined("instance", keyword.options["instance"])
        if keyword.name == "nset" and "elset" in keyword.options:
            chosen = self._labels("elset", source, keyword.options["elset"])
            yield from (block.nodes[np.isin(own, chosen)].ravel() for own, block in self._elements)
        for row in keyword.rows():
            if "generate" in keyword.options:
                first, last, step = map(int, [*row, "1"][:3])
                check_size((last - first) // step)
                yield np.arange(first, last + 1, step) + self.instances.get(source, 0)
            else:
                yield from (self._labels(keyword.name, source, word) for word in row)

    def _labels(self, kind: str, instance: str, word: str) -> Array:
        """What a word means: a label or a set's name, perhaps after an instance's and a dot."""
        prefix, _, rest = word.lower().partition(".")
        instance, word = (prefix, rest) if rest and prefix in self.instances else (instance, word)
        if word.isdigit():
            return np.array([int(word) + self.instances.get(instance, 0)])
        if (key := (kind, instance, word.lower())) not in self._sets:
            raise _undefined(f"*{kind.upper()}", word)
        return _union(self._sets[key])

    def _group(self, kind: str, name: str) -> list[Block]:
        """Abaqus/CAE writes both kinds of set for a piece of geometry; one of them is meant."""
        nodes, elements = (
            _union(
                [a for key, arrays in self._sets.items() if key[::2] == (k, name) for a in arrays]
            )
            for k in ("nset", "elset")
        )
        cells, chosen = self._body.cells(elements), self._body.chosen(nodes)
        filled = not nodes.size or all(chosen[block.corners].all() for block in cells)
        if cells and filled:
            return cells if kind == "elset" else []
        return self._body.on_boundary(chosen) if kind == "nset" else []

    def _surface(self, keyword: Keyword, instance: str) -> list[Block]:
        kind, rows = keyword.options.get("type", "element").lower(), keyword.rows()
        if how := keyword.options.get("combine"):
            return self._combined(how.lower(), [word for row in rows for word in row], instance)
        if kind == "node":
            labels = _union([self._labels("nset", instance, row[0]) for row in rows])
            return self._body.on_boundary(self._body.chosen(labels))
        if kind in _ANALYTICAL:
            return []
        if kind != "element":
            raise not_read(f"*SURFACE with TYPE={kind.upper()}")
        faces = defaultdict(list)
        for word, where, *_ in ([*row, "EDGE"] for row in rows):
            faces[where.upper()].append(self._labels("elset", instance, word))
        return [block for where in faces for block in self._body.faces(_union(faces[where]), where)]

    def _combined(self, how: str, names: list[str], instance: str) -> list[Block]:
        if how not in ("union", "intersection", "difference"):
            raise not_read(f"*SURFACE with COMBINE={how.upper()}")
        surfaces = []
        for name in names:
            entries = [
                entry
                for known, entries in self._surfaces.items()
                for entry in entries
                if f"{instance}.{name}".lower().lstrip(".")
                == f"{entry[1]}.{known}".lower().lstrip(".")
            ]
            if not entries:
                raise _undefined("*SURFACE", name)
            surfaces.append(joined(block for entry in entries for block in self._surface(*entry)))
        if how == "union":
            return [block for surface in surfaces for block in surface]
        kept = surfaces[0]
        for other in surfaces[1:]:
            nodes = {block.shape: block.nodes for block in other}
            shared = [among(b.nodes, nodes.get(b.shape, b.nodes[:0])) for b in kept]
            kept = [b[s == (how == "intersection")] for b, s in zip(kept, shared, strict=True)]
        return kept

    @cached_property
    def _body(self) -> Body:
        return Body(self._nodes, self._elements)


def _undefined(what: str, name: str) -> InputError:
    return InputError(f"It uses the {what} {name}, which it has not defined. Define that first.")


def _union(labels: list[Array]) -> Array:
    return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *labels]))
