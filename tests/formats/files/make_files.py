"""Make the test meshes in this folder with Gmsh's own writers. Needs `pip install gmsh`.

Each is a quarter of the unit disk, or of a cylinder of height 1 over it, with the groups "body",
an unnamed copy of it, and "arc" on the round side. A name gives the cells, then the encoding.
"""

from pathlib import Path

import gmsh

SERENDIPITY = {"SecondOrderIncomplete": 1}
OLD, BINARY = {"MshFileVersion": 2.2}, {"Binary": 1}
FILES = {
    "triangle-2-old.msh": OLD,
    "triangle-2-old-binary.msh": OLD | BINARY,
    "triangle-2-binary.msh": BINARY,
    "triangle-2-binary.vtk": BINARY,
    "triangle-2-partitioned.msh": {},
    "triangle-3-all.msh": {"SaveAll": 1, "SaveParametric": 1},
    "quadrilateral-2-serendipity.msh": SERENDIPITY,
    "quadrilateral-3.msh": {},
    "mixed-2.msh": {"RecombinationAlgorithm": 0},
    "tetrahedron-2.msh": {},
    "hexahedron-2.msh": {},
    "hexahedron-2.vtk": {},
    "hexahedron-2.inp": {},
    "hexahedron-2-serendipity.msh": SERENDIPITY,
    "hexahedron-2-serendipity.inp": SERENDIPITY | {"SaveGroupsOfNodes": 1},
    "prism-1.msh": {},
    "pyramid-1.msh": {},
}


def make(name, options):
    cells, order = Path(name).stem.split("-")[:2]
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    for key, value in ({"MeshSizeMin": 0.6, "MeshSizeMax": 0.6} | options).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    geo = gmsh.model.geo
    centre, east, north = geo.addPoint(0, 0, 0), geo.addPoint(1, 0, 0), geo.addPoint(0, 1, 0)
    arc = geo.addCircleArc(east, centre, north)
    loop = geo.addCurveLoop([arc, geo.addLine(north, centre), geo.addLine(centre, east)])
    body, dimension = geo.addPlaneSurface([loop]), 2
    if cells in ("quadrilateral", "hexahedron", "mixed", "pyramid"):
        geo.mesh.setRecombine(2, body)
    if cells in ("tetrahedron", "hexahedron", "prism", "pyramid"):
        layers = [1] if cells in ("hexahedron", "prism") else []
        _, (dimension, body), (_, arc), *_ = geo.extrude([(2, body)], 0, 0, 1, layers, [], True)
    geo.synchronize()
    gmsh.model.addPhysicalGroup(dimension, [body], 1, name="body")
    gmsh.model.addPhysicalGroup(dimension, [body], 2)
    gmsh.model.addPhysicalGroup(dimension - 1, [arc], 1, name="arc")
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(int(order))
    if "partitioned" in name:
        gmsh.model.mesh.partition(2)
    gmsh.write(str(Path(__file__).with_name(name)))
    gmsh.finalize()


if __name__ == "__main__":
    for name, options in FILES.items():
        make(name, options)
