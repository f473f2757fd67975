"""A file as people save it gives the clean table, or an error that names the cause."""

import gzip
import sys
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from overdisp_core.errors import InputError, OverdispWarning
from overdisp_core.tools.tables import limits, load, read_table

CLEAN = "site,dose,count\nCafé,0.5,15\nNone,1.048,0\nCafé,12.25,1200\nb,3.0,7\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TABLE = pd.DataFrame(
    {
        "site": ["Café", "None", "Café", "b"],
        "dose": [0.5, 1.048, 12.25, 3.0],
        "count": [15, 0, 1200, 7],
    }
)
ROWS: list[list[Any]] = [list(TABLE), *TABLE.to_numpy().tolist()]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


def read(content: str | bytes, **options: Any) -> pd.DataFrame:
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table("t.csv", **options)


def workbook(merge: str = "", **sheets: list[list[Any]]) -> str:
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save("t.xlsx")
    return "t.xlsx"


def test_load_gives_a_fresh_table() -> None:
    plates = load("salmonella")
    plates["colonies"] = 0
    assert load("salmonella")["colonies"].sum() == 524


@pytest.mark.parametrize("name", ["salmonela", "published", "../data/pumps"])
def test_load_lists_the_choices(name: str) -> None:
    with pytest.raises(InputError, match="prostate, pumps, rat_pups"):
        load(name)


SAME: dict[str, Any] = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs for alignment": CLEAN.replace(",", "\t").replace("b\t", "b\t\t"),
    "tabs and a title": "Three word title\n" + CLEAN.replace(",", "\t"),
    "blanks": "  " + CLEAN.replace(",", "   "),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": "".join(f'"{x}"\n' for x in GERMAN.split()).replace(";", '","'),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "padding": CLEAN.replace(",", " ,\u00a0"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.split()),
    "trailing commas below the header": CLEAN.replace("\n", ",\n").replace("count,", "count"),
    "title": "Assay 3, repeated\n\n" + CLEAN,
    "padded title": "Assay;;\nYear;2020;\n" + GERMAN,
    "comments": "# one, two, three\n# four\n" + CLEAN,
    "combining accent": CLEAN.replace("é", "e\u0301", 1),
    "full-width digits": CLEAN.replace("15", "\uff11\uff15"),
    "spaced thousands": GERMAN.replace("1200", "1\u202f200"),
}


@pytest.mark.parametrize("name", SAME)
def test_untidy_text_gives_the_clean_table(name: str) -> None:
    assert_frame_equal(read(SAME[name]), TABLE)


def test_a_code_page_is_guessed_aloud_or_given() -> None:
    with pytest.warns(OverdispWarning, match="line 2 has 'Café.*encoding="):
        assert_frame_equal(read(CLEAN.encode("cp1252")), TABLE)
    assert read("a,y\nŁódź,1".encode("cp1250"), encoding="cp1250")["a"][0] == "Łódź"


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("gap", ["", "NA", ".", " NA ", "#N/A", "NaN"])
def test_gaps_among_numbers(sep: str, gap: str) -> None:
    table = read(f"a,y\nu,{gap}\nv,2\nw,3\n".replace(",", sep))
    assert_frame_equal(table, pd.DataFrame({"a": list("uvw"), "y": [None, 2.0, 3.0]}))


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("x,y\nNone,1\nnull,2\nN/A,3\nNA,4", {}, ["None", "null", "N/A"]),
        ("x,y\nmany,1\n2.50,2\n3,3", {}, ["many", "2.50", "3"]),
        ("x;y\n1,5;1\n2,5;2\nlost;3", {}, ["1.5", "2.5", "lost"]),
        ("x,y\n=1+1,1\n__import__('os'),2", {}, ["=1+1", "__import__('os')"]),
        ('x,y\n"a,\nb",1\n"5"" pot",2', {}, ["a,\nb", '5" pot']),
        ("x,y\na;b,1\nc;d,2", {}, ["a;b", "c;d"]),
        ("x,y\nTRUE,1\n,2\nfalse,3", {}, [True, False]),
        ("x\n1\n2\n", {}, [1, 2]),
        ("x\n1,5\n2,5\n", {"sep": ";"}, [1.5, 2.5]),
        (",x\n0,5\n1,6\n", {}, [5, 6]),
        ('"x" "a"\n"1" 5 "u v"\n"2" 6 "w"\n', {}, [5, 6]),
        ("x;y\n1.234;1\n5;2", {"decimal": ","}, [1234, 5]),
        ("x;y\n1.234;1\n5;2", {"decimal": "."}, [1.234, 5]),
        ("x;y\n1,234;0,5\n5;2", {}, [1.234, 5]),
        ("x;y\n1.234,5;1\n\u22122.000;2", {}, [1234.5, -2000]),
        ("x,2019\nu,1\nv,2", {"header": 1}, ["u", "v"]),
        ("Assay,Leeds\nx,y\n1,2\n3,4", {"header": 2}, [1, 3]),
    ],
)
def test_values(content: str, options: dict[str, Any], expected: list[Any]) -> None:
    assert read(content, **options)["x"].dropna().tolist() == expected


