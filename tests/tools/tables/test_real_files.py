"""Layouts that people really save: each is read rightly, or a message names the place."""

import csv
import json
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import overdisp_core as od
from overdisp_core.design.expansion import expand
from overdisp_core.tools import cli

EXAMPLES = Path(__file__).parents[2] / "files" / "examples"
EXPECTED = json.loads((EXAMPLES / "expected.json").read_text())
TABLE = pd.DataFrame(
    {
        "site": ["north", "south", "east"] * 4,
        "dose": [0.5, 1.5, 2, 1.5, 3, 0.5, 2, 3, 1.5, 0.5, 2, 3],
        "y": [3, 0, 7, 2, 8, 1, 12, 5, 2, 4, 9, 6],
    }
)
HEAD, *LINES = TABLE.to_csv(index=False).splitlines()

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def table(*lines, **options):
        (file := tmp_path / "t.csv").write_text("\n".join(lines), encoding="utf-8")
        return od.read_table(file, **options)

    return table


def assert_fit(name, table):
    case = EXPECTED[name]
    fit = od.fit(case["formula"], table, **case["options"])
    assert fit.nobs == case["expected_fit"]["nobs"]
    expected = case["expected_fit"]["params"]
    assert {key: fit.params[key] for key in expected} == pytest.approx(expected, abs=6e-5)


NEED_A_CHOICE = ("total", "thousands", "note", "many")


@pytest.mark.parametrize("name", [name for name in EXPECTED if not name.startswith(NEED_A_CHOICE)])
def test_examples(name):
    assert_fit(name, od.read_table(EXAMPLES / name))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name.startswith("total")])
def test_examples_with_a_total(name):
    with pytest.warns(od.OverdispWarning, match="Row 13.* sum of the other rows in 'dose', 'y'"):
        assert_fit(name, od.read_table(EXAMPLES / name).drop(12))


def test_the_option_that_a_message_names_gives_the_right_fit():
    with pytest.warns(od.OverdispWarning, match=r"'pop', row 2 .*'1\.012'.*decimal=','"):
        od.read_table(EXAMPLES / (name := "thousands_point_tab.txt"))
    assert_fit(name, od.read_table(EXAMPLES / name, decimal=","))
    assert od.read_table(EXAMPLES / name, decimal=".")["pop"][1] == 1.012
    with pytest.raises(od.InputError, match=r"Lines 1 and 2 both.*header=2"):
        od.read_table(EXAMPLES / (name := "note_above_header.csv"))
    assert_fit(name, od.read_table(EXAMPLES / name, header=2))


@pytest.mark.parametrize("place", [0, 5, 12])
@pytest.mark.parametrize("total", ["Yhteensä,21,59", "All,,59", ",,59", "north,21,59", "Σ,1.75,59"])
def test_a_total_anywhere_under_any_label(read, place, total):
    with pytest.warns(od.OverdispWarning, match=f"Row {place + 1}\\b"):
        assert len(read(HEAD, *LINES[:place], total, *LINES[place:])) == 13


@pytest.mark.parametrize(
    ("lines", "rows"),
    [
        ([*LINES[:6], ",9,21", *LINES[6:], ",12,38"], "7, 14"),
        ([*LINES[:6], "A,,21", *LINES[6:], "B,,38", "both,,59"], "7, 14, 15"),
        (["A,9,21", *LINES[:6], "B,12,38", *LINES[6:]], "1, 8"),
        ([",21,59", *LINES, ",21,59"], "1, 14"),
    ],
)
def test_subtotals(read, lines, rows):
    with pytest.warns(od.OverdispWarning, match=f"Rows {rows} were read as data"):
        read(HEAD, *lines)


@pytest.mark.parametrize(
    ("footer", "message"),
    [
        (["Overall,21,59", "Average,1.75,4.9"], "Row 13 .* sum .* Row 14, .*'Average'.* mean"),
        (["Keskiarvo,1.75,4.9", "Hajonta,0.9,3.6", "Yhteensä,21,59"], "Row 15 .* sum"),
        (["Mean,1.75,4.92", "SD,0.94,3.6"], "Row 13, .*'Mean'.* mean of other rows"),
    ],
)
def test_a_footer_of_several_summaries(read, footer, message):
    with pytest.warns(od.OverdispWarning, match=message):
        read(HEAD, *LINES, *footer)


def test_average_may_be_a_level(read):
    assert len(read("grade,y", "poor,2", "average,4", "good,6")) == 3
    assert len(read(HEAD, *LINES, "average,3,11")) == 13


