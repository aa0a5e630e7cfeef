"""Coefficients as tables: `truth.csv` and `coefficient.csv`.

Values are physical, of shape (coefficients, sites or regions), and whole on every rank.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from learnreg_fem._errors import InputError, suggest
from learnreg_fem._mistakes import placing, warn
from learnreg_fem._types import Array
from learnreg_fem.fem.space import CoefficientSpace
from learnreg_fem.formats.tables import Table, Wanted, read_table, without_marks
from learnreg_fem.formats.text import AXES, fold
from learnreg_fem.mesh.domain import cell_nodes
from learnreg_fem.study.file.problem import Problem, points_of
from learnreg_fem.study.places.matching import Sites


def headings(problem: Problem) -> list[str]:
    """The column of each coefficient."""
    if len(problem.names) == 1:
        return ["coefficient"]
    return [f"coefficient.{name}" for name in problem.names]


def as_columns(problem: Problem, values: Array) -> dict[str, Any]:
    """The table that `read_truth` reads back as `values`."""
    keys: dict[str, Any] = {"region": problem.space.regions} if problem.space.regions else {}
    if problem.space.is_field:
        keys = problem.extent.columns(problem.coefficient_sites.points)
    return keys | dict(zip(headings(problem), values, strict=True))


def read_truth(problem: Problem, path: Path) -> tuple[Array, Table]:
    """A table's coefficients on the problem's space, and the table."""
    space, names = problem.space, headings(problem)
    known = [group.label for group in problem.domain.groups]
    data = problem.settings.data
    table = read_table(path, Wanted([*AXES, *names], ["region"], known, renamed=data.columns))
    table = without_marks(table, names, data.no_data, positive=False)
    values = np.array([table[name] for name in names])
    for name, row in zip(problem.names, values, strict=True):
        _check_range(problem, table, name, row)
    if space.is_field:
        by_region = "region" in table and problem.extent.varying[0] not in table
        on_sites = _on_cells(problem, table, values) if by_region else table
        within = _between_cells(problem, on_sites, names)
        return problem.coefficient_sites.values(
            on_sites, names, complete=True, within=within
        ), table
    if space.regions:
        listed = _regions(problem, table, values)
        for absent in (region for region in space.regions if region not in listed):
            raise InputError(f"{path} has no row for the region {absent!r}. Add one.")
        return values[:, [listed.index(region) for region in space.regions]], table
    if not (values == values[:, :1]).all():
        raise InputError(f'{path} must have one value, since coefficient.space is "constant".')
    return values[:, :1], table


def _check_range(problem: Problem, table: Table, name: str, values: Array) -> None:
    transform = problem.space.transforms[problem.names.index(name)]
    if transform == "log" and (bad := np.flatnonzero(values <= 0)).size:
        raise InputError(
            f"{table.path}, {table.row(bad[0])}: {values[bad[0]]:g} has no logarithm. Give the "
            'coefficient in physical units, or set transform = "none".'
        )
    lower, upper = problem.bounds(name)
    slack = 1e-5 * np.abs(values)
    if (bad := np.flatnonzero((values + slack < lower) | (values - slack > upper))).size:
        warn(
            f"{table.path}, {table.row(bad[0])}: {values[bad[0]]:g} is outside the bounds "
            f"[{lower:g}, {upper:g}], so no reconstruction can reach it."
        )
    if np.isnan(values).all():
        raise InputError(f"{table.path}: the column of {name!r} is empty. Fill it in.")
    if problem.space.is_field and (gaps := np.flatnonzero(np.isnan(values))).size:
        warn(f"{table.path}, {table.row(gaps[0])}: {gaps.size} missing value(s) are interpolated.")


def _regions(problem: Problem, table: Table, values: Array) -> list[str]:
    """Each row's group of cells, by its label."""
    groups = [g for g in problem.domain.groups if g.dimension == problem.domain.dimension]
    labels = {spelling: g.label for g in groups for spelling in (f"{g.tag}", f"{g.tag}.0")}
    labels |= {fold(g.label): g.label for g in groups}
    listed: list[str] = []
    for row, cell in enumerate(table["region"]):
        place = f"{table.path}, {table.row(row)}"
        if fold(cell) not in labels:
            choices = suggest(cell, [g.label for g in groups])
            raise InputError(
                f"{place}: the mesh has no region {cell!r}. {choices}{table.encoding_hint}"
            )
        if labels[fold(cell)] in listed:
            raise InputError(f"{place}: the region {cell!r} is listed twice. Remove one row.")
        if np.isnan(values[:, row]).any():
            raise InputError(f"{place}: the region {cell!r} has no value. Fill it in.")
        listed.append(labels[fold(cell)])
    return listed


def _between_cells(problem: Problem, table: Table, names: list[str]) -> Array | None:
    """The least and greatest value in the cells at each node, if the table has one for each cell.

    In flat cells the nearest centroids may belong to another layer.
    """
    mesh, nodes = problem.domain.mesh, problem.coefficient_sites.points
    cells = mesh.topology.index_map(mesh.topology.dim)
    if problem.space.kind != "P1" or len(table[names[0]]) != cells.size_global:
        return None
    vertices = cell_nodes(mesh)[: cells.size_local, : mesh.ufl_cell().num_vertices]
    corners = np.concatenate(mesh.comm.allgather(mesh.geometry.x[vertices]))
    rows = Sites(corners.mean(axis=1), problem.extent).rows(table)
    if rows is None:
        return None
    values = np.column_stack([table[name][rows] for name in names])[:, None]
    at_node = KDTree(nodes).query(corners)[1]
    within = np.full((2, len(nodes), len(names)), np.nan)
    np.fmin.at(within[0], at_node, values)
    np.fmax.at(within[1], at_node, values)
    return None if np.isnan(within).any() else within.mT


def _on_cells(problem: Problem, table: Table, values: Array) -> Table:
    """A table by region, as one by cell."""
    listed = _regions(problem, table, values)
    with placing(str(table.path)):
        regions = CoefficientSpace(problem.domain, "regions", transform="none", regions=listed)
    cells = CoefficientSpace(problem.domain, "DG0", transform="none")
    columns = problem.extent.columns(points_of(cells))
    for name, row in zip(headings(problem), values, strict=True):
        (function,) = regions.functions(row).values()
        columns[name] = cells.gather(function.x.array[: cells.size])
    return replace(table, columns=columns, lines=None)
