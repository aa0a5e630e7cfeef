"""The size of a mesh and of its groups."""

from typing import Any

import basix
import numpy as np

from learnreg_fem._parallel import on_root
from learnreg_fem._types import Array
from learnreg_fem.formats.meshes.cells import Block, lagrange
from learnreg_fem.formats.meshes.data import MeshData, among, distinct_rows, joined
from learnreg_fem.mesh.collect import Collector
from learnreg_fem.mesh.domain import Domain

_CHUNK = 10_000


def describe_mesh(domain: Domain) -> dict[str, Any]:
    """The dimension, cell count, measure and groups, ready for JSON. Collective.

    A measure is a length, an area or a volume; that of a group of points is their number.
    """
    data = Collector(domain.mesh).mesh(domain.groups)
    return on_root(domain.comm, lambda: _describe(data))


def _describe(data: MeshData) -> dict[str, Any]:
    (cells,) = data.blocks
    entities = {d: _curved_entities(cells, d) for d in {group.dimension for group in data.groups}}
    groups = []
    for group in data.groups:
        known = entities[group.dimension]
        members = known[among(known.corners, group.members[0].nodes)]
        groups.append(
            {
                "name": group.name,
                "tag": int(group.tag),
                "dimension": group.dimension,
                "measure": _measure(members, data.points),
            }
        )
    return {
        "dimension": cells.dimension,
        "cells": len(cells.nodes),
        "measure": _measure(cells, data.points),
        "groups": groups,
    }


def _curved_entities(cells: Block, dimension: int) -> Block:
    """Each vertex, edge or face once, with all its nodes."""
    element = lagrange(cells.shape, cells.degree)
    if dimension in (0, cells.dimension):
        sides = [cells] if dimension else cells.entities(0)
    else:
        sides = []
        for side in Block(cells.shape, np.arange(element.dim)[None]).entities(dimension):
            # Find the side's nodes, in its own order, among those of the reference cell.
            (wanted,) = side.positions(element.points, lagrange(side.shape, cells.degree).points)
            local = np.abs(wanted[:, None] - element.points).sum(axis=2).argmin(axis=1)
            sides.append(Block(side.shape, cells.nodes[:, local]))
    (entities,) = joined(sides)
    return entities[distinct_rows(np.sort(entities.corners, axis=1))[0]]


def _measure(block: Block, points: Array) -> float:
    """Integrate with NumPy: UFL has no measure for inner edges, and forms take time to compile."""
    if block.dimension == 0:
        return float(len(block.nodes))
    affine = block.nodes.shape[1] == block.dimension + 1
    degree = 1 if affine else 3 * block.degree + 4
    reference, weights = basix.make_quadrature(basix.CellType[block.shape], degree)
    slopes = block.basis(reference, derivatives=1)[1:]
    total = 0.0
    for start in range(0, len(block.nodes), _CHUNK):
        x = points[block.nodes[start : start + _CHUNK]]
        tangents = np.stack([slope @ (x - x[:, :1]) for slope in slopes], axis=2)
        if tangents.shape[2] == tangents.shape[3]:
            density = np.abs(np.linalg.det(tangents))
        else:
            density = np.sqrt(np.abs(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))
        total += float((density @ weights).sum())
    return total
