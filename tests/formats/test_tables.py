"""Every way of saving a table gives the clean file's values, or a message with the cause."""

import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem.formats.limits import TABLE_BYTES
from learnreg_fem.formats.tables import Wanted, read_table, write_csv

WANTED = Wanted(["x", "y", "east"])
CLEAN = "x,y,east\n0.5,0.25,1234.5\n1,-2e-3,\n0.125,3,1.234\n"
VALUES = {"x": [0.5, 1, 0.125], "y": [0.25, -2e-3, 3], "east": [1234.5, np.nan, 1.234]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, wanted=WANTED, name="measured.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(folder / name, wanted)


def assert_clean(table):
    for name, values in VALUES.items():
        np.testing.assert_array_equal(table[name], values)


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "legacy title": f"Prüfkörper 3, 20 °C\n\n{CLEAN}".encode("cp1252"),
    "quote in title": f'"Plate of 3 inches\n{CLEAN}',
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "a mark per column": "x;y;east\n0.5;0.25;1234,5\n1;-2e-3;\n0.125;3;1,234\n",
    "thousands points": EUROPEAN.replace("1234,5", "1.234,5"),
    "thousands spaces": EUROPEAN.replace("1234,5", "1\xa0234,5"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "headers": CLEAN.replace("x,y,east", " X (mm), y [mm] ,EAST "),
    "units row": CLEAN.replace("east\n", "east\nmm,mm,V\n"),
    "blank rows": CLEAN.replace("\n", "\n,,\n \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "other column": CLEAN.replace("\n", ",note\n"),
    "fence and comment": f"```csv\n{CLEAN}# the end\n```\n",
    "savetxt": "# " + CLEAN.replace(",\n", ",nan\n").replace(",", "   "),
    "not available": CLEAN.replace(",\n", ",#N/A\n"),
    "typeset": CLEAN.replace("-2e", "−２e"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_values(tmp_path, form):
    assert_clean(read(tmp_path, FORMS[form]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("x,y,east\n", "no rows"),
        ("1,2,3\n", "no header"),
        ("x,y,East,east\n1,2,3,4\n", "two columns called 'east'"),
        ("x,y,east\n0,5,0,25,3\n", "line 2 has 5 cells.*decimal commas"),
        ("x,y,east\n1,2,3\n4,5", "line 3 has 2 cells.*cut short"),
        ("x;y;east\n1;2;1.234\n", "line 2, column 'east': '1.234' is ambiguous"),
        ("x;y;east\n0,5;2;1.234\n", "'1.234' is ambiguous"),
        ('x,y,east\n0.5,2,"1,234"\n', "'1,234' is ambiguous"),
        ("x;y;east\n0,5;2.5;1.500\n", "'1.500' is ambiguous"),
        ("x;y;east\n1;2;0,5\n1;2;1.5\n", "decimal comma, but .* a point"),
        ("x,y,east\n1,2,3\n#DIV/0!,2,3\n", "line 3, column 'x': '#DIV/0!' is not a number"),
        ("x,y,east\n1,2,3\nTotal,2,3\n", "'Total' is not a number"),
        ("x,y,east\n1,2,inf\n", "line 2, column 'east': inf"),
        ("x,y,eest\n1,2,3\n", "no column 'east'. Did you mean 'eest'"),
        (bytes(range(256)) * 4, "not text"),
    ],
)
def test_doubt_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"measured.csv.*{cause}"):
        read(tmp_path, content)["east"]


@pytest.mark.parametrize(
    ("name", "page"), [("süd", "cp1252"), ("восток", "cp1251"), ("东", "gbk"), ("東側", "cp932")]
)
def test_code_page_is_found_from_the_expected_names(tmp_path, name, page):
    assert read(tmp_path, f"x,{name}\n1,2\n".encode(page), Wanted(["x", name]))[name] == [2]


def test_a_point_that_may_separate_thousands_is_mentioned(tmp_path):
    with pytest.warns(LearnregWarning, match=r"'1\.250' is read with a decimal point"):
        assert read(tmp_path, "x;east\n0.5;1.250\n")["east"] == [1.25]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the specimen"])
    sheet = book.create_sheet("Data")
    for row in (["Plate 3"], [], ["East ", "X", "y"], [1234.5, "0,5", 0.25], [None, 1, -2e-3]):
        sheet.append(row)
    sheet.append([1.234, 0.125, 3])
    path = tmp_path / "measured.XLSX"
    book.save(path)
    assert_clean(read_table(path, WANTED))
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, path.read_bytes()[:900], name="cut.xlsx")
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="Keep one sheet"):
        read_table(path, WANTED)


def test_npz(tmp_path):
    path = tmp_path / "measured.npz"
    np.savez(path, **VALUES)
    assert_clean(read_table(path, WANTED))
    np.savez(path, x=[1, 2], east=[[3, 4], [5, 6]])
    assert list(read_table(path, Wanted(["x", "east.x", "east.y"]))["east.y"]) == [4, 6]
    with pytest.raises(InputError, match="same shape"):
        read_table(path, WANTED)
    np.savez(path, x=np.array([{}]))
    with pytest.raises(InputError, match="Python objects"):
        read_table(path, WANTED)


def test_huge_files_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(TABLE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_table(tmp_path / "huge.csv", WANTED)
    monkeypatch.setattr("learnreg_fem.formats.tables.workbook.TABLE_BYTES", 10**5)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 10**6)
    with pytest.raises(InputError, match="limit"):
        read_table(tmp_path / "packed.xlsx", WANTED)


@given(st.lists(st.floats(-1e99, 1e99) | st.just(np.nan), min_size=1), st.booleans())
def test_written_numbers_are_read_back_exactly(tmp_path_factory, values, european):
    path = tmp_path_factory.mktemp("table") / "measured.csv"
    write_csv(path, {"x": np.full(len(values), 0.5), "east": np.array(values)})
    if european:
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    np.testing.assert_array_equal(read_table(path, WANTED)["east"], values)


@given(st.text(',;."\n\t 019e-#x\0') | st.text())
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, body):
    try:
        table = read(tmp_path_factory.mktemp("table"), f"x,east\n{body}")
    except InputError as error:
        assert "measured.csv" in str(error)
    else:
        assert len(table["x"]) == len(table["east"]) > 0
