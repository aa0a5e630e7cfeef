"""Abaqus's element types, and how it numbers their sides."""

import re

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.abaqus.keywords import Keyword, not_read
from learnreg_fem.formats.meshes.cells import Block, from_file_order, unsupported
from learnreg_fem.formats.meshes.numbers import integers

_FLAT = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"}
_SOLID = {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
_SOLID |= {6: "prism", 15: "prism", 5: "pyramid", 13: "pyramid"}
# The digits after a family's name count its nodes.
_FAMILIES = (
    (r"(?:[A-Z]*C3D|Q3D|C?SC|CSS|COH3D)(\d+)", _SOLID),
    (r"(?:[TR]2D|T3D|RB[23]D|DC1D)(\d)", {2: "interval", 3: "interval"}),
    (r"(?:CPS|CPEG?|[A-Z]*C2D|COH2D|[AD]?CG?AX|S?F?M3D|R3D|D?S)(\d)", _FLAT),
)
# They connect nodes, and fill no space.
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|JOINT|GAP|D?COUP")

# The corners of the sides S1, S2, ..., in Basix's numbering.
_SIDES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 3], [3, 2], [2, 0]],
    "tetrahedron": [[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]],
    "hexahedron": [
        [0, 1, 2, 3],
        [4, 5, 6, 7],
        [0, 1, 4, 5],
        [1, 3, 5, 7],
        [2, 3, 6, 7],
        [0, 2, 4, 6],
    ],
    "prism": [[0, 1, 2], [3, 4, 5], [0, 1, 3, 4], [1, 2, 4, 5], [0, 2, 3, 5]],
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 3, 4], [2, 3, 4], [0, 2, 4]],
}


def elements(keyword: Keyword) -> tuple[Array, Block | None]:
    """The labels under an *ELEMENT and, unless they are springs or the like, their cells."""
    name = keyword.options["type"]
    if not (kind := _element_type(name)):
        return np.empty(0, dtype=np.int64), None
    shape, count = kind
    if shape == "interval":
        # A beam may have one more node, which only orients its section.
        rows = keyword.table(1 + count)
    else:
        ends = np.cumsum([0, *(len(line.replace(",", " ").split()) for line in keyword.lines)])
        if not np.isin(np.arange(0, ends[-1] + count + 1, 1 + count), ends).all():
            raise EOFError(f"one of its {name} elements does not have {count} nodes")
        rows = keyword.numbers().reshape(-1, 1 + count)
    return integers(rows[:, 0]), _block(shape, integers(rows[:, 1:]))


def _element_type(name: str) -> tuple[str, int] | None:
    """The shape and the number of nodes, or None for springs, masses and the like."""
    name = name.upper()
    if _DISCRETE.match(name):
        return None
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return "interval", 3 if beam[1] == "2" else 2
    if shell := re.match(r"STRI([36])", name):
        return "triangle", int(shell[1])
    for pattern, shapes in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise unsupported(f"Abaqus element {name}")


def _block(shape: str, nodes: Array) -> Block:
    """Abaqus orders nodes as VTK does, but for these two."""
    if (shape, nodes.shape[1]) == ("interval", 3):
        nodes = nodes[:, [0, 2, 1]]
    if (shape, nodes.shape[1]) == ("hexahedron", 27):
        nodes = nodes[:, [*range(20), 26, 24, 23, 25, 21, 22, 20]]
    return from_file_order(shape, nodes)


def side(block: Block, name: str) -> Block:
    """The sides called S1, S2, ... or E1, E2, ...; for SPOS and SNEG, the shells themselves."""
    if name in ("SPOS", "SNEG"):
        return block.straightened()
    if block.shape == "interval" and name in ("END1", "END2"):
        return block.entities(0)[int(name[-1]) - 1]
    if not re.fullmatch(r"[SE][1-6]", name) or int(name[1]) > len(_SIDES.get(block.shape, ())):
        raise not_read(f"a *SURFACE on the side {name} of a {block.shape}")
    corners = _SIDES[block.shape][int(name[1:]) - 1]
    return Block(
        ("interval", "triangle", "quadrilateral")[len(corners) - 2], block.nodes[:, corners]
    )