@pytest.mark.parametrize("sep", "\t;,")
@pytest.mark.parametrize("cells", [["€1.200", "€3"], ["€1.200", "€3.500"], ["1.200 €", "3 €"]])
def test_money_whose_point_may_group_thousands(read, sep, cells):
    lines = [f"x{sep}y", f"{cells[0]}{sep}1", f"{cells[1]}{sep}2"]
    with pytest.warns(od.OverdispWarning, match="row 1 .*kept as text.*decimal=','"):
        assert read(*lines)["x"].tolist() == cells
    assert [read(*lines, decimal=mark)["x"][0] for mark in ".,"] == [1.2, 1200]


def test_codes_with_a_comma_that_would_merge(read):
    with pytest.warns(od.OverdispWarning, match="'1,10'.*labels='plot'"):
        read("plot;y", "1,1;3", "1,10;4", "1,2;9")


def test_a_bound_among_percentages_makes_no_factor_in_silence():
    with pytest.warns(od.OverdispWarning, match="numbers with a unit"):
        od.fit("y ~ x", TABLE.assign(x=["25%", "<1%", "40%"] * 4))
    assert len(od.fit("y ~ x", TABLE.assign(x=["<5%", "5-20%", ">20%"] * 4)).params) == 3


def test_a_total_whose_label_is_among_numbers(read):
    with pytest.warns(od.OverdispWarning, match="Row 4 .*'y'"):
        read("dose,y", "1,2", "2,0", "4,3", "Σ,5")


@pytest.mark.parametrize("rows", [6, 12, 40])
def test_ordinary_counts_are_seldom_taken_for_totals(read, rows):
    rng = np.random.default_rng(rows)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for mean in np.geomspace(0.3, 30, 100):
            y = rng.negative_binomial(1, 1 / (1 + mean), rows)
            read("g,x,y", *(f"{'ab'[i % 2]},{i // 2},{count}" for i, count in enumerate(y)))
    assert len(said) <= 2


def test_a_design_that_adds_up_is_no_total(read):
    rows = [f"{name},{k},{k + i}" for i in range(4) for k, name in enumerate("abc", 1)]
    assert len(read("level,k,y", *rows)) == 12


def test_total_may_be_a_level(read):
    assert len(read("y,operation", "3,partial", "5,total", "1,partial", "4,total")) == 4


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["25%", "2.5 %", "0", "NA"], [25, 2.5, 0]),
        (["2,5 %", "10 %"], [2.5, 10]),
        (["$20", "$1,200", "-$3", "($4)"], [20, 1200, -3, -4]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["£3.50", "4"], [3.5, 4]),
        (["$20", "£20"], ["$20", "£20"]),
        (["25%", "0.5", "10%"], ["25%", "0.5", "10%"]),
        (["control", "5%", "10%"], ["control", "5%", "10%"]),
        (["u", "#DIV/0!", "#N/A", "#NAME?", "#WERT!", "Err:502", ".z", ".A", "#2"], ["u", "#2"]),
        (["#VALUE!", "1", ".b", "#NULL!", "2"], [1, 2]),
        ([".c", ".h", ".py"], [".c", ".h", ".py"]),
        (["2", "2.0", "0.5", "0.50"], [2, 2, 0.5, 0.5]),
        (["01", "02", "10"], [1, 2, 10]),
        (["1.012", "2.835"], [1.012, 2.835]),
        (["1.012", "405", "0.5"], [1.012, 405, 0.5]),
    ],
)
@pytest.mark.parametrize("sep", "\t;")
def test_values(read, sep, written, expected):
    options = {"decimal": "."} if sep == ";" and written[0] == "1.012" else {}
    table = read(f"x{sep}y", *(f"{cell}{sep}1" for cell in written), **options)
    assert table["x"].dropna().tolist() == expected


@pytest.mark.parametrize("sep", "\t|, ")
@pytest.mark.parametrize("blank", [[], [""]], ids=["regular", "row by row"])
def test_a_late_point_among_whole_numbers(read, sep, blank):
    with pytest.warns(od.OverdispWarning, match=r"row 301 .*'1\.012'"):
        read(f"pop{sep}y", *[f"405{sep}1"] * 300, *blank, f"1.012{sep}2")


@pytest.mark.parametrize(
    "codes",
    [
        ["1.1", "1.10"],
        ["2.1", "2.10", "3", "2.0"],
        ["7", "007"],
        ["90071992547409921", "90071992547409922", ""],
    ],
)
def test_codes_that_would_merge(read, codes):
    lines = ["plot,y", *(f"{code},1" for code in codes)]
    with pytest.warns(od.OverdispWarning, match=f"row 2 .*'{codes[1]}'.*labels='plot'"):
        read(*lines)
    assert read(*lines, labels="plot")["plot"].dropna().tolist() == [code for code in codes if code]


