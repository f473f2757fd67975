"""One table, as R, haven and LibreOffice saved it. `files/make_formats.R` remakes the files."""

import bz2
import gzip
import lzma
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import overdisp_core as od
from overdisp_core.tools.tables import limits

FOLDER = Path(__file__).parents[2] / "files" / "formats"
TABLE = pd.read_csv(FOLDER / "table.csv")
FACTORS = ["gzip.rds", "version2.rds", "ascii.rds", "tibble.rds", "bzip2.rda"]
FACTORS += ["spss.sav", "spss.zsav", "stata.dta"]
WORDS = ["sas.sas7bdat", "sas5.xpt", "sas8.xpt", "table.xls", "table.ods"]

pytestmark = pytest.mark.filterwarnings("error")


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize("name", FACTORS + WORDS)
def test_every_format_gives_the_table_whatever_the_file_is_called(name, tmp_path):
    (file := tmp_path / "table.csv").write_bytes((FOLDER / name).read_bytes())
    table = od.read_table(file)
    if name in FACTORS:
        assert table["site"].cat.categories.tolist() == ["south", "north", "Café"]
    assert_frame_equal(table.astype({"site": TABLE["site"].dtype}), TABLE)


def test_spss_portable(tmp_path):
    pyreadstat.write_por(TABLE[["dose", "y"]], str(file := tmp_path / "t.por"))
    assert_frame_equal(od.read_table(file), TABLE[["dose", "y"]].rename(columns=str.upper))


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
@pytest.mark.parametrize("name", ["table.csv", "sas.sas7bdat", "table.ods"])
def test_compressed_files(packing, name, tmp_path):
    packed = packing.compress((FOLDER / name).read_bytes())
    (file := tmp_path / "t.gz").write_bytes(packed)
    assert_frame_equal(od.read_table(file), TABLE)
    file.write_bytes(packed[:-20])
    with pytest.raises(od.InputError, match=r"t\.gz: This is not a readable"):
        od.read_table(file)


def test_the_kinds_of_column_in_r():
    table = od.read_table(FOLDER / "kinds.rds")
    assert {name: cells(column) for name, column in table.items()} == {
        "column_1": ["u", "v", "w"],
        "id": [1, 2, 3],
        "gap": [1, None, 3],
        "dead": [True, None, False],
        "code": ["1", "2", "3"],
        "day": [pd.Timestamp("2020-02-29"), None, pd.Timestamp("1960-01-01")],
        "grade": ["b", "a", "b"],
        "latin": ["é", None, "e"],
        "both.dead": [1, 2, 3],
        "both.alive": [4, 5, 6],
        "sex": ["female", "male", "female"],
    }
    assert table["grade"].cat.categories.tolist() == ["b", "a"]


def test_a_table_is_found_behind_fitted_models(tmp_path):
    assert_frame_equal(od.read_table(FOLDER / "models.rda"), od.read_table(FOLDER / "gzip.rds"))
    data = gzip.decompress((FOLDER / "models.rda").read_bytes())
    (file := tmp_path / "cut.rda").write_bytes(data[:-40])
    with pytest.raises(od.InputError, match="saveRDS"):
        od.read_table(file)


def test_endless_dates_windows_letters_and_declared_gaps_in_r():
    table = od.read_table(FOLDER / "edges.rds")
    assert {name: cells(column) for name, column in table.items()} == {
        "day": [pd.Timestamp("1970-01-02"), None, None],
        "time": [None, pd.Timestamp("1970-01-01 00:01"), None],
        "word": ["Š€", "a", "b"],
        "level": ["Š€", "a", "a"],
        "answer": ["y", None, "n"],
    }


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("word", "stored", "asked"),
    [("Łódź", "cp1250", "cp1250"), ("Š€é", "cp1252", None), ("Łódź", "utf-8", None)],
)
def test_the_encoding_of_an_old_stata_file(tmp_path, version, word, stored, asked):
    raw = word.encode(stored).decode("latin-1")  # pandas writes these versions in Latin-1.
    table = pd.DataFrame(
        {"text": [raw, "", "a"], "level": pd.Categorical([raw, "a", raw], [raw, "a"])}
    )
    table.to_stata(file := tmp_path / "t.dta", version=version, write_index=False)
    table = od.read_table(file, encoding=asked)
    assert cells(table["text"]) == [word, None, "a"]
    assert table["level"].cat.categories.tolist() == [word, "a"]


