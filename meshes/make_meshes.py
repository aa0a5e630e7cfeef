"""Make the meshes in this folder. Needs Gmsh's Python package: `pip install gmsh`."""

from collections.abc import Callable
from pathlib import Path

import gmsh

occ = gmsh.model.occ


def plate() -> None:
    """A 2 x 1 plate in two halves, with a hole in the west and a round insert in the east."""
    west, _ = occ.cut(
        [(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.5, 0.5, 0, 0.2, 0.2))]
    )
    east, insert = occ.addRectangle(1, 0, 0, 1, 1), occ.addDisk(1.5, 0.5, 0, 0.28, 0.28)
    occ.fragment(west, [(2, east), (2, insert)])
    occ.synchronize()
    inner = within(2, (1.2, 0.2, 0), (1.8, 0.8, 0))
    name(2, "west", within(2, (0, 0, 0), (1, 1, 0)))
    name(2, "east", within(2, (1, 0, 0), (2, 1, 0)) - inner)
    name(2, "insert", inner)
    name(1, "left", within(1, (0, 0, 0), (0, 1, 0)))
    name(1, "right", within(1, (2, 0, 0), (2, 1, 0)))
    name(1, "bottom", within(1, (0, 0, 0), (2, 0, 0)))
    name(1, "top", within(1, (0, 1, 0), (2, 1, 0)))
    name(1, "hole", within(1, (0.3, 0.3, 0), (0.7, 0.7, 0)))


def block() -> None:
    """A 2 x 1 x 1 block with a box-shaped core."""
    body, core = occ.addBox(0, 0, 0, 2, 1, 1), occ.addBox(0.6, 0.25, 0.25, 0.8, 0.5, 0.5)
    occ.fragment([(3, body)], [(3, core)])
    occ.synchronize()
    inner = within(3, (0.6, 0.25, 0.25), (1.4, 0.75, 0.75))
    name(3, "shell", within(3, (0, 0, 0), (2, 1, 1)) - inner)
    name(3, "core", inner)
    name(2, "left", within(2, (0, 0, 0), (0, 1, 1)))
    name(2, "right", within(2, (2, 0, 0), (2, 1, 1)))
    name(2, "bottom", within(2, (0, 0, 0), (2, 0, 1)))
    name(2, "top", within(2, (0, 1, 0), (2, 1, 1)))
    name(2, "back", within(2, (0, 0, 0), (2, 1, 0)))
    name(2, "front", within(2, (0, 0, 1), (2, 1, 1)))


def within(dimension: int, low: tuple[float, ...], high: tuple[float, ...]) -> set[int]:
    """The geometric entities inside a box."""
    box = [*(x - 1e-3 for x in low), *(x + 1e-3 for x in high)]
    return {tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dimension)}


def name(dimension: int, label: str, entities: set[int]) -> None:
    gmsh.model.addPhysicalGroup(dimension, sorted(entities), name=label)


def make(geometry: Callable[[], None], cell_size: float) -> None:
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    geometry()
    gmsh.option.setNumber("Mesh.MeshSizeMin", cell_size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", cell_size)
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    gmsh.write(str(Path(__file__).with_name(f"{geometry.__name__}.msh")))
    gmsh.finalize()


if __name__ == "__main__":
    make(plate, cell_size=0.1)
    make(block, cell_size=0.25)
