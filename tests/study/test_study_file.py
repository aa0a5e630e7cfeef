"""Bad studies end with status 2 and a list of all their mistakes."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from launch import ROOT
from studies import PLATE, edit, learnreg, write_study

from learnreg_fem import InputError
from learnreg_fem.study.file import fingerprint
from learnreg_fem.study.file.catalogue import KINDS
from learnreg_fem.study.file.problem import Problem
from learnreg_fem.study.file.schema import LoadSection, Settings


def test_all_mistakes_are_listed_with_file_and_key(tmp_path, capsys):
    study = write_study(tmp_path)
    for old, new in {
        '"conductivity"': '"conductivty"',
        "left = 0": "lefft = 0",
        "y^2": "sinn(y)",
        '"north"': '"East"',
        "[0.05, 20.0]": '[20, 0.05]\nspaec = "P1"\nseed = 1',
        "max_steps = 2": "max_steps = -2\n[regulariser]",
    }.items():
        edit(study, old, new)
    _, err = learnreg(capsys, "check", study, status=2)
    expected = [
        r"model.load\[1\].dirichlet.lefft: .*Did you mean 'left'",
        r"model.load\[1\].neumann.right: .*Did you mean 'sinh?'",
        "model.kind: .*Did you mean 'conductivity'",
        "model.load: Two loads are called 'east'",
        "coefficient.bounds: .*reversed",
        "coefficient.spaec: .*Did you mean 'space'",
        r"coefficient.seed: .*belongs under \[training\]",
        "data.train: No folder matches",
        "training.max_steps: .*greater than or equal to 0",
        "regulariser: .*Did you mean 'regularizer'",
    ]
    assert f"{len(expected)} mistakes" in err
    for pattern in expected:
        assert re.search(f"study.toml: {pattern}", err), err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("plate.msh", "none.msh", "mesh.file: .*none.msh does not exist"),
        ('"east"', "“east”", "not valid TOML.*The line reads: name = “east”"),
        ('"east"', '"x"', "name of a coordinate column"),
        ('"east"', '" "', "not empty"),
        ("dirichlet = { left = 0 }", "", r"model.load\[1\]: .*Dirichlet"),
        ("left = 0", "left = [0, 0]", "2 components"),
        ("left = 0", 'left = "1/x"', "not finite at"),
        ("left = 0", "left = true", "is no value"),
        ("left = 0", 'left = { file = "rim.csv" }', "needs both names"),
        ("left = 0 }", "left = 0 }\ncurrents = [1, -1]", "currents: This model.kind"),
        ('kind = "conductivity"', "", "model.kind: Missing"),
        ('"conductivity"', '"elasticity"\npoisson = 0.3', r"under \[model.options\]"),
        ('"conductivity"', '"darcy"\noptions.thicknes = 1', "Did you mean 'thickness'"),
        ('"conductivity"', '"electrodes"', "options.electrodes: Missing"),
        ("20.0]", "20.0]\ninitial = 50", "initial: 50.0 is outside"),
        ("[0.05", "[-1", "bounds: -1.0 has no logarithm"),
        ("[0.05, 20.0]", '[0.05, "many"]', r"bounds\[2\]: .*valid number"),
        ("[data]", '[regularizer]\nkind = "mlp"\n[data]', "does not suit"),
        ("[data]", '[regularizer]\nkind = "tv"\nconvex = true\n[data]', "no such setting"),
        ("[data]", '[observation]\ncomponents = "p"\n[data]', "observation: .*no component"),
        ("[data]", '[data]\ntest = "train/001"', "Keep them apart"),
        ("[mesh]", "format_version = 2\n[mesh]", "format_version"),
        ("[mesh]", "a = " + "[" * 10**4 + "\n[mesh]", "not valid TOML"),
        ("[mesh]", "#" * 2**20 + "\n[mesh]", "limit for such a file is 1 MiB"),
    ],
    ids=lambda text: text[:24],
)
def test_mistake(copy, capsys, old, new, cause):
    edit(copy / "study.toml", old, new)
    _, err = learnreg(capsys, "train", "study.toml", "--out", "other", status=2)
    assert "study.toml" in err and re.search(cause, err), err
    assert not (copy / "other").exists()


def test_a_truncated_mesh_is_named_among_the_other_mistakes(copy, capsys):
    (copy / "plate.msh").write_bytes((copy / "plate.msh").read_bytes()[:9000])
    edit(copy / "study.toml", "max_steps", "maxsteps")
    _, err = learnreg(capsys, "check", "study.toml", status=2)
    assert "plate.msh is truncated" in err and "Did you mean 'max_steps'" in err


@pytest.mark.parametrize(
    "content",
    [
        PLATE.encode("utf-16"),
        PLATE.replace("\n", "\r\n").encode("utf-8-sig"),
        f"# Prüfkörper\n{PLATE}".encode("cp1252"),
        f"```toml\n{PLATE}```".replace(" =", "\xa0=").encode(),
        PLATE.replace('"conductivity"', '"Conductivity "').replace("left", "LEFT").encode(),
        PLATE.replace("= 2", '= "2"').replace("train/", "train\\\\").encode(),
    ],
    ids=range(6),
)
def test_other_spellings_mean_the_same(copy, content):
    def meaning():
        found = Problem.read("study.toml", 1).settings
        return fingerprint.of_settings(found), found.data.train

    clean = meaning()
    (copy / "study.toml").write_bytes(content)
    assert meaning() == clean


def test_a_name_in_a_code_page_is_not_guessed(copy):
    (copy / "study.toml").write_bytes(PLATE.replace("north", "süd").encode("cp1252"))
    with pytest.raises(InputError, match="not in UTF-8, so line 14"):
        Problem.read("study.toml", 1)


TOP = ("format_version", "title")
SECTIONS = {n: f.annotation for n, f in Settings.model_fields.items() if n not in TOP}
KEYS = [(name, key) for name, section in SECTIONS.items() for key in section.model_fields]
VALUES = ["0", "-1", "nan", "true", '""', '"x"', "[]", "[1, 2]", '["a"]', "{}", "{ a = [] }"]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(KEYS), st.sampled_from([*VALUES, "2020-01-01", "[[{}]]"]))
def test_any_value_is_taken_or_named(copy, place, value):
    section, key = place
    text = (
        re.sub(rf"(?m)^{key} = .*", "", PLATE) if f"[{section}]" in PLATE else f"{PLATE}[{section}]"
    )
    (copy / "study.toml").write_text(text.replace(f"[{section}]", f"[{section}]\n{key} = {value}"))
    try:
        assert Problem.read("study.toml", 1).space.size > 0
    except InputError as error:
        assert "study.toml" in str(error)


def test_every_key_is_documented():
    page = (ROOT / "docs" / "study-file.md").read_text()
    options = [key for _, section in KINDS.values() for key in section.model_fields]
    keys = {*(key for _, key in KEYS), *LoadSection.model_fields, *options} - {"load", "options"}
    assert [key for key in keys if f"`{key}`" not in page] == []
