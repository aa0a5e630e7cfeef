import numpy as np
import pytest
from mesh_tools import BLOCK, COMM, FILES, PLATE, boundary_facets, measures

from learnreg_fem.mesh import describe_mesh, read_mesh, refine
from learnreg_fem.mesh.domain import unit_domain

pytestmark = pytest.mark.ranks(2)

CURVED = ["triangle-3-all", "quadrilateral-3", "tetrahedron-2", "hexahedron-2"]


@pytest.mark.parametrize("source", [1, PLATE, BLOCK, *(FILES / f"{name}.msh" for name in CURVED)])
def test_refinement_keeps_the_shape_and_the_groups(source):
    coarse = unit_domain(1, 4, COMM) if source == 1 else read_mesh(source, COMM)
    fine, d = refine(coarse), coarse.dimension
    before, after = describe_mesh(coarse), describe_mesh(fine)
    assert after["cells"] == 2**d * before["cells"]
    assert after["measure"] == pytest.approx(before["measure"], rel=1e-12)
    assert boundary_facets(fine) == 2 ** (d - 1) * boundary_facets(coarse)
    assert measures(fine) == pytest.approx(measures(coarse), rel=1e-7)
    assert [g.tag for g in fine.groups] == [g.tag for g in coarse.groups]


def test_tetrahedra_do_not_get_thinner():
    def longest_edge(domain):
        x = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]]
        return max(
            COMM.allgather(np.linalg.norm(x[:, None] - x[:, :, None], axis=3).max(initial=0))
        )

    cube = unit_domain(3, 1, COMM)
    assert longest_edge(refine(refine(cube))) == pytest.approx(longest_edge(cube) / 4)
