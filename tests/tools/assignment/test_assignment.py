"""The assignment: the class list, the secret, the key's analysis and the command."""

import gzip
import json
import runpy
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import overdisp_core as od
from overdisp_core.tools.assignment import materials
from overdisp_core.tools.assignment.secret import VARIABLE, read_secret, stream
from overdisp_core.tools.assignment.students import read_students
from overdisp_core.tools.cli import main

ROOT = Path(__file__).parents[3]
SECRET = "5be1d7a40c96f3e2$$8b7d01c4a9f6e352$PATH"  # which nothing may expand
CLASS = ["0012345", "2024117", "7700321"]


@pytest.fixture(autouse=True)
def _no_secret(monkeypatch):
    monkeypatch.delenv(VARIABLE, raising=False)


def listed(folder, content):
    path = folder / "class.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("0012345\n2024117\n7700321", None),
        ("\ufeffStudent number\r\n0012345\r\n\r\n 2024117\xa0\r\n7700321\r\n\r\n", None),
        ("\ufeff0012345\r2024117\r7700321\r", None),
        ("0012345\n2024117\n7700321\n".encode("utf-16"), None),
        ('# Autumn 2026\n"id",\n"0012345",\n"2024117",\n,\n"7700321",\n', None),
        ("id2026\n0012345\n2024117\n7700321\n", "id2026"),
        ('Class list\nname,ID\n"Li, A",0012345\nBo,2024117\nCy,7700321\n', "id"),
        ("sep=;\nid;name\n0012345;Zoë\n2024117;Li, A\n7700321;Cy\n".encode("cp1252"), "id"),
        ("name\tid\nLi, A\t0012345\nBo, B\t2024117\nCy, C\t7700321\n", "id"),
        ("Name, first;ID\nLi, A;0012345\nBo, B;2024117\nCy, C;7700321\n", "id"),
        ("name,id\nLi,0012345\nBo,2024117.0\nCy,7700321.00\n", "id"),
        ("name;id\nLi;0012345\nBo;2024117,0\nCy;7700321,0\n", "id"),
        ("#,id\n1,0012345\n2,2024117\n3,7700321\n", "id"),
        (gzip.compress(b"0012345\n2024117\n7700321", mtime=0), None),
    ],
)
def test_lists_as_people_save_them(tmp_path, content, column):
    assert read_students(listed(tmp_path, content), column) == CLASS


@pytest.mark.parametrize("numbers", [["12345", "2024117", "7700321"], ["s9", "s10", "s11"]])
def test_a_first_student_with_a_short_number_is_no_heading(tmp_path, numbers):
    assert read_students(listed(tmp_path, "\n".join(numbers))) == numbers


@pytest.mark.parametrize("numbers", [CLASS, [12345, 2024117], [12345.0, 2024117.0]])
@pytest.mark.parametrize("kind", ["excel", "parquet", "stata"])
def test_a_list_in_any_format_gives_the_same_assignments(tmp_path, kind, numbers):
    table = pd.DataFrame({"id": numbers, "name": "Al"})
    path = tmp_path / ("class.dta" if kind == "stata" else "class.xlsx")
    no_index = {"write_index" if kind == "stata" else "index": False}
    for columns, heading in ((["name", "id"], "ID"), (["id"], None)):
        getattr(table[columns], f"to_{kind}")(path, **no_index)
        students = read_students(path, heading)
        assert students == [str(number).removesuffix(".0") for number in numbers]
    assert stream(SECRET, students[0]).random() == stream(SECRET, CLASS[0]).random()


