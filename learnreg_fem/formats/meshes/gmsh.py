"""Gmsh's formats 2.2 and 4.1, text or binary.

meshio keeps one unnamed physical group per entity and fails on files saved with all elements.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, from_file_order, unsupported
from learnreg_fem.formats.meshes.data import Labels, MeshData, Tagged, joined
from learnreg_fem.formats.meshes.numbers import ByteOrder, Numbers, decode, read_content

_TYPES = {
    number: (shape, count)
    for shape, counts in {
        "point": {15: 1},
        "interval": {1: 2, 8: 3, 26: 4},
        "triangle": {2: 3, 9: 6, 21: 10},
        "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16},
        "tetrahedron": {4: 4, 11: 10, 29: 20},
        "hexahedron": {5: 8, 17: 20, 12: 27},
        "prism": {6: 6, 18: 15, 13: 18},
        "pyramid": {7: 5, 19: 13, 14: 14},
    }.items()
    for number, count in counts.items()
}
_HEADING = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)

# Elements, with the file's node numbers, and the physical groups they are in.
type _Elements = Iterator[tuple[Block, list[int]]]


def read_gmsh(path: Path) -> MeshData:
    sections = _sections(read_content(path))
    header, _, marker = sections["MeshFormat"][0].strip().partition(b"\n")
    version, binary, size = header.decode().split()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"It has Gmsh format {version}. Export it in format 4.1 or 2.2.")
    order: ByteOrder | None = None if binary == "0" else "<" if marker.startswith(b"\1") else ">"

    def numbers(section: str) -> list[Numbers]:
        bodies = sections.get(section, [])
        # Format 2 starts with a count in text, even in a binary file. The data imply it.
        return [
            Numbers(b if version == "4.1" else b.lstrip().partition(b"\n")[2], order)
            for b in bodies
        ]

    for section in "Nodes", "Elements":
        if not {section, f"Parametric{section}"} & sections.keys():
            raise InputError(
                f"It has no ${section} section, so it is truncated or was saved before meshing. "
                "Generate the mesh and export it again."
            )
    if len(sections["MeshFormat"]) > 1:
        raise InputError("It has $MeshFormat twice, as if files were joined. Merge them in Gmsh.")
    physical: dict[tuple[int, int], list[int]] = {}
    if version == "4.1":
        for section in "Entities", "PartitionedEntities":
            for stream in numbers(section):
                physical |= _entities(stream, f"u{size}", section != "Entities")
        nodes = [_nodes_4(stream, f"u{size}") for stream in numbers("Nodes")]
        elements = [_elements_4(stream, f"u{size}", physical) for stream in numbers("Elements")]
    else:
        nodes = [*map(_nodes_2, numbers("Nodes"))]
        nodes += map(_parametric_nodes_2, numbers("ParametricNodes"))
        elements = [*map(_elements_2, numbers("Elements"))]
    labels, points = map(np.concatenate, zip(*nodes, strict=True))
    names = b"\n".join(sections.get("PhysicalNames", []))
    data = _assemble(points, Labels(labels), chain(*elements), names)
    meshed = max((block.dimension for block in data.blocks), default=3)
    if meshed == 1 and any(dimension > 1 for dimension, _ in physical):
        data.notes.append(
            "It has only lines, though its geometry has surfaces. Gmsh saves only the elements of "
            "physical groups: add a physical surface or volume."
        )
    return data


def _sections(content: bytes) -> dict[str, list[bytes]]:
    """The bodies of each section, which may come several times."""
    if b"$MeshFormat" not in content:
        raise InputError("It is not a Gmsh mesh, or is truncated. Export it in format 4.1 or 2.2.")
    sections, position = defaultdict(list), 0
    while heading := _HEADING.search(content, position):
        name = heading[1].decode()
        end = content.find(b"$End" + heading[1], heading.end())
        if end < 0:
            raise EOFError(f"its ${name} section has no end")
        sections[name].append(content[heading.end() : end])
        position = end + 1
    return dict(sections)


def _assemble(points: Array, labels: Labels, elements: _Elements, names: bytes) -> MeshData:
    named = {
        (int(dimension), abs(int(tag))): decode(name)
        for dimension, tag, name in re.findall(rb'(\d)[ \t]+(-?\d+)[ \t]+"?([^"\r\n]*)', names)
    }
    blocks, members = [], defaultdict(list)
    for block, tags in elements:
        block = Block(block.shape, labels[block.nodes])
        blocks.append(block)
        # The sign of a tag is an orientation, and 0 is no group.
        for tag in {abs(tag) for tag in tags if tag and len(block.nodes)}:
            members[block.dimension, tag].append(block.straightened())
    groups = [Tagged(named.get(key) or None, key[1], joined(members[key])) for key in members]
    return MeshData(points, blocks, groups)


def _type(number: int) -> tuple[str, int]:
    if number not in _TYPES:
        raise unsupported(f"Gmsh element type {number}")
    return _TYPES[number]


def _entities(numbers: Numbers, size: str, partitioned: bool) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each geometric entity, by its dimension and tag."""
    if partitioned:
        numbers.take(size, 1)
        numbers.take("i4", 2 * numbers.one(size))
    physical = {}
    for dimension, count in enumerate(numbers.take(size, 4).tolist()):
        for _ in range(count):
            tag, parent_dimension = numbers.one("i4"), dimension
            if partitioned:
                parent_dimension = numbers.take("i4", 2)[0]
                numbers.take("i4", numbers.one(size))
            numbers.take("f8", 6 if dimension else 3)
            tags = numbers.take("i4", numbers.one(size)).tolist()
            # A cut between partitions inherits the tags of what it cuts.
            physical[dimension, tag] = tags if parent_dimension == dimension else []
            if dimension:
                numbers.take("i4", numbers.one(size))
    return physical


