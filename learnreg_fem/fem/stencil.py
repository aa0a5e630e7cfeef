"""Gradients of a coefficient field at quadrature points, and the operators built on them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import basix
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from learnreg_fem._compiler import compile_expression
from learnreg_fem._errors import InputError
from learnreg_fem._parallel import anywhere
from learnreg_fem._types import Array
from learnreg_fem.fem.assembly import MatrixAssembler, Pattern
from learnreg_fem.fem.dofs import Dofs
from learnreg_fem.fem.solvers.linear import LinearSolver
from learnreg_fem.fem.solvers.options import default_options, merge_options
from learnreg_fem.fem.space import CoefficientSpace, algebra_of

_stencils: WeakKeyDictionary[CoefficientSpace, "Stencil"] = WeakKeyDictionary()


def stencil_of(space: CoefficientSpace) -> "Stencil":
    """The one stencil that all regularizers on `space` share."""
    if space not in _stencils:
        _stencils[space] = Stencil(space)
    return _stencils[space]


class Stencil:
    """Quadrature points of one scalar field, each touching a few nodes. Points run last.

    `nodes` (n, points) are local dofs, `derivatives` (dim, n, points) their weights in the
    gradient, and `shares` (n, points) the part of the domain that a point lends to each node.
    For DG0 the points are the interior facets, and the gradient is the jump over the distance
    between the two midpoints.
    """

    def __init__(self, space: CoefficientSpace) -> None:
        algebra = algebra_of(space)
        self.dofs, self._dimension = algebra.dofs, space.domain.dimension
        build = _in_cells if space.kind == "P1" else _across_facets
        self.nodes, self.derivatives, shares = build(space.function_space)
        self.shares = shares / algebra.measure
        self.weights: Array = self.shares.sum(axis=0)
        self.volumes: Array = algebra.shares
        self.pattern, self._slots = _sparsity(self.nodes, self.dofs.local)
        self._smoothers: dict[float, LinearSolver] = {}
        self._preconditioners: dict[int, LinearSolver] = {}

    def gradient(self, x: Array) -> Array:
        """The gradient at the points, for values `x` on the local dofs."""
        return np.einsum("dnq,nq->dq", self.derivatives, x[self.nodes])

    def scatter(self, values: Array) -> Array:
        """Add up `values` (n, points) on the local dofs."""
        return _add_at(self.nodes, values, self.dofs.local)

    def assemble(self, blocks: Array) -> Array:
        """Add up `blocks` (n, n, points) as the entries of `pattern`."""
        return _add_at(self._slots, blocks, self.pattern.size)

    @cached_property
    def metric(self) -> Array:
        """∇φᵢ·∇φⱼ at each point."""
        return np.einsum("diq,djq->ijq", self.derivatives, self.derivatives)

    @cached_property
    def stiffness(self) -> Array:
        """The entries of the matrix of the mean of |∇x|²."""
        return self.assemble(self.weights * self.metric)

    def with_diagonal(self, values: Array, diagonal: Array) -> Array:
        """The entries `values`, plus `diagonal` on the owned dofs."""
        values = values.copy()
        values[self._diagonal] += diagonal
        return values

    def smoother(self, length: float) -> LinearSolver:
        """A solver for x − length² Δx, with natural boundary conditions."""
        if length not in self._smoothers:
            self._smoothers[length] = solver = self._solver("smoothing")
            solver.update(self.with_diagonal(length**2 * self.stiffness, self.volumes))
        return self._smoothers[length]

    def preconditioner(self, slot: int, values: Array) -> LinearSolver:
        """An approximate solver for `values`, valid until `slot` is asked for again."""
        if slot not in self._preconditioners:
            self._preconditioners[slot] = self._solver("preconditioner", rough=True)
        self._preconditioners[slot].update(values)
        return self._preconditioners[slot]

    def _solver(self, role: str, *, rough: bool = False) -> LinearSolver:
        defaults = default_options(self.dofs, self._dimension, "positive", few_solves=rough)
        defaults |= {"ksp_type": "preonly"} if rough else {}
        return LinearSolver(self.dofs, self.pattern.entries(), merge_options(defaults, role), role)

    @cached_property
    def _diagonal(self) -> Array:
        rows, columns = self.pattern.entries()
        return np.flatnonzero(rows == columns)[: self.dofs.owned]


def _add_at(places: Array, values: Array, size: int) -> Array:
    # With no places, as on a rank without cells, bincount answers in integers.
    return np.bincount(places.ravel(), values.ravel(), size).astype(float, copy=False)


def _in_cells(space: fem.FunctionSpace) -> tuple[Array, Array, Array]:
    mesh = space.mesh
    points, weights = basix.make_quadrature(
        mesh.basix_cell(), 1 if mesh.ufl_cell().is_simplex else 3
    )
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)

    def evaluate(expression: object) -> Array:
        return compile_expression(expression, points, mesh.comm).eval(mesh, cells)

    derivatives = evaluate(ufl.grad(ufl.TestFunction(space)))
    volumes = weights * evaluate(abs(ufl.JacobianDeterminant(mesh)))
    shapes = space.element.basix_element.tabulate(0, points)[0, :, :, 0]
    nodes = np.repeat(space.dofmap.list[cells], len(points), axis=0).T
    derivatives = np.moveaxis(derivatives.reshape(volumes.size, *derivatives.shape[2:]), 0, -1)
    shares = (shapes.T[:, None, :] * volumes).reshape(nodes.shape)
    return np.ascontiguousarray(nodes, dtype=np.intp), np.ascontiguousarray(derivatives), shares


def _across_facets(space: fem.FunctionSpace) -> tuple[Array, Array, Array]:
    mesh, dofs = space.mesh, Dofs(space)
    cut = mesh.topology.interprocess_facets().size
    if anywhere(mesh.comm, cut and dofs.local == dofs.owned):
        raise InputError(
            "A DG0 field on a partitioned mesh needs ghost cells. "
            "Build the mesh with GhostMode.shared_facet."
        )
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    areas = MatrixAssembler(u("+") * v("-") * ufl.dS).matrix().tocoo()
    present = areas.data > 0
    nodes = np.array([areas.row[present], areas.col[present]], dtype=np.intp)
    midpoints = space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
    offsets = (midpoints[nodes[1]] - midpoints[nodes[0]]).T
    distances = np.linalg.norm(offsets, axis=0)
    derivatives = np.stack([-offsets, offsets], axis=1) / distances**2
    return nodes, derivatives, np.tile(areas.data[present] * distances / 2, (2, 1))


def _sparsity(nodes: Array, size: int) -> tuple[Pattern, Array]:
    """The pattern that couples each point's nodes, and the place of each pair in it."""
    count, points = nodes.shape
    starts = np.arange(0, nodes.size + 1, count)
    touches = sparse.csr_array((np.ones(nodes.size), nodes.T.ravel(), starts), (points, size))
    matrix = (touches.T @ touches + sparse.eye_array(size)).tocsr()
    matrix.sort_indices()
    indices, indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    pattern = Pattern(indices, indptr, (size, size))
    rows, columns = pattern.entries()
    keys = rows.astype(np.int64) * size + columns
    return pattern, np.array([np.searchsorted(keys, row * size + nodes) for row in nodes])
