"""Bad files raise an InputError that names them, on every rank."""

import os

import numpy as np
import pytest
from mesh_tools import COMM, FILES, PLATE, SQUARE, TRIANGLE, on_all_ranks, write_gmsh

from learnreg_fem._errors import InputError, LearnregError
from learnreg_fem.formats.meshes import numbers
from learnreg_fem.formats.meshes.numbers import MAX_BYTES
from learnreg_fem.mesh import read_arrays, read_mesh, refine, write_vtu

pytestmark = pytest.mark.ranks(2)

ONE = [(TRIANGLE, 0, 1, 2, 3)]


def refused(path, reason):
    path = on_all_ranks(path)
    with pytest.raises(InputError, match=reason) as caught:
        read_mesh(path, COMM)
    assert str(path) in str(caught.value)


@pytest.mark.parametrize(
    ("points", "elements", "reason"),
    [
        (SQUARE, [], "no cells"),
        (SQUARE, [(TRIANGLE, 0, 1, 2, 9)], "node 9, which it does not define"),
        (SQUARE, [(TRIANGLE, 0, 1, 2, 2)], "degenerate, with no area"),
        (SQUARE, [(4, 0, 1, 2, 3, 4)], "degenerate, with no volume"),
        (SQUARE, [(23, 0, *[1] * 15)], "unsupported type"),
        ([(0, 0, 0), (1, 1, 0), (2, 2, 0)], ONE, r"degenerate.*near \(1, 1\)"),
        ([(0, 0, 0), (1, "nan", 0), (0, 1, 0)], ONE, "non-finite"),
        ([(0, 0, 0), (1, "1e300", 0), (0, 1, 0)], ONE, "enormous"),
        ([(0, 0, 0), (1, "0,5", 0), (0, 1, 0)], ONE, "damaged"),
        ([*SQUARE, (0, 0, 1)], [(TRIANGLE, 0, 1, 2, n) for n in (3, 4, 5)], "More than two cells"),
        ([*SQUARE, (0.5, 0.5, 0)], [(3, 0, 1, n, 3, 5) for n in (2, 4)], "more than one facet"),
    ],
)
def test_bad_meshes(tmp_path, points, elements, reason):
    refused(write_gmsh(tmp_path, points, elements), reason)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("part.stl", "solid", "format is unknown.*msh"),
        ("empty.vtu", "", "it is empty"),
        ("fluent.msh", '(0 "Fluent")', "not a Gmsh mesh"),
        ("old.msh", "$MeshFormat\n4 0 8\n$EndMeshFormat\n", "format 4.1 or 2.2"),
        ("image.vtu", "<VTKFile><ImageData/></VTKFile>", "no unstructured grid"),
        ("loop.inp", "*Include, input=loop.inp\n", "more than once"),
        ("job.inp", "*Include, input=nodes.inp\n", "nodes.inp, which is missing"),
        ("cut.inp", "*Part, name=a\n*Node\n1, 0, 0\n", "truncated"),
        ("huge.inp", "*Nset, nset=a, generate\n1, 99999999999, 1\n", "over the limit"),
    ],
)
def test_other_content(tmp_path, name, text, reason):
    (tmp_path / name).write_text(text)
    refused(tmp_path / name, reason)


@pytest.mark.ranks(3)
def test_no_file(tmp_path):
    refused(tmp_path / "absent.msh", "does not exist")
    refused(tmp_path, "not a file")
    with pytest.raises(InputError, match=r"data file .* does not exist"):
        read_arrays(tmp_path / "absent.vtu")


@pytest.mark.parametrize(
    "name",
    ["triangle-2-old.msh", "triangle-2-binary.msh", "triangle-2-binary.vtk", "written.vtu"],
)
def test_truncated_files(tmp_path, name):
    source = FILES / name
    if name == "written.vtu":
        write_vtu(source := tmp_path / name, read_mesh(PLATE), {})
    content, cut = source.read_bytes(), tmp_path / f"cut{source.suffix}"
    for length in np.linspace(0, len(content) - 5, 12).astype(int):
        cut.write_bytes(content[:length])
        refused(cut, "truncated or|is truncated")


def test_limits(tmp_path, monkeypatch):
    (sparse := tmp_path / "large.msh").touch()
    os.truncate(sparse, MAX_BYTES + 1)
    refused(sparse, "over the limit of 2 GiB")
    plate = read_mesh(PLATE, COMM)
    monkeypatch.setattr(numbers, "MAX_CELLS", 100)
    refused(PLATE, "over the limit of 100")
    with pytest.raises(InputError, match="over the limit"):
        refine(plate)


def test_a_failed_write_reaches_every_rank(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LearnregError, match="Cannot write"):
        write_vtu(tmp_path / "file/out.vtu", read_mesh(PLATE, COMM), {})
