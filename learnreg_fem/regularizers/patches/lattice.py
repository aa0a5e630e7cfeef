"""A regular lattice over a mesh, and the ways between its points and the mesh's nodes."""

from itertools import product
from math import factorial

from mpi4py import MPI

import numpy as np
from scipy import ndimage, sparse

from learnreg_fem._errors import InputError
from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace, algebra_of
from learnreg_fem.mesh.domain import Domain, cell_nodes
from learnreg_fem.mesh.points import locate, outside

# By dimension, the most cells that the default lattice has in the domain. Patches reach about ten
# points, so a finer lattice costs more and sees less of each shape.
_DEFAULT_CELLS = {1: 128, 2: 40**2, 3: 18**3}
# The network's work takes 5 kB a point.
_MOST_POINTS = 2_000_000
# Cells this much longer along one axis than along another get a spacing for each.
_FLAT = 2.0
# A point that stands for more than so many others is their mean, and not interpolated.
_CROWD = 1.7
# The distance from the boundary, in spacings, beyond which points look alike.
_DEEP = 8


def default_spacing(space: CoefficientSpace) -> Array:
    """Along each axis: about the mesh's, so that a regular mesh's nodes are the lattice."""
    domain, measure = space.domain, algebra_of(space).measure
    mesh, dimension, axes = domain.mesh, domain.dimension, list(domain.axes)
    sides, cells = np.diff(domain.bounding_box, axis=0)[0, axes], mesh.topology.index_map(dimension)
    corners = mesh.geometry.x[cell_nodes(mesh)[: cells.size_local]]
    extents = add_up(domain.comm, np.ptp(corners, axis=1).sum(axis=0))[axes]
    aspect = np.ones(len(axes))
    if len(axes) == dimension and extents.max() > _FLAT * extents.min():
        aspect = np.round(extents / extents.min(), 3)
    per_cube = factorial(dimension) if mesh.ufl_cell().is_simplex else 1
    cubes = min(cells.size_global / per_cube, _DEFAULT_CELLS[dimension])
    spacing = aspect * (measure / cubes / aspect.prod()) ** (1 / dimension)
    longest = np.max(sides / spacing)
    return aspect * np.max(sides / aspect) / max(round(longest), 2)


class Grid:
    """Points `spacing` apart along the domain's axes, in a box of `shape` that covers it."""

    def __init__(self, domain: Domain, spacing: Array) -> None:
        self._axes, self._corner = list(domain.axes), domain.bounding_box[0]
        low, high = domain.bounding_box[:, self._axes]
        counts = np.ceil((high - low) / spacing - 1e-6) + 1
        if counts.prod() > _MOST_POINTS:
            raise InputError(
                f"A spacing of {spacing.min():g} puts {counts.prod():.3g} points over this mesh, "
                f"and at most {_MOST_POINTS:.3g} are possible. Give a larger one."
            )
        self.spacing, self.shape = spacing, tuple(int(max(count, 2)) for count in counts)
        self._origin = (low + high - spacing * (np.array(self.shape) - 1)) / 2

    def coordinates(self, places: Array) -> Array:
        """Of shape (3, n), for `places` of shape (axes, n) that count spacings."""
        x = np.zeros((3, places.shape[1]))
        x[: len(self._corner)] = self._corner[:, None]
        x[self._axes] = self._origin[:, None] + self.spacing[:, None] * places
        return x

    def places(self, points: Array) -> Array:
        """The inverse of `coordinates`, for `points` of shape (n, dim)."""
        return ((points[:, self._axes] - self._origin) / self.spacing).T

    @property
    def points(self) -> Array:
        """All points, of shape (n, 3)."""
        return self.coordinates(np.indices(self.shape).reshape(len(self.shape), -1)).T


