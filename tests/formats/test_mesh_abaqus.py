import numpy as np
import pytest
from mesh_tools import measures

from learnreg_fem._errors import LearnregWarning
from learnreg_fem.mesh import read_mesh

STRIP = """\
*Node, nset=NALL
10, 0., 0.
20, 1., 0.
30, 3.D0, 0.
40, 0., 1.
50, 1., 1.
60, 3., 1.
*Element, type=CPS4R
1, 10, 20, 50, 40
2, 20, 30,
   60, 50
*Element, type=MASS, elset=weight
3, 60
*Elset, elset="Soft, wet"
1,
*Nset, nset="Soft, wet"
10, 20, 40, 50
*Elset, elset=_PickedSet2, internal
2
*Solid Section, elset=_PickedSet2, material=Steel
,
"""


def read(folder, text):
    (folder / "job.inp").write_text(text, encoding="cp1252", newline="\r\n")
    return read_mesh(folder / "job.inp")


def test_sets_and_surfaces_of_an_assembly(tmp_path):
    (tmp_path / "strip.inp").write_text(STRIP)
    domain = read(
        tmp_path,
        """*Heading
** The instance is moved along x, then turned a quarter about the z axis.
*Part, name=Strip
*Include, input=strip.inp
*End Part
*Assembly, name=Assembly
*Instance, name=Strip-1, part=STRIP
  1., 0., 0.
  0., 0., 0., 0., 0., 1., 90.
*End Instance
*Node
10, 7., 7., 7.
*Nset, nset=Süd, instance=Strip-1, generate
10, 30, 10
*Elset, elset=Süd, instance=Strip-1
1, 2
*Nset, nset=Corner
Strip-1.60
*Elset, elset=_Top_S3, internal,
  instance=Strip-1
2
*Surface, type=ELEMENT, name=Top
_Top_S3, S3
*Surface, name=Around
Strip-1._PickedSet2,
*End Assembly
""",
    )
    np.testing.assert_allclose(domain.bounding_box, [[-1, 1], [0, 4]], atol=1e-12)
    expected = {(2, "Soft, wet"): 1, (2, "_PickedSet2"): 2, (0, "Corner"): 1}
    expected |= {(1, "Süd"): 3, (1, "Top"): 2, (1, "Around"): 5}
    assert measures(domain) == pytest.approx(expected)


def test_the_numbered_faces_of_a_brick(tmp_path):
    corners = [(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]]
    text = "*NODE\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1))
    text += "*ELEMENT, TYPE=DC3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"
    text += "".join(f"*SURFACE, NAME=S{n}\n1, S{n}\n" for n in range(1, 7))
    domain = read(tmp_path, text)
    planes = {"S1": (2, 0), "S2": (2, 3), "S3": (1, 0), "S4": (0, 1), "S5": (1, 2), "S6": (0, 0)}
    for name, (axis, at) in planes.items():
        expected = domain.with_group("plane", lambda x, axis=axis, at=at: x[axis] == at)
        assert domain.group(name).entities.tolist() == expected.group("plane").entities.tolist()


def test_a_file_cut_within_a_set_gives_a_warning(tmp_path):
    with pytest.warns(LearnregWarning, match="may be truncated"):
        read(tmp_path, STRIP[: STRIP.index(", 40, 50")])
