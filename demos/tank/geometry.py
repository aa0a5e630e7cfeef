"""The tank of the Kuopio Tomography Challenge 2023: its mesh, its pixels and its protocol."""

import numpy as np
from scipy import ndimage

import learnreg_fem as lr
from learnreg_fem.mesh import Electrodes, disc

RADIUS = 0.115
ELECTRODES = 32
RIM = Electrodes(ELECTRODES, width=np.pi * RADIUS / ELECTRODES, first=90)
# The logarithm of the objects' contrast. At 3, large plastic ones near the wall still let too much
# current through. The validation targets gain nothing beyond this.
CONTRAST = 4.5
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


def tank_domain(size):
    """A mesh with edges of about `size`, and finer at the electrodes."""
    return disc(RADIUS, electrodes=RIM, size=size)


def electrode_model(space, degree=1):
    """The complete electrode model, with contacts that are as good as perfect."""
    return lr.models.ElectrodeModel(space, RIM.names, contact_impedance=1e-6, degree=degree)


def transfer_of(model, conductivity=1.0):
    """The matrix that takes the electrodes' currents to their potentials."""
    single = model.loads(np.eye(ELECTRODES) - 1 / ELECTRODES)
    return lr.models.ElectrodeObservation(model).predict(conductivity, single)
