"""The tank of the Kuopio Tomography Challenge 2023: its mesh, its pixels and its protocol."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import ndimage
from scipy.spatial import Delaunay

import learnreg_fem as lr
from learnreg_fem.models import ElectrodeModel, ElectrodeObservation

RADIUS = 0.115
ELECTRODES = 32
LEVELS = range(1, 8)
DIFFERENCES = np.eye(ELECTRODES)[:-1] - np.eye(ELECTRODES)[1:]

_centres = RADIUS * (2 * (np.arange(256) + 0.5) / 256 - 1)
PIXELS = np.array(np.meshgrid(_centres, -_centres))
INSIDE = np.hypot(*PIXELS) < RADIUS


def at_points(image, points, order=1):
    """The values of a 256×256 `image` at `points` of shape (n, 2), interpolated to `order`."""
    x, y = points.T * 128 / RADIUS
    return ndimage.map_coordinates(image, [127.5 - y, 127.5 + x], order=order, mode="nearest")


def protocol():
    """The 76 patterns at unit current: neighbours, then all against each of four electrodes."""
    driven = range(0, ELECTRODES, 2)
    pairs = [(k, (k + 2) % ELECTRODES) for k in driven]
    pairs += [(k, sink) for sink in (0, 8, 16, 24) for k in driven if k != sink]
    sources, sinks = np.transpose(pairs)
    return np.eye(ELECTRODES)[sources] - np.eye(ELECTRODES)[sinks]


def kept(level):
    """Which readings remain at `level`, which removes the first 2 (level − 1) electrodes."""
    removed = 2 * (level - 1)
    return np.outer(~protocol()[:, :removed].any(axis=1), np.arange(ELECTRODES - 1) >= removed)


def disc(counts, size):
    """Nodes and triangles: rings of `counts` nodes along the wall, then edges of about `size`.

    The first count must be a multiple of 128, so that the electrodes end at nodes.
    """
    radii = RADIUS * np.cumprod([1, *(1 - 0.85 * 2 * np.pi / np.array(counts[1:]))])
    inner = np.linspace(radii[-1], 0, round(radii[-1] / (0.87 * size)) + 1)[1:]
    counts = [*counts, *np.maximum(np.round(2 * np.pi * inner / size), 1)]
    rings = [
        radius * np.exp(2j * np.pi * (np.arange(count) + k % 2 / 2) / count)
        for k, (radius, count) in enumerate(zip([*radii, *inner], counts, strict=True))
    ]
    points = np.concatenate(rings).view(float).reshape(-1, 2)
    return points, Delaunay(points).simplices


def tank_domain(points, triangles, comm=MPI.COMM_SELF):
    """The mesh, with the facet groups "electrode 1" to "electrode 32"."""
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    given = slice(None if comm.rank == 0 else 0)
    cells = triangles[given].astype(np.int64)
    domain = lr.Domain(dolfinx.mesh.create_mesh(comm, cells, element, points[given]))
    for k in range(ELECTRODES):
        centre = np.exp(2j * np.pi * (1 / 4 + k / ELECTRODES))
        domain = domain.with_group(
            f"electrode {k + 1}",
            lambda x, c=centre: abs(np.angle((x[0] + 1j * x[1]) / c)) < np.pi / (2 * ELECTRODES),
        )
    return domain


def instrument(space, patterns=DIFFERENCES, degree=1):
    """The electrode model on a tank's `space`, read between neighbouring electrodes."""
    names = [f"electrode {k + 1}" for k in range(ELECTRODES)]
    model = ElectrodeModel(space, names, contact_impedance=1e-6, degree=degree)
    return ElectrodeObservation(model, patterns)