def test_a_message_about_the_list_names_a_flag_that_exists(tmp_path, overdisp):
    with pd.ExcelWriter(path := tmp_path / "class.xlsx") as book:
        for sheet in ("autumn", "spring"):
            pd.DataFrame({"id": [11, 11]}).to_excel(book, sheet_name=sheet, index=False)
    assert "Choose one with --sheet" in overdisp("assign", path, "-o", tmp_path)[2]
    assert "the same student" in overdisp("assign", path, "-o", tmp_path, "--sheet", "spring")[2]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("", None, "no students"),
        ("id\n\n", None, "no students"),
        ("11\n12\n\n11\n", None, "Line 4 has 11, the same student as line 1"),
        ("007\n7\n", None, "leading zeros do not count"),
        ("ab1\nAB1\n", None, "same student"),
        ("11\n../12\n", None, "Line 2: '../12' cannot be"),
        ("11\nCOM1\n", None, "cannot be"),
        ("11\n=1+2\n", None, "cannot be"),
        ("11\n12.5\n", None, "cannot be"),
        ("11\n12.000\n", None, "cannot be"),
        ("11\n12345678901234568.0\n", None, "cannot be"),
        ("11\n#N/A\n", None, "Line 2"),
        ("STAT301\ns2024117\ns2024118\n", None, "may be a heading or a student"),
        ("STAT301\ns2024117\n", None, "may be a heading or a student"),
        ("G1\ns2024117\nab2024118\n", None, "may be a heading or a student"),
        ("2026\n2024117\n2024118\n", None, "may be a heading or a student"),
        ("11\nTotal\n", None, "cannot be"),
        ("11\n1.23457E+11\n", None, "rounded by a spreadsheet"),
        ("Autumn 2026\nid\n11\n", None, "heading below a title"),
        ("id2026\n11\n12\n", None, "may be a heading or a student"),
        ("name,id\nAl,11\n", None, "--column"),
        ("name,id\nAl,11\nBo,\n", "id", "Line 3 has no number"),
        ("name,id\nAl,3,11\n", "id", "Line 2 does not have one cell for each"),
        ("name,id\nAl,11\n", "number", "No column is headed"),
        ("id,id\n11,12\n", "id", "More than one column"),
        (b"PK\x03\x04\x14\x00\x06\x00", None, "not a readable xlsx"),
    ],
)
def test_a_faulty_list_is_refused(tmp_path, content, column, message):
    with pytest.raises(od.InputError, match=message):
        read_students(listed(tmp_path, content), column)


@pytest.mark.parametrize(
    "secret",
    ["42", "statistics2026", "1234567890" * 3, "password" * 4, "abcdefghijklmnopqrstuvwxyz"],
)
def test_a_guessable_secret_is_refused_and_not_repeated(secret):
    with pytest.raises(od.InputError, match="could guess") as error:
        read_secret(secret)
    assert secret not in str(error.value)


def test_the_name_of_a_file_is_not_taken_for_the_secret(tmp_path):
    for name in (listed(tmp_path, SECRET), "../autumn-course/no-such-secret.txt"):
        with pytest.raises(od.InputError, match="use --secret-file"):
            read_secret(str(name))


def test_the_secret_has_three_sources_and_no_default(tmp_path, monkeypatch):
    with pytest.raises(od.InputError, match="There is no secret"):
        read_secret()
    file = listed(tmp_path, f"{SECRET}\r\n".encode("utf-16"))  # as PowerShell writes it
    monkeypatch.setenv(VARIABLE, SECRET[::-1])
    assert [read_secret(SECRET), read_secret(file=file), read_secret()[::-1]] == [SECRET] * 3
    with pytest.raises(od.InputError, match="There is no secret"):
        read_secret(file=listed(tmp_path, ""))


def test_a_stream_depends_on_the_secret_and_the_student():
    def first(secret, student):
        return stream(secret, student).random()

    assert first(SECRET, "0012345") == first(SECRET, 12345)
    assert len({first(SECRET, "12345"), first(SECRET, "12346"), first(SECRET + "0", "12345")}) == 3


@pytest.fixture(scope="module")
def rates():
    return runpy.run_path(ROOT / "book/keys/_assignment/rates.py")


@pytest.fixture(scope="module")
def key(rates):
    return rates["definitions"]()


def test_the_key_finds_each_mechanism(rates):
    assert rates["rates"](2)["found"].tolist() == [2] * 7


def test_the_measured_rates_are_fair(key):
    measured = pd.read_csv(ROOT / "book/keys/_assignment/rates.csv", index_col="mechanism")
    assert list(measured.index) == key.MECHANISMS
    assert (measured["found"] / measured["n"]).min() >= 0.95


