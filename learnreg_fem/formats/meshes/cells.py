"""Reference cells, and blocks of cells of one kind with their nodes in Basix's order."""

from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array

SIMPLICES = ("point", "interval", "triangle", "tetrahedron")

# The degree of the geometry by the number of nodes.
DEGREES = {
    "point": {1: 1},
    "interval": {2: 1, 3: 2, 4: 3},
    "triangle": {3: 1, 6: 2, 10: 3},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
    "hexahedron": {8: 1, 20: 2, 27: 2, 64: 3},
    "prism": {6: 1, 15: 2, 18: 2},
    "pyramid": {5: 1, 13: 2, 14: 2},
}
# Serendipity cells lack the nodes in the middle of faces and cells. This is the full count.
_COMPLETED = {("quadrilateral", 8): 9, ("hexahedron", 20): 27}

# For each node in Basix's order, its place in VTK's. Other cells are in Basix's order already.
_VTK_ORDER = {
    ("triangle", 6): "0 1 2 4 5 3",
    ("triangle", 10): "0 1 2 5 6 8 7 3 4 9",
    ("quadrilateral", 4): "0 1 3 2",
    ("quadrilateral", 9): "0 1 3 2 4 7 5 6 8",
    ("quadrilateral", 16): "0 1 3 2 4 5 10 11 6 7 8 9 12 13 14 15",
    ("tetrahedron", 10): "0 1 2 3 9 8 5 7 6 4",
    ("tetrahedron", 20): "0 1 2 3 14 15 12 13 6 7 10 11 9 8 4 5 17 18 16 19",
    ("hexahedron", 8): "0 1 3 2 4 5 7 6",
    ("hexahedron", 27): "0 1 3 2 4 5 7 6 8 11 16 9 17 10 19 18 12 15 13 14 24 22 20 21 23 25 26",
    ("hexahedron", 64): "0 1 3 2 4 5 7 6 8 9 14 15 24 25 10 11 26 27 12 13 30 31 28 29 16 17 22 23 "
    "18 19 20 21 48 49 50 51 40 41 42 43 32 33 34 35 36 37 38 39 44 45 46 47 52 53 54 55 56 57 58 "
    "59 60 61 62 63",
}
_GMSH_ORDER = _VTK_ORDER | {
    ("quadrilateral", 16): "0 1 3 2 4 5 11 10 6 7 9 8 12 13 15 14",
    ("tetrahedron", 10): "0 1 2 3 8 9 5 7 6 4",
    ("tetrahedron", 20): "0 1 2 3 13 12 15 14 6 7 11 10 9 8 4 5 19 18 17 16",
    ("hexahedron", 27): "0 1 3 2 4 5 7 6 8 9 10 11 12 13 15 14 16 17 18 19 20 21 22 23 24 25 26",
}


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one shape. Each row of `nodes` starts with the cell's corners."""

    shape: str
    nodes: Array

    @property
    def dimension(self) -> int:
        return int(reference_corners(self.shape).shape[1])

    @property
    def degree(self) -> int:
        return DEGREES[self.shape][self.nodes.shape[1]]

    @property
    def serendipity(self) -> bool:
        return (self.shape, self.nodes.shape[1]) in _COMPLETED

    @property
    def corners(self) -> Array:
        return self.nodes[:, : len(reference_corners(self.shape))]

    def __getitem__(self, rows: Array | slice) -> "Block":
        return Block(self.shape, self.nodes[rows])

    def straightened(self) -> "Block":
        return Block(self.shape, self.corners)

    def entities(self, dimension: int) -> list["Block"]:
        """One block for each vertex, edge or face of the reference cell."""
        kind = basix.CellType[self.shape]
        shapes = basix.cell.subentity_types(kind)[dimension]
        return [
            Block(shape.name, self.nodes[:, corners])
            for shape, corners in zip(shapes, basix.topology(kind)[dimension], strict=True)
        ]

    def positions(self, points: Array, reference: Array) -> Array:
        """Where each cell puts the `reference` points, of shape (cells, points, coordinates)."""
        weights = self.basis(reference)[0]
        # With exact zeros and ones, a node that stays keeps its coordinates to the last bit.
        exact = np.where(np.abs(weights - weights.round()) < 1e-12, weights.round(), weights)
        return exact @ points[self.nodes]

    def basis(self, reference: Array, derivatives: int = 0) -> Array:
        """The shape functions at reference points, of shape (derivatives, points, nodes)."""
        if self.shape == "point":
            return np.ones((1, len(reference), 1))
        if self.shape in ("prism", "pyramid") and self.degree > 1:
            table = self.straightened().basis(reference, derivatives)
            return np.pad(table, [(0, 0), (0, 0), (0, self.nodes.shape[1] - table.shape[2])])
        table = lagrange(self.shape, self.degree).tabulate(derivatives, reference)[..., 0]
        return table @ _completion(self.shape) if self.serendipity else table


@cache
def reference_corners(shape: str) -> Array:
    return np.zeros((1, 0)) if shape == "point" else basix.geometry(basix.CellType[shape])


@cache
def lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """The element whose nodes are those of a mesh file's cell."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced
    )


def from_file_order(shape: str, nodes: Array, convention: str = "vtk") -> Block:
    """The block of cells whose nodes are listed as "vtk" or "gmsh" lists them."""
    return Block(shape, nodes[:, node_order(shape, nodes.shape[1], convention)].astype(np.int64))


@cache
def node_order(shape: str, count: int, convention: str) -> Array:
    """For each node in Basix's order, its place in the file's."""
    if count not in DEGREES[shape]:
        raise unsupported(f"{shape} with {count} nodes")
    if shape == "pyramid":
        return np.array([0, 1, 3, 2, *range(4, count)])
    orders = _GMSH_ORDER if convention == "gmsh" else _VTK_ORDER
    order = orders.get((shape, _COMPLETED.get((shape, count), count)))
    return np.array(order.split()[:count], dtype=int) if order else np.arange(count)


def chain(shape: str, nodes: Array, rows: Array) -> tuple[Block, Array]:
    """The points, segments or triangles along each row of `nodes`, each with its one of `rows`."""
    width = len(reference_corners(shape))
    links = np.lib.stride_tricks.sliding_window_view(nodes.astype(np.int64), width, axis=1)
    rows, links = rows.repeat(links.shape[1]), links.reshape(-1, width)
    # A path repeats a node to pause, and a strip to turn.
    kept = (np.diff(np.sort(links, axis=1), axis=1) > 0).all(axis=1) | (nodes.shape[1] == width)
    return Block(shape, links[kept]), rows[kept]


def unsupported(kind: str) -> InputError:
    return InputError(
        f"It has cells of an unsupported type ({kind}). Mesh with lines, triangles, "
        "quadrilaterals, tetrahedra or hexahedra of order 1 or 2."
    )


def _completion(shape: str) -> Array:
    """The matrix that takes the nodes of a serendipity cell to those of the same full cell."""
    nodes = lagrange(shape, 2).points
    known = np.isclose(nodes, 0.5).sum(axis=1) <= 1
    exponents = np.rint(2 * nodes).astype(int)
    exponents = exponents[(exponents == 2).sum(axis=1) <= 1]
    monomials = np.prod(nodes[:, None] ** exponents, axis=2)
    return monomials @ np.linalg.inv(monomials[known])
