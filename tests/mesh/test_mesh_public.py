"""Meshes written by other people's tools, against their independently computed measures."""

import csv
import warnings

import pytest
from mesh_tools import COMM

from learnreg_fem._errors import LearnregWarning
from learnreg_fem.mesh import describe_mesh, read_arrays, read_mesh

pytestmark = pytest.mark.ranks(2, 3)


def test_every_public_mesh_has_its_measure_and_groups(shared_data):
    with (shared_data / "meshes/INDEX.tsv").open() as index:
        rows = list(csv.DictReader(index, delimiter="\t"))
    assert rows
    for row in rows:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LearnregWarning)
            found = describe_mesh(read_mesh(shared_data / "meshes" / row["file"], COMM))
        assert found["dimension"] == int(row["tdim"]), row["file"]
        assert found["measure"] == pytest.approx(float(row["measure"]), rel=1e-6), row["file"]
        expected = set(row["physical_groups(dim:tag=name)"].split(",")) - {"none"}
        groups = {
            f"{g['dimension']}:{g['tag']}" + (f"={g['name']}" if g["name"] else "")
            for g in found["groups"]
        }
        orphans, mixed = row["orphan_points"] != "0", "mixed" in row["note"]
        assert groups == {g for g in expected if not (orphans and g.startswith("0:"))}, row["file"]
        assert len(caught) == orphans + mixed, row["file"]


def test_arrays_written_by_dolfinx(shared_data):
    arrays = read_arrays(shared_data / "meshes/jaxfem_dolfinx_cylinder.vtu")
    assert list(arrays) == ["sol"]
    points, values = arrays["sol"]
    assert points.shape == values.shape == (1869, 3)
    assert abs(values[points[:, 2] < 1e-9]).max() == 0 < abs(values).max()
