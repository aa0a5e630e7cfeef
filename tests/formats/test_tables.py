"""Every way of saving a table gives the clean file's values, or a message with the cause."""

import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from learnreg_fem._errors import InputError, LearnregWarning
from learnreg_fem.formats.limits import TABLE_BYTES
from learnreg_fem.formats.tables import (
    Table,
    Wanted,
    find_table,
    read_table,
    without_marks,
    write_csv,
)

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
    "powers of ten": CLEAN.replace("-2e-3", "−2×10⁻³").replace("1234.5", "1.2345 x 10^3"),
    "rows of NaN": CLEAN.replace("\n", "\nNaN,nan,\n"),
    "map coordinates": CLEAN.replace("x,y", "Easting (m),NORTHING"),
    "comsol": "% Model: a.mph\n% Description: east\n% x  y  east (W/(m K)) @ t=0\n"
    + CLEAN.partition("\n")[2].replace(",\n", ",NaN\n").replace(",", " \t"),
    "gslib": "Heads\n3 3 1 1\nx\ny   metres\neast\n"
    + CLEAN.partition("\n")[2].replace(",\n", ",NaN\n").replace(",", " "),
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
        ("x,y,east\n1,2,12.5²\n", "'12.5²' is not a number"),
        ("x,y,east\n1,2,1_5\n", "'1_5' is not a number"),
        ("x,y,east\n1,2,1½\n", "'1½' is not a number"),
        ("x,y,east\n1,2,10₃\n", "'10₃' is not a number"),
        ("Heads\nx\ny\neast\n1 2 3\n", "names of the columns stand below each other"),
        ("x;east\n0,5;1.234\n1,5;2.125\n1;3\n", "'1.234' is ambiguous"),
        ('x,east\n0.5,"1,234"\n1.5,2125\n', "'1,234' is ambiguous"),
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


def test_names_in_a_guessed_code_page_are_mentioned(tmp_path):
    with pytest.warns(LearnregWarning, match="read as cp1252, which gives 'Süd 1'"):
        read(tmp_path, "well,x\nSüd 1 ,2\n".encode("cp1252"), Wanted(["x"], texts=True))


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


def workbook(path, cells, calculation=""):
    """A workbook whose column `east` holds the XML of `cells`, beside x = 1, 2, ..."""
    book = openpyxl.Workbook()
    book.active.append(["x", "east"])
    for number in range(len(cells)):
        book.active.append([number + 1, 77])
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet, index = "xl/worksheets/sheet1.xml", "xl/workbook.xml"
    for cell in cells:
        parts[sheet] = parts[sheet].replace(' t="n"><v>77</v>', cell, 1)
    parts[index] = re.sub("<calcPr[^>]*>", calculation, parts[index])
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


STALE = '<calcPr fullCalcOnLoad="1"/>'


@pytest.mark.parametrize(
    ("cells", "calculation", "expected"),
    [
        (["><f>1-1</f><v>0</v>", '><f t="shared" si="0"/><v>2.5</v>'], STALE, [0, 2.5]),
        (["><f>1-1</f><v>0</v>"], "", [0]),
        ([' t="e"><f>NA()</f><v>#N/A</v>', ' t="str"><f>""</f><v></v>'], "", [np.nan] * 2),
        (["><v>1</v>", "><f>2*3</f>"], "", "line 3, column 'east'.* formula is not stored"),
        (["><f>2*3</f><v>0</v>"], STALE, "formula is not stored"),
        ([' t="e"><v>#DIV/0!</v>'], "", "line 2, column 'east': '#DIV/0!' is not a number"),
        ([' t="b"><v>1</v>'], "", "'True' is not a number"),
        (['><v>1</v></c></row><row r="999999"><c r="XFD999999"><v>1</v>'], "", "column XFD"),
    ],
)
def test_workbook_cells_give_their_true_value_or_are_named(tmp_path, cells, calculation, expected):
    path = workbook(tmp_path / "measured.xlsx", cells, calculation)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_table(path, WANTED)
    else:
        np.testing.assert_array_equal(read_table(path, WANTED)["east"], expected)


