"""From what a file holds to what DOLFINx accepts: one cell type, no repeats, no orphan nodes."""

from dataclasses import replace

import numpy as np

from learnreg_fem._errors import InputError
from learnreg_fem.formats.meshes.cells import SIMPLICES, Block
from learnreg_fem.formats.meshes.data import MeshData, among, distinct_rows, highest, joined
from learnreg_fem.mesh.checks import check_cells, check_nodes, varying
from learnreg_fem.mesh.subdivide import repeats, simplices, subdivide, whole


def tidy(data: MeshData) -> MeshData:
    """A checked mesh of one block, in which each group is one block of the mesh's entities."""
    blocks = highest(joined(data.blocks))
    if not blocks or blocks[0].dimension == 0:
        raise InputError("It has no cells. Generate the mesh before you save it.")
    data = replace(data, blocks=[_once_each(block) for block in blocks])
    check_nodes(data)
    data = _flattened(_without_orphans(_of_one_type(data)))
    check_cells(data)
    return _with_groups_on_mesh(data)


def _once_each(block: Block) -> Block:
    """Gmsh 2.2 lists a cell once for each of its groups."""
    first, _ = distinct_rows(np.sort(block.corners, axis=1))
    return block[np.sort(first)]


def _of_one_type(data: MeshData) -> MeshData:
    shapes = {block.shape for block in data.blocks}
    degree = max(block.degree for block in data.blocks)
    collapsed = any(b.shape not in SIMPLICES and repeats(b.corners).any() for b in data.blocks)
    irregular = collapsed or bool(shapes & {"prism", "pyramid"})
    if len(shapes) == 1 and not irregular:
        # Curved cells get new nodes. That completes serendipity cells, and joins neighbours that
        # disagree on the node of an edge, on which DOLFINx would crash.
        return data if degree == 1 else subdivide(data, whole, degree)
    kinds = ", ".join(f"{len(block.nodes)} {block.shape}" for block in data.blocks)
    note = (
        f"Its cells ({kinds}{', some collapsed' if collapsed else ''}) were split into "
        f"{'triangles' if data.blocks[0].dimension == 2 else 'tetrahedra'}, "
        "since the solver takes one cell type, and neither prisms nor pyramids."
    )
    if irregular and degree > 1:
        degree = 1
        note += " Their curved edges were made straight."
    split = subdivide(replace(data, notes=[*data.notes, note]), simplices, degree)
    if not split.blocks:
        raise InputError("All its cells are degenerate. Mesh again.")
    return split


def _without_orphans(data: MeshData) -> MeshData:
    used = np.zeros(len(data.points), dtype=bool)
    used[data.blocks[0].nodes] = True
    return data.renumbered(data.points[used], np.where(used, np.cumsum(used) - 1, -1))


def _flattened(data: MeshData) -> MeshData:
    """Drop a constant z, and from a mesh of lines then a constant y."""
    varies = varying(data.points)
    kept = len(varies)
    while kept > data.blocks[0].dimension and not varies[kept - 1]:
        kept -= 1
    return replace(data, points=data.points[:, :kept])


def _with_groups_on_mesh(data: MeshData) -> MeshData:
    (cells,) = data.blocks
    dimensions = {group.dimension for group in data.groups}
    entities = {d: joined(cells.entities(d))[0] for d in dimensions}
    groups, notes = [], list(data.notes)
    for group in sorted(data.groups, key=lambda group: (group.dimension, group.tag)):
        known = entities[group.dimension]
        fitting = [block for block in joined(group.members) if block.shape == known.shape]
        kept = joined(block[among(block.nodes, known.nodes)] for block in fitting)
        lost = sum(len(b.nodes) for b in group.members) - sum(len(b.nodes) for b in kept)
        label = f"{group.name or group.tag!r} of dimension {group.dimension}"
        if not kept:
            notes.append(f"The group {label} was dropped: it is not part of any cell.")
            continue
        if lost:
            notes.append(f"The group {label} lost {lost} members that are not part of any cell.")
        groups.append(replace(group, members=kept))
    return replace(data, groups=groups, notes=notes)