LONG = "x,y\n" + "1,2\n" * 3000


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (" \n,,\n", {}, "empty"),
        ("x,y\n", {}, "no rows"),
        ("1,2\n3,4\n", {}, "Line 1 holds numbers.*header=1"),
        ("x,y, x\n1,2,3\n", {}, "2 columns are named 'x'"),
        ("x,y\n1,2,5\n3,4,5\n", {}, "Line 2 has 3 cell"),
        ("x,y,z\n1,2\n3,4\n", {}, "Line 2 has 2 cell"),
        pytest.param(LONG + "3\n1,2\n", {}, "Line 3002 has 1 cell", id="late short row"),
        pytest.param(LONG + "3,4,5\n", {}, "Line 3002 has 3 cell", id="late long row"),
        ('x,y\nu,0\n"a,1\n"b,2\nc,3', {}, "Line 3 has an unmatched quotation"),
        ('x,y\nu,0\nv,"1\nb,2', {}, "Line 3 has an unmatched quotation"),
        ("x,y\nmg,n\n1,2\n3,4", {}, "Lines 1 and 2 both.*header=2"),
        ("x;y\n5;2\n1.234;1", {}, "'x', row 2 .*'1.234'.*decimal="),
        ('x,y\n"1,234",1\n5,2', {}, "'1,234'.*decimal="),
        ("x;y\n1,5;1\n2.5;2", {}, "'1,5' has a decimal comma"),
        ("x;y\n1.5;1", {"decimal": ","}, "'1.5' is no number"),
        (CLEAN.encode() + "é,1,2".encode("cp1252"), {}, "Line 6 is not UTF-8.*encoding="),
        (bytes(range(256)), {}, "binary"),
        (gzip.compress(b"x\n1", mtime=0)[:-4], {}, "not a readable gzip"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "Excel"),
        (b"PK\x03\x04cut short", {}, "not a readable xlsx"),
        (b"PAR1\x15cut short", {}, "not a readable Parquet"),
        (b"<stata_dta>cut short", {}, "not a readable Stata"),
        ('{"x": [1, 2]}', {}, "JSON"),
        (CLEAN, {"encoding": "klingon"}, "no encoding"),
        (CLEAN, {"sep": "::"}, "one character"),
        (CLEAN, {"sheet": 1}, "sheet does not apply"),
        (CLEAN, {"header": 0}, "counting from 1"),
        (CLEAN, {"header": 99}, "header=99"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
    ],
)
def test_refusals(content: str | bytes, options: dict[str, Any], message: str) -> None:
    with pytest.raises(InputError, match=message) as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("path", "message"), [("no.csv", "no.csv: .*no such"), (".", "not a file")]
)
def test_no_file(path: str, message: str) -> None:
    with pytest.raises(InputError, match=message):
        read_table(path)


