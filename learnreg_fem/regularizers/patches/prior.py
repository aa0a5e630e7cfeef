"""A trained patch energy as the chains use it: on one mesh's lattice, in single precision."""

from collections.abc import Mapping
from weakref import WeakKeyDictionary

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.fem.dofs import add_up
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.nn.mlp import MLP
from learnreg_fem.regularizers.patches.features import Window
from learnreg_fem.regularizers.patches.lattice import Lattice
from learnreg_fem.regularizers.patches.spectrum import resized

_LATTICES: WeakKeyDictionary[CoefficientSpace, Lattice] = WeakKeyDictionary()


def lattice_of(space: CoefficientSpace, spacing: Array) -> Lattice:
    """The lattice, which is kept until another is asked for. Collective over the mesh's ranks."""
    if space not in _LATTICES or (_LATTICES[space].spacing != spacing).any():
        _LATTICES[space] = Lattice(space, spacing)
    return _LATTICES[space]


def restricted(space: CoefficientSpace, lattice: Lattice, m: Array) -> Array:
    """The unknowns `m` at the lattice's points, a box for each coefficient."""
    rows = m.reshape(len(space.names), -1) @ lattice.restriction.T
    return add_up(space.comm, np.ascontiguousarray(rows)).reshape(-1, *lattice.shape)


class Prior:
    """Fields x have a box for each coefficient, and stand for `mean` + `std` · x.

    Of the `scales`, `spectrum` is the variance of x's cosines, `extremes` the examples' least and
    greatest x, `sharpening` how much of the lattice's sharpening they need, and `doubt` the table
    of the denoiser's errors.
    """

    def __init__(self, space: CoefficientSpace, network: MLP, scales: Mapping[str, Array]) -> None:
        self.space, self.scales = space, scales
        self.lattice = lattice = lattice_of(space, scales["spacing"])
        self.network = network.with_weights(network.weights.astype(np.float32))
        self.window = Window(lattice.mask, lattice.depth, len(space.names))
        self.spectrum = resized(scales["spectrum"], lattice.shape)
        self.mean, self.std = scales["mean"][:, None], scales["std"][:, None]
        self.plain = lattice.interpolation.astype(np.float32)
        self.sharpened = self.plain + (scales["sharpening"] * lattice.sharpening).astype(np.float32)

    def unknowns(self, x: Array, *, sharpened: bool = False) -> Array:
        """The field `x` on the mesh, within the bounds."""
        matrix = self.sharpened if sharpened else self.plain
        m = self.mean + self.std * (matrix @ x.reshape(len(x), -1).T).T
        return np.clip(m.ravel(), self.space.lower, self.space.upper)

    def kept(self, name: str) -> Array:
        """The "examples", or the "unseen" ones, mirrored to fill a larger lattice."""
        fields = self.scales[name][:, :, *map(slice, self.lattice.shape)]
        missing = np.subtract(self.lattice.shape, fields.shape[2:])
        return np.pad(fields, [(0, 0), (0, 0), *((0, count) for count in missing)], "symmetric")
