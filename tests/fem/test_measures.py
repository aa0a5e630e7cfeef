"""Forms that mix measures of different origins, and groups that are not on the boundary."""

import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from mesh_tools import COMM

import learnreg_fem as lr
from learnreg_fem.mesh.domain import Group

pytestmark = pytest.mark.ranks(2)


def tagged(domain, dimension, where, tag):
    entities = dmesh.locate_entities(domain.mesh, dimension, where)
    return dmesh.meshtags(domain.mesh, dimension, entities, tag)


def solve(domain, walls):
    def residual(y, v, u):
        return u * ufl.dot(ufl.grad(y), ufl.grad(v)) * ufl.dx + walls(y * v)

    model = lr.Model(lr.CoefficientSpace(domain, "constant"), residual)
    y = model.solve(1.0, lr.Load(neumann={"right": 11.0}))
    return y.x.array, y.function_space.tabulate_dof_coordinates()[:, 0]


@pytest.mark.parametrize("source", ["own tags", "another domain"])
def test_each_measure_keeps_its_meaning_though_their_numbers_clash(source):
    domain = lr.unit_domain(2, 4, COMM)
    left = domain.ds("left")
    if source == "own tags":
        tags = tagged(domain, 1, lambda x: x[0] > 0.99, left.subdomain_id())
        right = ufl.ds(left.subdomain_id(), domain=domain.mesh, subdomain_data=tags)
    else:
        right = lr.Domain(domain.mesh).with_group("end", lambda x: x[0] > 0.99).ds("end")
    assert left.subdomain_id() == right.subdomain_id()
    y, x = solve(domain, lambda term: 3 * term * left + 2 * term * right)
    np.testing.assert_allclose(y, 1 + 3 * x)


def test_a_bare_number_is_refused():
    domain = lr.unit_domain(2, 2, COMM)
    with pytest.raises(lr.InputError, match=r"domain\.ds\(2\)"):
        solve(domain, lambda term: term * domain.ds("left") + term * ufl.ds(2))
    with pytest.raises(lr.InputError, match=r"domain\.dx\(1\)"):
        solve(domain, lambda term: term * ufl.dx(1))


def test_a_boundary_term_on_inner_facets_is_refused_or_warned_of():
    square = lr.unit_domain(2, 2, COMM)
    river = dmesh.locate_entities(square.mesh, 1, lambda x: np.isclose(x[0], 0.5))
    both = np.union1d(river, square.group("left").entities)
    domain = lr.Domain(square.mesh, [Group("river", 1, 1, river), Group("both", 2, 1, both)])
    space = lr.CoefficientSpace(domain)
    with pytest.raises(lr.InputError, match="'river' is not on the boundary"):
        lr.models.conductivity(space, robin={"river": 3})
    with pytest.warns(lr.LearnregWarning, match="Part of 'both'"):
        lr.models.conductivity(space, robin={"both": 3})


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_submesh_has_the_same_numbering_on_any_ranks(dimension):
    def centres(comm):
        square = lr.unit_domain(2, 4, comm).mesh
        chosen = dmesh.locate_entities(
            square, dimension, lambda x: x[1] < 0.51 * (dimension - 1) + 1e-9
        )
        domain = lr.Domain(dmesh.create_submesh(square, dimension, chosen)[0])
        assert lr.mesh.describe_mesh(lr.refine(domain))["measure"] == pytest.approx(1 / dimension)
        space = lr.CoefficientSpace(domain, "DG0")
        return space.gather(space.points @ [1, np.pi])

    found = centres(COMM)
    assert len(np.unique(found)) == 4**dimension
    np.testing.assert_allclose(found, centres(lr.rank_group(1)))