def _nodes_4(numbers: Numbers, size: str) -> tuple[Array, Array]:
    labels, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.take(size, 4)[0]):
        dimension, _, parametric = numbers.take("i4", 3).tolist()
        count, width = numbers.one(size), 3 + parametric * dimension
        labels.append(numbers.take(size, count))
        points.append(numbers.take("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(
    numbers: Numbers, size: str, physical: dict[tuple[int, int], list[int]]
) -> _Elements:
    for _ in range(numbers.take(size, 4)[0]):
        dimension, entity, kind = numbers.take("i4", 3).tolist()
        shape, width = _type(kind)
        rows = numbers.take(size, numbers.one(size) * (1 + width)).reshape(-1, 1 + width)
        yield from_file_order(shape, rows[:, 1:], "gmsh"), physical.get((dimension, entity), [])
    if numbers:
        raise ValueError("it has more elements than it declares")


def _nodes_2(numbers: Numbers) -> tuple[Array, Array]:
    if numbers.byte_order:
        records = numbers.rest("i4, (3,)f8")
        return records["f0"], records["f1"].astype(float)
    rows = numbers.rest("f8").reshape(-1, 4)
    return rows[:, 0], rows[:, 1:]


def _parametric_nodes_2(numbers: Numbers) -> tuple[Array, Array]:
    """After its position, a node has its entity's dimension and tag, and parameters on that."""
    labels, points = [], []
    while numbers:
        labels.append(numbers.one("i4"))
        points.append(numbers.take("f8", 3))
        numbers.take("f8", int(numbers.take("i4", 2)[0]) % 3)
    return np.array(labels), np.reshape(points, (-1, 3))


def _elements_2(numbers: Numbers) -> _Elements:
    values = numbers.rest("i4")
    while len(values):
        if not numbers.byte_order:
            _, kind, tags = values[:3].tolist()
            skip, count, alike = 3, 1, [1, 2]
        else:
            kind, count, tags = values[:3].tolist()
            skip, alike = 4, [0, 1, 2]
        shape, width = _type(kind)
        if count < 0 or tags < 0:
            raise ValueError("an element has a negative count")
        if count == 1:
            rows = _run(values, skip + tags + width, alike)
            values = values[rows.size :]
        else:
            rows = values[3 : 3 + count * (1 + tags + width)].reshape(count, 1 + tags + width)
            values = values[3 + rows.size :]
        physical = rows[:, -width - tags] if tags else np.zeros(len(rows), dtype=int)
        for tag in np.unique(physical).tolist():
            yield from_file_order(shape, rows[physical == tag, -width:], "gmsh"), [tag]


def _run(values: Array, width: int, alike: list[int]) -> Array:
    """The next rows of `width` values, as long as they agree in the columns `alike`."""
    rows = values[: min(len(values) // width, 4096) * width].reshape(-1, width)
    differs = (rows[:, alike] != rows[0, alike]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows
