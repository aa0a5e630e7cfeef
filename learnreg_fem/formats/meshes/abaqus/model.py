"""Abaqus input files: parts and their instances, element sets, node sets and surfaces.

meshio knows neither assemblies nor surfaces, and few element types.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.abaqus.elements import abaqus_block, element_type, side
from learnreg_fem.formats.meshes.abaqus.keywords import Keyword, ends_within_data, read_keywords
from learnreg_fem.formats.meshes.cells import Block
from learnreg_fem.formats.meshes.data import (
    Labels,
    MeshData,
    Tagged,
    among,
    facets,
    highest,
    joined,
)
from learnreg_fem.formats.meshes.numbers import check_size, integers

# Each instance numbers its nodes and elements anew, so its labels move by a multiple of this.
_STRIDE = 2**32
# Gmsh writes such a set for every piece of geometry, besides the physical groups.
_GMSH_ENTITY = re.compile(r"(Line|Surface|Volume)\d+")


def read_abaqus(path: Path) -> MeshData:
    model, parts = _Model(), {}
    keywords = iter(read_keywords(path))
    for keyword in keywords:
        if keyword.name == "part":
            parts[keyword.options["name"].lower()] = _until(keywords, "part")
        elif keyword.name == "instance":
            body = parts[keyword.options["part"].lower()] + _until(keywords, "instance")
            model.add_instance(keyword.options["name"], body, keyword.numbers())
        else:
            model.add(keyword, "")
    if not model.instances:
        for name, body in parts.items():
            model.add_instance(name, body, np.empty(0))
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
        self._surfaces: dict[str, list[tuple[Array, str]]] = defaultdict(list)
        # The spelling of each name that becomes a group.
        self._shown: dict[tuple[str, str], str] = {}

    def add_instance(self, name: str, body: list[Keyword], placement: Array) -> None:
        """`placement` is a translation, then perhaps two points on an axis and an angle."""
        self.instances[name.lower()] = (len(self.instances) + 1) * _STRIDE
        start = len(self._nodes)
        for keyword in body:
            self.add(keyword, name.lower())
        for _, points in self._nodes[start:]:
            points[:, : len(placement[:3])] += placement[:3]
            if len(placement) == 10:
                origin, axis = placement[3:6], placement[6:9] - placement[3:6]
                turn = Rotation.from_rotvec(placement[9] * axis / np.linalg.norm(axis), True)
                points[:] = origin + turn.apply(points - origin)

    def add(self, keyword: Keyword, instance: str) -> None:
        options = keyword.options
        shift = self.instances.get(instance, 0)
        if keyword.name == "node" and keyword.lines:
            rows = _node_rows(keyword)
            labels = integers(rows[:, 0]) + shift
            self._nodes.append((labels, rows[:, 1:]))
            self._extend("nset", instance, keyword, labels)
        elif keyword.name == "element" and (kind := element_type(options["type"])):
            if keyword.numbers().size % (1 + kind[1]):
                raise EOFError(f"one of its {options['type']} elements lacks nodes")
            rows = integers(keyword.numbers()).reshape(-1, 1 + kind[1]) + shift
            self._elements.append((rows[:, 0], abaqus_block(kind[0], rows[:, 1:])))
            self._extend("elset", instance, keyword, rows[:, 0])
        elif keyword.name in ("nset", "elset"):
            source = options.get("instance", instance).lower()
            for row in keyword.rows():
                if "generate" in options:
                    first, last, step = map(int, [*row, "1"][:3])
                    check_size((last - first) // step)
                    found = [np.arange(first, last + 1, step) + self.instances.get(source, 0)]
                else:
                    found = [self._labels(keyword.name, source, word) for word in row]
                self._extend(keyword.name, instance, keyword, *found)
        elif keyword.name == "surface":
            of = {"element": "elset", "node": "nset"}.get(options.get("type", "element").lower())
            for word, *rest in keyword.rows() if of else ():
                where = "nodes" if of == "nset" else rest[0] if rest else "outside"
                self._surfaces[options["name"]].append(
                    (self._labels(str(of), instance, word), where)
                )
        elif keyword.name.endswith("section") and "elset" in options:
            # A set that carries a material is a region, even if Abaqus/CAE made it unasked.
            self._shown.setdefault(("elset", options["elset"].lower()), options["elset"])

    def mesh(self) -> MeshData:
        if not self._nodes or not self._elements:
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
        return MeshData(np.concatenate([points for _, points in self._nodes]), self._blocks, groups)

    def _extend(self, kind: str, instance: str, keyword: Keyword, *labels: Array) -> None:
        if name := keyword.options.get(kind):
            self._sets[kind, instance, name.lower()] += labels
            if "internal" not in keyword.options:
                self._shown.setdefault((kind, name.lower()), name)

    def _labels(self, kind: str, instance: str, word: str) -> Array:
        """What a word means: a label or a set's name, perhaps after an instance's and a dot."""
        prefix, _, rest = word.lower().partition(".")
        instance, word = (prefix, rest) if rest and prefix in self.instances else (instance, word)
        if word.isdigit():
            return np.array([int(word) + self.instances.get(instance, 0)])
        return _union(self._sets.get((kind, instance, word.lower()), []))

    def _group(self, kind: str, name: str) -> list[Block]:
        """Abaqus/CAE writes both kinds of set for a piece of geometry; one of them is meant."""
        nodes, elements = (
            _union(
                [a for key, arrays in self._sets.items() if key[::2] == (k, name) for a in arrays]
            )
            for k in ("nset", "elset")
        )
        cells, chosen = self._cells(elements), self._chosen(nodes)
        filled = not nodes.size or all(chosen[block.corners].all() for block in cells)
        if cells and filled:
            return cells if kind == "elset" else []
        return self._on_boundary(chosen) if kind == "nset" else []

    def _surface(self, labels: Array, where: str) -> list[Block]:
        if where == "nodes":
            return self._on_boundary(self._chosen(labels))
        if where != "outside":
            return [side(block, where) for block in self._cells(labels)]
        own = [block for block, _ in facets(self._cells(labels))]
        return [
            a[among(a.nodes, b.nodes)] for a in own for b in self._boundary if a.shape == b.shape
        ]

    def _on_boundary(self, chosen: Array) -> list[Block]:
        """The boundary facets between the chosen nodes, or if there are none, those nodes."""
        # A set of all nodes says nothing about the boundary.
        if all(chosen[block.nodes].all() for block in highest(self._blocks)):
            return []
        sides = joined(block[chosen[block.nodes].all(axis=1)] for block in self._boundary)
        return sides or joined([Block("point", np.flatnonzero(chosen)[:, None])])

    def _cells(self, labels: Array) -> list[Block]:
        pairs = zip(self._elements, self._blocks, strict=True)
        return joined(block[np.isin(own, labels)] for (own, _), block in pairs)

    def _chosen(self, labels: Array) -> Array:
        return np.concatenate([np.isin(own, labels) for own, _ in self._nodes])

    @cached_property
    def _blocks(self) -> list[Block]:
        index = Labels(np.concatenate([labels for labels, _ in self._nodes]))
        return [Block(block.shape, index[block.nodes]) for _, block in self._elements]

    @cached_property
    def _boundary(self) -> list[Block]:
        return [block[cells == 1] for block, cells in facets(highest(self._blocks))]


def _node_rows(keyword: Keyword) -> Array:
    """Label, x, y and z. Coordinates left out are zero, and what follows them is a normal."""
    rows = [[*line.split(","), "", "", ""][:4] for line in keyword.lines]
    filled = [",".join(word.strip() or "0" for word in row) for row in rows]
    return Keyword("node", {}, filled).numbers().reshape(len(rows), 4)


def _union(labels: list[Array]) -> Array:
    return np.unique(np.concatenate([np.empty(0, dtype=np.int64), *labels]))