def test_codes_that_a_workbook_holds_as_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [["plot", "x"], ["1.1", 0.5], ["1.10", "0.50"]]:
        book.active.append(row)
    book.save(file := tmp_path / "t.xlsx")
    with pytest.warns(od.OverdispWarning, match="labels='x'"):
        assert od.read_table(file).to_dict("list") == {"plot": ["1.1", "1.10"], "x": [0.5, 0.5]}


@pytest.mark.parametrize("stray", ["north,lost,", ",mg/l,", ",* estimated,NA"])
@pytest.mark.parametrize("unit", ["", "%"])
@pytest.mark.parametrize("formula", ["y ~ dose", "y ~ log(dose)", "I(y * dose * 2) ~ site"])
def test_text_in_a_dropped_row_changes_nothing(read, stray, unit, formula):
    lines = [f"{site},{dose}{unit},{y}" for site, dose, y in TABLE.to_numpy()]
    fit = od.fit(formula, read(HEAD, *lines[:3], stray, *lines[3:]))
    pd.testing.assert_series_equal(fit.params, od.fit(formula, TABLE).params)


@pytest.mark.parametrize("cells", [["1,5%", "15%", "3%"], ["$1,500", "$15,000", "$3,000"]])
def test_amounts_above_a_footnote(read, cells):
    table = read("x;y", *(f"{x};{y}" for x, y in zip(cells, [3, 9, 4], strict=True)), "A note;")
    plain = od.fit("y ~ x", {"x": [1.5, 15, 3], "y": [3, 9, 4]})
    assert od.fit("y ~ x", table).llf == pytest.approx(plain.llf)


def test_a_footnote_below_yes_and_no(read):
    lines = ["dead,x", "yes,1", "no,2", "yes,3", "no,1", "no,3"]
    with_note, without = (od.fit("dead ~ x", read(*lines, *note)) for note in (["A note,"], []))
    assert with_note.llf == pytest.approx(without.llf)


@pytest.mark.parametrize("pattern", ["{}%", "${}", "{} mg"])
def test_numbers_with_a_unit_are_no_factor_in_silence(pattern):
    with pytest.warns(od.OverdispWarning, match="numbers with a unit"):
        od.fit("y ~ dose", TABLE.assign(dose=TABLE["dose"].map(pattern.format)))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("blank", ["", "  "])
def test_an_empty_string_is_a_gap(dtype, blank):
    table = TABLE.assign(site=TABLE["site"].mask(TABLE.index == 3, blank).astype(dtype))
    fit = od.fit("y ~ site", table)
    pd.testing.assert_series_equal(fit.params, od.fit("y ~ site", TABLE.drop(3)).params)
    assert fit.predict(table).isna().tolist() == list(TABLE.index == 3)
    assert od.fit("y ~ dose", table, cluster=table["site"].to_numpy()).nobs == 11
    assert table["site"][3] == blank


@pytest.mark.parametrize("sep", " \t,;|")
@pytest.mark.parametrize("quote", ["", '"'])
def test_row_names_as_r_writes_them(read, sep, quote):
    names = sep.join(f"{quote}{name}{quote}" for name in TABLE)
    rows = [f"{quote}{i}{quote},{line}".replace(",", sep) for i, line in enumerate(LINES, 1)]
    table = read(names, *rows)
    assert_frame_equal(table, TABLE.set_axis(range(1, 13)).reset_index(names="column_1"))


def test_row_numbers_and_then_only_labels(read):
    assert list(read('"","a","b"', '"1","u","yes"', '"2","v","no"')) == ["column_1", "a", "b"]


def test_row_names_that_are_words(read):
    rows = ["Bolivia  46  0", "Brazil  74  3", "Chile  89  16"]
    assert list(read("      setting  effort", *rows)) == ["column_1", "setting", "effort"]
    with pytest.warns(od.OverdispWarning, match=r"row names.*header=1 and names="):
        read("setting effort", *rows)
    assert read("setting effort", *rows, header=1, names="a,b,c")["a"][2] == "Chile"