@pytest.mark.parametrize(
    ("inflation", "aic", "expected"),
    [
        ([1.05, 1.04, 1.0, 0.9], [0, 1, 2], ["none"]),
        ([3.0, 1.0, 2.9, 2.7], [0, 1, 2], ["omitted term"]),
        ([3.0, 3.0, 2.9, 2.7], [30, 0, 90], ["heterogeneity"]),
        ([3.0, 3.0, 2.9, 2.7], [4, 0, 90], ["heterogeneity", "clumps"]),
        ([3.0, 3.0, 1.5, 2.7], [0, 30, 90], ["clumps", "orchard effect"]),
    ],
)
def test_the_verdict_names_rivals_that_are_close(key, inflation, aic, expected):
    inflation = pd.Series(inflation, ["none", "omitted term", "orchard effect", "outliers"])
    assert key.verdict(inflation, pd.Series(aic, list(key.DISTRIBUTIONS))) == expected


def test_the_covariates_do_not_betray_the_mechanism(key):
    tables = [key.make_data(np.random.default_rng(1), name)[0] for name in key.MECHANISMS]
    for table in tables:
        assert table.drop(columns="moths").equals(tables[0].drop(columns="moths"))
        assert table.dtypes.equals(tables[0].dtypes)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    out = tmp_path_factory.mktemp("class")
    students = listed(out, "\n".join(CLASS[:2]))
    assert main(["assign", str(students), "--secret", SECRET, "--out", str(out)]) == 0
    return out


def test_the_key_matches_the_handout(made):
    marking = pd.read_csv(made / "keys/marking.csv", dtype={"student": str}, index_col="student")
    assert list(marking.index) == CLASS[:2]
    for student, line in marking.iterrows():
        traps = pd.read_csv(made / f"handouts/{student}/{student}.csv")
        fit = od.fit("moths ~ sprayed + temperature", traps, exposure="nights")
        assert line["inflation"] == round(fit.pearson_chi2 / fit.df_resid, 2)
        page = (made / f"keys/{student}.html").read_text(encoding="utf-8")
        assert f"has the mechanism <strong>{line['mechanism']}</strong>" in page


def test_nothing_is_given_away(made):
    files = [path for path in made.rglob("*") if path.is_file()]
    assert len(files) == 1 + 2 * 2 + 2 * 2 + 1  # the list, handouts, keys and marking table
    assert not any(SECRET.encode() in path.read_bytes() for path in files)
    one, two = (
        (made / f"handouts/{student}/{student}.ipynb").read_text("utf-8").replace(student, "")
        for student in CLASS[:2]
    )
    assert one == two
    assert sum(cell["source"] == [] for cell in json.loads(one)["cells"]) == 5
    assert "```{" not in one


def test_plain_papermill_gives_one_student_the_same_data(made, tmp_path):
    student, secret = CLASS[1], listed(tmp_path, SECRET)
    command = [sys.executable, "-m", "papermill", "overdisp://assignment/notebook.md"]
    command += [tmp_path / "key.ipynb", "-r", "student", student, "-r", "secret_file", secret]
    subprocess.run([*command, "-r", "handouts", tmp_path], cwd=ROOT, check=True)
    for suffix in ("csv", "ipynb"):
        name = f"{student}/{student}.{suffix}"
        assert (tmp_path / name).read_bytes() == (made / "handouts" / name).read_bytes()
    assert SECRET not in nbformat.writes(nbformat.read(tmp_path / "key.ipynb", 4))


def test_nothing_is_overwritten(made, overdisp):
    status, _, error = overdisp("assign", made / "class.csv", "--secret", SECRET, "-o", made)
    assert (status, "exists already" in error) == (2, True)
    with pytest.raises(od.InputError, match="exists already"):
        materials.write_handout(made / "handouts", CLASS[0], pd.DataFrame())


def test_without_a_clone_the_command_says_so(tmp_path, monkeypatch, overdisp):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(materials, "bundled", lambda name: tmp_path / name)
    status, _, error = overdisp("assign", listed(tmp_path, "11"), "--secret", SECRET, "-o", "new")
    assert (status, "Run this in a clone" in error) == (2, True)
    assert not (tmp_path / "new").exists()