class Lattice(Grid):
    """A grid whose values are means over its cells. `mask` marks the points that matter.

    Every rank holds the whole lattice. `interpolation` takes its flat values to the means around
    this rank's nodes, and the sum over the ranks of `restriction` takes them back. `depth` goes
    from −1 at the boundary to 1 far inside.

    Averaging blurs an edge, and the mesh's elements blur it again, so a model would see less
    contrast than there is. Adding `sharpening` to `interpolation` undoes both to second order.
    """

    def __init__(self, space: CoefficientSpace, spacing: Array) -> None:
        super().__init__(space.domain, spacing)
        algebra, size = algebra_of(space), int(np.prod(self.shape))
        places = np.round(self.places(space.points), 6)
        linear = _multilinear(places, self.shape)
        sampled, inside = _sampling(space, self.points)
        crowds = add_up(space.comm, linear.sum(axis=0))
        self.mask: Array = (inside | (crowds > 0)).reshape(self.shape)
        distance = ndimage.distance_transform_edt(np.pad(self.mask, 1))
        self.depth: Array = 2 * np.tanh(distance[(slice(1, -1),) * len(self.shape)] / _DEEP) - 1

        averaged, sample = (crowds > _CROWD) | ~inside, sampled.T.tocsr()
        weighted = linear.T * algebra.shares
        weights = add_up(space.comm, weighted.sum(axis=1)) + (crowds == 0)
        self.restriction = _scaled(averaged / weights, weighted) + _scaled(~averaged, sampled)

        # Linear interpolation blurs by t(1 − t)/2 second differences, which are taken off.
        covered, bends = sample.sum(axis=1), _second_differences(self.mask)
        coarse, between = covered > _CROWD, places % 1
        cubic = linear - sum(
            _scaled(t * (1 - t) / 2, linear @ bend) for t, bend in zip(between, bends, strict=True)
        )
        means = _scaled(coarse / np.maximum(covered, 1), sample)
        self.interpolation = _scaled(~coarse, cubic) + means

        # In second differences, a mean over a spacing blurs by 1/24. An element that is as large
        # blurs by 1/6 if it is linear, and by 1/24 if it is constant.
        dimension = space.domain.dimension
        cell = np.prod(spacing) ** (dimension / len(spacing))
        sizes = np.minimum(algebra.shares * algebra.measure / cell, 1) ** (2 / dimension)
        blur = 1 / 24 + sizes * (1 / 6 if space.kind == "P1" else 1 / 24)
        round_trip = space.comm.allreduce(self.restriction @ self.interpolation, MPI.SUM)
        self.sharpening = means @ (sparse.eye_array(size) - round_trip) - _scaled(
            blur, (_scaled(~coarse, linear) + means) @ sum(bends)
        )


def _scaled(factors: Array, matrix: sparse.sparray) -> sparse.csr_array:
    scaled = sparse.csr_array(matrix * factors[:, None])
    scaled.eliminate_zeros()
    return scaled


def _multilinear(places: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    below = np.clip(places.astype(int), 0, np.array(shape)[:, None] - 2)
    t = np.clip(places - below, 0, 1)
    corners = np.array(list(product((0, 1), repeat=len(shape))))[..., None]
    weights = np.where(corners, t, 1 - t).prod(axis=1)
    columns = np.array([np.ravel_multi_index(below + corner, shape) for corner in corners])
    rows = np.broadcast_to(np.arange(places.shape[1]), columns.shape)
    entries = (weights.ravel(), (rows.ravel(), columns.ravel()))
    return sparse.csr_array(entries, shape=(places.shape[1], int(np.prod(shape))))


def _sampling(space: CoefficientSpace, points: Array) -> tuple[sparse.csr_array, Array]:
    """This rank's columns of the matrix that evaluates a field at `points`, and those inside."""
    domain, dofs = space.domain, algebra_of(space).dofs
    inside = ~outside(domain, points)
    matrix = locate(domain, points[inside]).evaluation(space.function_space)
    # Just outside a cell, a negative weight would extrapolate.
    matrix = matrix.maximum(0)
    matrix = _scaled(1 / np.maximum(matrix.sum(axis=1), 1), matrix).tocoo()
    numbers = dofs.global_indices()
    mine = (np.flatnonzero(inside)[matrix.row], numbers[matrix.col], matrix.data)
    rows, columns, values = map(np.concatenate, zip(*space.comm.allgather(mine), strict=True))
    whole = sparse.csc_array((values, (rows, columns)), shape=(len(points), dofs.total))
    return whole[:, numbers[: dofs.owned]].tocsr(), inside


def _second_differences(mask: Array) -> list[sparse.csr_array]:
    """Along each axis, between the points of the mask alone."""
    numbers, matrices = np.arange(mask.size).reshape(mask.shape), []
    for axis in range(mask.ndim):
        pairs = np.array([np.delete(numbers, end, axis).ravel() for end in (0, -1)]).T
        pairs = pairs[mask.ravel()[pairs].all(axis=1)]
        entries = (np.tile([1.0, -1.0], len(pairs)), pairs.ravel(), 2 * np.arange(len(pairs) + 1))
        difference = sparse.csr_array(entries, shape=(len(pairs), mask.size))
        matrices.append(-(difference.T @ difference).tocsr())
    return matrices