@pytest.mark.parametrize("sep", " \t,;")
@pytest.mark.parametrize("above", [[], ["# a comment"], ["Assay", ""]])
def test_a_file_with_no_header(read, sep, above):
    lines = [*above, *(line.replace(",", sep) for line in LINES)]
    assert_frame_equal(read(*lines, names=list(TABLE)), TABLE)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (LINES, {}, "Line 1 holds numbers.*names="),
        (LINES, {"names": "a,b"}, "2 name.*3 cell"),
        (LINES, {"names": "a,b,a"}, "2 columns are named 'a'"),
        (LINES, {"names": 3}, "names must be"),
        (["north,0.5", *LINES], {"names": HEAD}, "Line 1 has 2 cell"),
        ([HEAD, *LINES], {"names": HEAD}, "Line 1 looks like column names.*header=1"),
        ([HEAD, *LINES], {"labels": "plot"}, "'plot', but the columns are 'site'"),
        (["Survey,1,2020", HEAD, *LINES], {}, "Lines 1 and 2 both"),
        (["a,b,c", "d,e,f", HEAD, *LINES], {}, "header=3"),
    ],
)
def test_refusals(read, lines, options, message):
    with pytest.raises(od.InputError, match=message):
        read(*lines, **options)


def test_a_stray_word_in_the_first_row_is_no_header(read):
    assert len(read("site,y", "north,lost", "south,1", "north,2", "south,3")) == 4


def test_names_and_labels_on_the_command_line(tmp_path, capsys):
    (file := tmp_path / "t.raw").write_text("1.1 3\n1.10 4\n1.1 5\n1.10 8\n")
    arguments = ["fit", str(file), "y ~ plot", "--json"]
    assert cli.main(arguments) == 2
    assert "--names" in capsys.readouterr().err
    assert cli.main([*arguments, "--names", "plot,y", "--labels", "plot"]) == 0
    assert "plot[T.1.10]" in capsys.readouterr().out


def test_a_backslash_may_end_a_quoted_cell(read):
    assert read("x,y", r'"C:\",1', r'"a\"" b",2')["x"].tolist() == ["C:\\", 'a\\" b']


def test_a_very_long_header(read):
    names, limit = [f"{'gene' * 100}{i}" for i in range(400)], csv.field_size_limit()
    assert list(read(",".join(names), ",".join("1" * 400), ",".join("2" * 400))) == names
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize("labels", [{0: "No", 1: "Yes"}, {0: "survived", 1: "died"}])
def test_a_labelled_stata_response(tmp_path, labels):
    table = TABLE.assign(y=TABLE["y"] % 2)
    table.to_stata(file := tmp_path / "t.dta", value_labels={"y": labels})
    fit = od.fit("y ~ dose", od.read_table(file))
    pd.testing.assert_series_equal(fit.params, od.fit("y ~ dose", table, trials=1).params)


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.random((3000, 1500))).add_prefix("v")
    factors = {f"g{i}": rng.choice(["a", "b"], 3000) for i in range(25)}
    more = pd.DataFrame(factors).assign(y=1, id=[f"p{i}" for i in range(3000)])
    return pd.concat([table, more], axis=1)


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(f"v{i}" for i in range(25)),
        ":".join(f"g{i}" for i in range(25)),
        "*".join(f"g{i}" for i in range(10)) + "*id",
        f"({'+'.join(f'v{i}' for i in range(30))})^30",
        *(".^2", ".*.", ".:.", "I(id)", "bs(v1, df=2500)", "bs(v1, degree=2500)", "ns(v1, 3000)"),
        *("poly(v1, 5000)", "poly(v1, 10^9, raw=TRUE)", "cr(v1, df=9000)", "cc(v1, df=9000)"),
        *(
            "bs(v1, knots=np.linspace(0.1, 0.9, 5000))",
            "poly(v1, 50):poly(v2, 50)",
            "bs(v1, df=1500)*g1",
            "poly(v1, 2000)",
        ),
    ],
    ids=lambda terms: terms[:20],
)
def test_too_many_columns_are_refused_at_once(wide, terms):
    start = time.process_time()
    with pytest.raises(od.InputError, match="2,000 columns"):
        od.fit(f"y ~ {terms}", wide)
    assert time.process_time() - start < 2


def test_a_high_power_of_few_terms_is_their_full_crossing():
    power, crossed = (od.fit(f"y ~ {terms}", TABLE) for terms in ("(site + dose)^99", "site*dose"))
    pd.testing.assert_series_equal(power.params, crossed.params)


def test_running_out_of_memory_is_no_formula_error():
    with pytest.raises(MemoryError):
        od.fit("y ~ I(dose + np.zeros(2**57))", TABLE)


def test_many_terms_nested_in_themselves_add_one_interaction():
    names = " + ".join(f"v{i}" for i in range(1500))
    terms = expand(f"0 + ({names}) / ({names})")
    assert [term.degree for term in terms] == [1] * 1500 + [1500]
