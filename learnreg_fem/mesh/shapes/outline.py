"""The closed curve around a shape."""

from dataclasses import dataclass

import numpy as np

from learnreg_fem._types import Array


@dataclass(frozen=True, eq=False)
class Outline:
    """Sides from each of `corners` to the next: straight, or anticlockwise arcs about `centre`."""

    corners: Array
    centre: Array | None = None

    def at(self, t: Array) -> Array:
        """The points at parameters `t`, which run from i to i + 1 along side i."""
        side, share = np.divmod(t, 1)
        start, end = (self.corners[(side.astype(int) + k) % len(self.corners)] for k in (0, 1))
        if self.centre is None:
            return start + share[:, None] * (end - start)
        first, last = ((ends - self.centre) @ [1, 1j] for ends in (start, end))
        turned = first * np.exp(1j * share * (np.angle(last / first) % (2 * np.pi)))
        return self.centre + np.column_stack([turned.real, turned.imag])

    @property
    def lengths(self) -> Array:
        """The distance from each corner to the next."""
        return np.hypot(*(np.roll(self.corners, -1, axis=0) - self.corners).T)

    @property
    def area(self) -> float:
        if self.centre is not None:
            return float(np.pi * np.square(self.corners[0] - self.centre).sum())
        x = self.corners - self.corners[0]
        return float(abs(cross(x, np.roll(x, -1, axis=0)).sum())) / 2

    def crossing(self) -> tuple[int, int] | None:
        """Two straight sides that cross or touch, other than at the corner that they share."""
        starts, count = self.corners, len(self.corners)
        ends = np.roll(starts, -1, axis=0)
        along, low, high = ends - starts, np.minimum(starts, ends), np.maximum(starts, ends)
        for i in range(count):
            following = along[(i + 1) % count]
            if cross(along[i], following) == 0 and along[i] @ following < 0:
                return i, (i + 1) % count
            j = np.arange(i + 2, count - (i == 0))
            j = j[((low[j] <= high[i]) & (low[i] <= high[j])).all(axis=1)]
            theirs = cross(along[i], starts[j] - starts[i]) * cross(along[i], ends[j] - starts[i])
            ours = cross(along[j], starts[i] - starts[j]) * cross(along[j], ends[i] - starts[j])
            if (met := j[(theirs <= 0) & (ours <= 0)]).size:
                return i, int(met[0])
        return None


def cross(a: Array, b: Array) -> Array:
    """The signed area of the parallelogram of two plane vectors."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
