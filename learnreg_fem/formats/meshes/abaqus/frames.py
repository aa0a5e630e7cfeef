"""Where Abaqus puts nodes: in cylindrical coordinates, in a *SYSTEM, and with their instance."""

import numpy as np
from scipy.spatial.transform import Rotation

from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.abaqus.keywords import Keyword, not_read


def node_positions(node: Keyword, given: Array, system: Keyword | None) -> Array:
    """The coordinates `given` under a *NODE, in the frame of their part."""
    kind = node.options.get("system", "R").upper()
    if kind == "C":
        radius, angle, height = given[:, 0], np.radians(given[:, 1]), given[:, 2]
        given = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    elif kind != "R":
        raise not_read(f"*NODE with SYSTEM={kind}")
    if system is None or not system.lines:
        return given
    rows = system.table(6)
    origin, on_x, in_plane = rows[0, :3], rows[0, 3:6], rows[1, :3] if len(rows) > 1 else None
    if len(system.lines[0].rstrip(", ").split(",")) <= 3:
        return origin + given
    # Without a third point, z keeps its direction.
    x = (on_x - origin) * (1 if in_plane is not None else np.array([1, 1, 0]))
    z = np.array([0, 0, 1.0]) if in_plane is None else np.cross(x, in_plane - origin)
    axes = np.array([x, np.cross(z, x), z])
    if not axes[1].any():
        raise ValueError("the points of a *SYSTEM lie on one line")
    return origin + given @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def placed(points: Array, instance: Keyword) -> Array:
    """An *INSTANCE has a translation, then perhaps two points on an axis and an angle."""
    for number, row in enumerate(instance.table(7)):
        if number == 0 and not row[3:].any():
            points = points + row[:3]
        elif row[6]:
            origin, axis = row[:3], row[3:6] - row[:3]
            turn = Rotation.from_rotvec(row[6] * axis / np.linalg.norm(axis), degrees=True)
            points = origin + turn.apply(points - origin)
    return points
