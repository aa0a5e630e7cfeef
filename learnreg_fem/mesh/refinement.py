"""Uniform refinement that keeps groups and curved geometry."""

from learnreg_fem.formats.meshes.data import MeshData
from learnreg_fem.formats.meshes.numbers import check_size
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.mesh.distribute import distribute
from learnreg_fem.mesh.domain import Domain
from learnreg_fem.mesh.subdivide import halves, subdivide


def refine(domain: Domain) -> Domain:
    """Halve every edge. The new cells fill exactly the old ones, and inherit their groups.

    Collective. The work is done on rank 0, so the numbering is the same on any number of ranks.
    """
    coarse = Collector(domain.mesh).mesh(domain.groups)

    def halve() -> MeshData:
        (cells,) = coarse.blocks
        check_size(len(cells.nodes) * 2**cells.dimension)
        return subdivide(coarse, halves, cells.degree)

    return distribute(domain.comm, halve)[0]