@pytest.mark.parametrize("coding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_parquet_text_is_read_and_measured_in_each_coding(tmp_path, monkeypatch, coding):
    table = pd.DataFrame({"s": ["a" * 1000 + end for end in "abc" * 100], "t": "b"})
    file = tmp_path / "t.parquet"
    table.to_parquet(file, use_dictionary=["t"], column_encoding={"s": coding})
    assert_frame_equal(od.read_table(file), table)
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    with pytest.raises(od.InputError, match="above the limit"):
        od.read_table(file)


def test_an_endless_date_in_parquet_is_a_gap(tmp_path):
    days = pa.array([1, 2**31 - 1, None, 1 - 2**31], pa.date32())
    pq.write_table(pa.table({"day": days}), file := tmp_path / "t.parquet")
    assert list(map(str, cells(od.read_table(file)["day"]))) == ["1970-01-02", *["None"] * 3]


def test_choice_of_data_frame():
    with pytest.raises(od.InputError, match=r"'first', 'd'.*sheet="):
        od.read_table(FOLDER / "two.rda")
    assert len(od.read_table(FOLDER / "two.rda", sheet="first")) == 2
    assert len(od.read_table(FOLDER / "two.rda", sheet=2)) == 5
    with pytest.raises(od.InputError, match="no data frame"):
        od.read_table(FOLDER / "vector.rds")


def test_spss_labels_follow_the_rule_for_stata():
    table = od.read_table(FOLDER / "labels.sav")
    assert table["dead"].cat.categories.tolist() == ["alive", "died"]
    assert table["y"].tolist() == [1, 2, 99]
    assert table["g"].tolist() == ["low", "other (2)", "other (3)"]


@pytest.mark.parametrize("name", ["untidy.xls", "untidy.ods"])
@pytest.mark.parametrize("options", [{}, {"sheet": "data", "header": 3}])
def test_an_untidy_sheet(name, options):
    table = od.read_table(FOLDER / name, **options)
    assert {name: cells(column) for name, column in table.items()} == {
        "site": ["north", "north", None, "south"],
        "plot": ["1.1", "1.10", "1.2", "1.1"],
        "y": [3, 5, 7, None],
    }


@pytest.mark.parametrize("name", FACTORS + WORDS)
def test_a_file_cut_short_is_refused(name, tmp_path):
    data = (FOLDER / name).read_bytes()
    (file := tmp_path / name).write_bytes(data[: len(data) // 2])
    with pytest.raises(od.InputError, match="not a readable"):
        od.read_table(file)


@pytest.mark.parametrize(
    ("name", "module"),
    [("gzip.rds", "rdata"), ("spss.sav", "pyreadstat"), ("table.xls", "python_calamine")],
)
def test_missing_library(name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(od.InputError, match=f"pip install {module.replace('_', '-')}"):
        od.read_table(FOLDER / name)


def test_a_sequence_that_r_stores_by_its_ends_is_not_expanded():
    with pytest.raises(od.InputError, match=r"unpacks to .* above the limit"):
        od.read_table(FOLDER / "sequence.rds")


def test_a_cell_that_a_sheet_repeats_is_not_expanded(tmp_path):
    with zipfile.ZipFile(FOLDER / "table.ods") as old:
        parts = {name: old.read(name) for name in old.namelist()}
    row = b"<table:table-row "
    repeated = row + b'table:number-rows-repeated="90000000" '
    parts["content.xml"] = parts["content.xml"].replace(row, repeated, 1)
    with zipfile.ZipFile(file := tmp_path / "t.ods", "w") as new:
        for name, data in parts.items():
            new.writestr(name, data)
    with pytest.raises(od.InputError, match="limit of 50,000,000 cells"):
        od.read_table(file)


def test_limits_on_the_unpacked_size(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 10)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"y\n" + b"0\n" * 100_000))
    pyreadstat.write_sav(pd.DataFrame({"y": [0] * 20_000}), str(tmp_path / "t.zsav"), compress=True)
    for name in ("t.gz", "t.zsav"):
        with pytest.raises(od.InputError, match=r"unpacks to .* above the limit"):
            od.read_table(tmp_path / name)
    with pytest.raises(od.InputError, match="limit of 10 cells"):
        od.read_table(FOLDER / "table.xls")