def test_a_row_of_totals_is_pointed_out() -> None:
    with pytest.warns(OverdispWarning, match="'Total', was read as data"):
        assert len(read(CLEAN + "Total,,1222")) == 5


def test_a_regular_file_is_not_read_row_by_row(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.delattr("overdisp_core.tools.tables.text.text_table")
    assert read("Title\n" + LONG + '"3",\n').shape == (3001, 2)


def test_workbook_with_a_title_a_margin_and_notes() -> None:
    rows: list[list[Any]] = [["Assay"], [], *([None, *row] for row in ROWS)]
    assert_frame_equal(read_table(workbook(notes=[["Read me"]], data=rows)), TABLE)


def test_choice_of_sheet() -> None:
    file = workbook(first=ROWS[:2], second=ROWS)
    with pytest.raises(InputError, match=r"'first', 'second'.*sheet="):
        read_table(file)
    with pytest.raises(InputError, match="no sheet 'third'"):
        read_table(file, sheet="third")
    assert_frame_equal(read_table(file, sheet="second"), TABLE)
    assert_frame_equal(read_table(file, sheet=3, decimal=","), TABLE)


def test_a_merged_label_fills_its_rows() -> None:
    file = workbook(merge="A2:A3", data=[["a", "y"], ["u", 1], [None, 2], ["v", 3]])
    assert read_table(file)["a"].tolist() == ["u", "u", "v"]


def test_a_formula_without_a_value_is_no_gap() -> None:
    with pytest.raises(InputError, match="Cell C6 has a formula"):
        read_table(workbook(data=[*ROWS, ["c", 1, "=1+1"]]))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version: Any) -> None:
    codes = pd.DataFrame({"a": [1, 2], "y": [100, 99], "note": ["", "x"]}).astype({"y": "int8"})
    labels: Any = {"a": {1: "low", 2: "high"}, "y": {99: "many"}}
    codes.to_stata("t.dta", write_index=False, version=version, value_labels=labels)
    table = read_table("t.dta")
    assert table["a"].cat.categories.tolist() == ["low", "high"]
    assert (table["y"] ** 2).tolist() == [10000, 9801]
    assert table["note"].isna().tolist() == [True, False]


@pytest.mark.parametrize("version", [114, 118])
def test_stata_codes_that_share_a_label_stay_apart(version: Any) -> None:
    labels: Any = {"g": {1: "low", 2: "other", 3: "other"}}
    codes = pd.DataFrame({"g": [1, 2, 3, 1]})
    codes.to_stata("t.dta", write_index=False, version=version, value_labels=labels)
    assert read_table("t.dta")["g"].tolist() == ["low", "other (2)", "other (3)", "low"]


def test_parquet_keeps_a_named_index_and_reads_decimals() -> None:
    exact = [Decimal(str(dose)) for dose in TABLE["dose"]]
    TABLE.assign(dose=pd.Series(exact)).set_index("site").to_parquet("t.parquet")
    assert_frame_equal(read_table("t.parquet"), TABLE)


@pytest.mark.parametrize(("file", "library"), [("t.xlsx", "openpyxl"), ("t.parquet", "pyarrow")])
def test_missing_library(file: str, library: str, monkeypatch: pytest.MonkeyPatch) -> None:
    workbook(data=ROWS)
    TABLE.to_parquet("t.parquet")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=f"pip install {library}"):
        read_table(file)


def test_size_limits(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 10)
    with pytest.raises(InputError, match=r"file takes .* above the limit"):
        read(LONG * 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read_table(workbook(data=ROWS))
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    pd.DataFrame({"y": [0] * 20_000}).to_parquet("runs.parquet")
    pd.DataFrame({"a": ["x" * 1000] * 200}).to_parquet("words.parquet")
    for file in ["t.xlsx", "runs.parquet", "words.parquet"]:
        with pytest.raises(InputError, match=r"unpacks to .* above the limit"):
            read_table(file)
