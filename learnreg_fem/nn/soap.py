"""Adam in the eigenvectors of each layer's gradient moments: SOAP (Vyas et al. 2024).

The pixels of a patch are strongly correlated, which slows plain Adam several times over.
"""

import numpy as np

from learnreg_fem._types import Array
from learnreg_fem.nn.mlp import MLP

_MOMENTUM, _MEMORY = 0.9, 0.99
# The eigenvectors change slowly, and finding them costs as much as an example's gradient.
_REFRESH = 20


def soap_direction(gradient: MLP, memory: dict[str, Array], count: int) -> Array:
    """The direction of ascent of update number `count`, from 1, with entries of about one.

    `gradient` is a network whose weights are the gradient's entries. `memory` starts empty, is
    changed in place, and holds the optimiser's whole state.
    """
    parts = []
    for number, (matrix, bias) in enumerate(gradient.layers):
        names = [f"{name}{number}" for name in ("mean", "square", "left", "right", "u", "v")]
        g = np.column_stack([matrix, bias])
        if count == 1:
            eyes = [np.eye(n, dtype=g.dtype) for n in g.shape]
            memory |= zip(names, [0 * g, 0 * g, 0 * eyes[0], 0 * eyes[1], *eyes], strict=True)
        mean, square, left, right, u, v = (memory[name] for name in names)
        mean += (1 - _MOMENTUM) * (g - mean)
        left += (1 - _MEMORY) * (g @ g.T - left)
        right += (1 - _MEMORY) * (g.T @ g - right)
        if count % _REFRESH == 0 or count in (2, 4, 8):
            new_u, new_v = np.linalg.eigh(left)[1], np.linalg.eigh(right)[1]
            square[:] = (new_u.T @ u) ** 2 @ square @ (v.T @ new_v) ** 2
            u[:], v[:] = new_u, new_v
        square += (1 - _MEMORY) * ((u.T @ g @ v) ** 2 - square)
        size = np.sqrt(square / (1 - _MEMORY**count)) * (1 - _MOMENTUM**count)
        direction = u @ (u.T @ mean @ v / (size + 1e-6 * size.max() + 1e-20)) @ v.T
        parts += [direction[:, :-1].ravel(), direction[:, -1]]
    return np.concatenate(parts)