def test_opendocument(tmp_path):
    def row(*cells):
        kinds = [
            f'"string"><text:p>{c}</text:p>' if c.isalpha() else f'"float" office:value="{c}">'
            for c in cells
        ]
        return "".join(f"<table:table-cell office:value-type={k}</table:table-cell>" for k in kinds)

    rows = [f"<table:table-row>{r}</table:table-row>" for r in (row("x", "east"), row("1", "2.5"))]
    with zipfile.ZipFile(tmp_path / "measured.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<table:table table:name="A">{"".join(rows)}</table:table>'
        )
    assert read_table(tmp_path / "measured.ods", WANTED)["east"] == [2.5]
    assert find_table(tmp_path, "measured").suffix == ".ods"
    read(tmp_path, CLEAN)
    assert find_table(tmp_path, "measured").suffix == ".csv"


@pytest.mark.parametrize(
    "content", ['x,east\n"1,000",0.5\n"12,500",1\n', "x;east\n1.000;0,5\n12.500;1\n500;2\n"]
)
def test_thousands_show_by_the_other_numbers(tmp_path, content):
    with pytest.warns(LearnregWarning, match="line 2, column 'x'.* is read as thousands"):
        assert list(read(tmp_path, content)["x"][:2]) == [1000, 12500]
    assert read(tmp_path, 'x,y\n"512,000","5,403,000"\n')["x"] == [512000]


def test_a_user_s_headings_come_before_names_and_aliases(tmp_path):
    wanted = Wanted(
        ["x", "y", "east", "west"], renamed={"X": "y", "y": "x", "east": "u", "west": "u"}
    )
    table = read(tmp_path, "easting,x,y,east,U (mm)\n1,2,3,4,5\n", wanted)
    assert {name: table[name][0] for name in wanted.names} == {"x": 3, "y": 2, "east": 5, "west": 5}
    assert table.heading("east") == "U (mm)"
    assert read(tmp_path, "easting,x,east\n1,2,3\n")["x"] == [2]


@pytest.mark.parametrize("name", ["=1+1", "-x", "+a", "@b", "'=d", "'e", "＝f"])
def test_names_stay_text_and_are_read_back(tmp_path, name):
    write_csv(tmp_path / "t.csv", {"well": [name], name: [-1.5]})
    cells = (tmp_path / "t.csv").read_text().replace("\n", ",").split(",")
    assert [cell for cell in cells if cell.strip()[:1] in set("=+-@＝")] == ["-1.5"]
    table = read_table(tmp_path / "t.csv", Wanted([name], texts=True))
    assert table[name] == [-1.5] and table.texts["well"] == [name]


@pytest.mark.parametrize(
    ("values", "stated", "marks", "said"),
    [
        (
            [10, 20, -9999, 1e30, -3.4028235e38],
            None,
            [2, 3, 4],
            "entry 2.*mark for no data, like 3",
        ),
        ([1200, 90, -9999], None, [2], "mark for no data"),
        ([1.5, 999, 2.5], None, [1], "mark for no data"),
        ([0.1, np.float32(-999.9)], None, [1], "mark for no data"),
        ([-9999, -9999], None, [0, 1], "mark for no data"),
        ([-8000, 4000, -9999], None, [], "-9999 is taken as a value"),
        ([0.2, 0.3, -99.9, 1e10, -1e10], None, [2, 3, 4], "mark for no data"),
        ([950, 960, 999], None, [], None),
        ([2e21, 1e25, -999.5], None, [], None),
        ([1, -9999, 0, -1], [0, -1], [2, 3], None),
    ],
)
def test_marks_for_no_data(values, stated, marks, said):
    table = Table(Path("measured.csv"), {"east": np.array(values, float)})
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = without_marks(table, ["east"], stated)["east"]
    assert list(np.flatnonzero(np.isnan(found))) == marks
    assert [bool(re.search(said, str(each.message))) for each in caught] == [True] * bool(said)


def test_single_precision_map_coordinates_are_mentioned(tmp_path):
    np.savez(tmp_path / "t.npz", y=np.float32([5e6, 5e6 + 5.2]), east=[1, 2])
    with pytest.warns(LearnregWarning, match="single precision.* steps of 0.5"):
        read_table(tmp_path / "t.npz", WANTED)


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
