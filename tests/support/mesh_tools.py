"""What the mesh tests share. Tests that take `COMM` are run again under mpirun."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
from launch import ROOT

from learnreg_fem.mesh import describe_mesh
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.mesh.distribute import distribute

COMM = MPI.COMM_WORLD
FILES = Path(__file__).parents[1] / "formats" / "files"
PLATE, BLOCK = ROOT / "meshes/plate.msh", ROOT / "meshes/block.msh"
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
LINE, TRIANGLE, QUADRILATERAL = 1, 2, 3


def on_all_ranks(path):
    """Rank 0's path, as each rank has its own `tmp_path`."""
    return COMM.bcast(path)


def write_gmsh(folder, points, elements):
    """A Gmsh 2.2 file. Each element is its type, its physical tag and its nodes, from 1."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{number} {x} {y} {z}" for number, (x, y, z) in enumerate(points, 1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for number, (kind, tag, *nodes) in enumerate(elements, 1):
        lines.append(f"{number} {kind} 2 {tag} 1 {' '.join(map(str, nodes))}")
    path = folder / "mesh.msh"
    path.write_text("\n".join(map(str, [*lines, "$EndElements", ""])))
    return path


def moved(domain, move, comm=MPI.COMM_SELF):
    """A domain that each rank has whole, with its nodes x at `move(x)`, partitioned over `comm`."""
    data = Collector(domain.mesh).mesh(domain.groups)
    return distribute(comm, lambda: replace(data, points=move(data.points)))[0]


def measures(domain):
    """The measure of each group, by its dimension and its name or tag."""
    groups = describe_mesh(domain)["groups"]
    return {(g["dimension"], g["name"] or g["tag"]): g["measure"] for g in groups}


def integral_of_one(domain, measure):
    """What DOLFINx makes of the mesh, independently of `describe_mesh`."""
    return domain.integrate(1 * measure(degree=8))


def boundary_facets(domain):
    """Their number, which a mesh whose cells do not fit together has too high."""
    return domain.comm.allreduce(np.size(domain.group("boundary").entities))
