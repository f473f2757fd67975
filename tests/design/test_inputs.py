"""Tables as they come, and errors that name their cause."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from samples import F, sample

import overdisp_core as od
from overdisp_core.result.table import Table

TABLE = sample(False).assign(b=lambda t: t["m"] > 7)
FORMULA = "y ~ x + g + b + C(w)"


def changed(column, value, row=4):
    table = TABLE.astype({column: object if isinstance(value, str) else float})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    "table",
    [
        TABLE.convert_dtypes(),
        TABLE.convert_dtypes(dtype_backend="pyarrow"),
        TABLE.astype(object),
        TABLE.astype({"y": "uint8", "m": "int8"}),
        TABLE.assign(g=pd.Categorical(TABLE["g"], ["unused", "a", "b", "c"])),
        TABLE.set_axis([7] * 60),
        TABLE.set_index(["g", "m"], drop=False),
        TABLE.set_axis(pd.date_range("2020", periods=60)),
        pl.from_pandas(TABLE),
        pl.from_pandas(TABLE).lazy(),
        TABLE.to_dict("list"),
        {name: values.to_numpy() for name, values in TABLE.items()},
    ],
    ids=range(12),
)
def test_every_kind_of_table_gives_the_same_fit(table):
    expected, fit = (od.fit(FORMULA, t, "nb2", exposure="m") for t in (TABLE, table))
    pd.testing.assert_series_equal(fit.params, expected.params)
    assert_allclose(fit.predict(table), expected.fittedvalues)
    assert_allclose(od.margins(fit).table, od.margins(expected).table)


@pytest.mark.parametrize("backend", [None, "numpy_nullable", "pyarrow"])
def test_gaps_drop_a_row_everywhere_and_the_callers_table_is_untouched(backend):
    table = TABLE.astype({"y": float, "m": float}).assign(unused=np.nan)
    for row, column in enumerate(["y", "x", "g", "m"]):
        table.loc[row, column] = np.nan
    table = table.convert_dtypes(dtype_backend=backend) if backend else table
    before = table.copy(deep=True)
    fit = od.fit("y ~ g", table, "nb2", exposure="m", dispersion="~ x")
    assert fit.llf == pytest.approx(
        od.fit("y ~ g", TABLE[4:], "nb2", exposure="m", dispersion="~ x").llf
    )
    assert "4 rows with gaps" in str(fit)
    assert fit.predict(table).isna().tolist() == [False, True, True, True] + [False] * 56
    pd.testing.assert_frame_equal(table, before)


def test_changing_the_table_afterwards_does_not_change_the_fit():
    table = TABLE.astype({"y": float})
    fit = od.fit("y ~ x", table, "nb2")
    table.loc[:, ["x", "y"]] = 0.0
    assert fit.deviance == od.fit("y ~ x", TABLE, "nb2").deviance
    assert_allclose(od.margins(fit).table, od.margins(od.fit("y ~ x", TABLE, "nb2")).table)


def test_awkward_names():
    table = TABLE.rename(
        columns={"y": "n° of eggs", "x": "dose.mg", "g": "région", "m": "hours run"}
    )
    fit = od.fit("`n° of eggs` ~ log(dose.mg + 2) + région", table, exposure="hours run")
    assert_allclose(fit.params, od.fit("y ~ log(x + 2) + g", TABLE, exposure="m").params)
    assert_allclose(fit.predict(table), fit.fittedvalues)


def test_offsets_exposures_and_arrays_agree():
    expected = od.fit("y ~ x", TABLE, exposure="m")
    for fit in (
        od.fit("y ~ x", TABLE, offset=np.log(TABLE["m"].to_numpy())),
        od.fit("y ~ x", TABLE, exposure=TABLE["m"].sort_values()),
        od.fit("y ~ x + offset(log(m))", TABLE),
        od.fit("y ~ .", TABLE[["y", "x", "m"]], exposure="m"),
    ):
        assert_allclose(fit.params, expected.params)
    assert_allclose(expected.predict(TABLE, exposure=1), expected.fittedvalues / TABLE["m"])


@pytest.mark.parametrize(
    ("formula", "table", "options", "message"),
    [
        ("y ~ x", changed("y", -1), {}, r"'y' is negative in row 4 \(-1"),
        ("y ~ x", changed("y", np.inf), {}, "'y' is not finite in row 4"),
        ("y ~ x", changed("y", 2.5), {}, "'y' is not a whole number in row 4"),
        ("y ~ x", changed("y", "many"), {}, "text in row 4 .'many'"),
        ("y ~ x", changed("x", "n/a"), {}, "'x' is mostly numbers, but has text in row 4"),
        ("y ~ x", changed("x", np.inf), {}, "'x' is not finite in row 4"),
        ("y ~ log(x)", TABLE, {}, r"'log\(x\)' is not finite"),
        ("y ~ x", changed("m", 0), {"exposure": "m"}, "exposure 'm' is zero or negative in row 4"),
        ("y ~ x", changed("w", -2), {"weights": "w"}, "weight 'w' is negative"),
        ("y ~ x", changed("w", 0.5), {"weights": "w"}, "Weights are frequencies"),
        ("y ~ x", TABLE, {"trials": "m"}, "exceeds the number of trials"),
        (
            "I(w / 4) ~ x",
            TABLE,
            {"trials": "m", "family": "quasibinomial"},
            "looks like a proportion",
        ),
        ("y ~ xx", TABLE, {}, "Unknown column 'xx'. Did you mean 'x'"),
        ("y ~ log(z)", TABLE, {}, "Unknown column 'z'"),
        ("count ~ x", TABLE, {}, "Unknown column 'count'"),
        ("y ~ ln(m)", TABLE, {}, "Unknown function 'ln'"),
        ("y ~ x", TABLE, {"exposure": "t"}, "Unknown column 't'"),
        ("y ~ x", TABLE, {"exposure": [1, 2]}, "each of the 60 rows"),
        ("y x", TABLE, {}, "response ~ terms"),
        ("y ~ x +", TABLE, {}, "Cannot evaluate"),
        ("y ~ x + (x | g)", TABLE, {}, "random slope"),
        ("y ~ x", TABLE[:0], {}, "empty"),
        ("y ~ x", "table.csv", {}, "read_table"),
        ("y ~ x", TABLE.assign(x=pd.Timestamp(0)), {}, "dates"),
        ("y ~ x", TABLE, {"family": "nb3"}, "Unknown family 'nb3'"),
        ("y ~ x", TABLE, {"family": "betabinomial"}, "give trials="),
        ("y ~ x", TABLE, {"family": "nb2", "trials": 99}, "takes no trials"),
        ("y ~ x", TABLE, {"family": "quasipoisson", "method": "ml"}, "cannot be fitted by"),
        ("y ~ x", TABLE, {"family": "nbp", "method": "moments"}, "one equation"),
        ("y ~ x", TABLE, {"family": "nb2", "correction": "df"}, "does not apply"),
        ("y ~ x", TABLE, {"family": "nb2", "dispersion": -1}, "cannot have α = -1"),
        ("y ~ x", TABLE, {"family": "quasipoisson", "dispersion": 0}, "cannot have φ = 0"),
        ("y ~ x", TABLE, {"dispersion": 2}, "no dispersion"),
        ("y ~ x", TABLE, {"link": "logit"}, "Unknown link"),
        ("y ~ x", TABLE, {"cov": "cluster"}, "needs cluster="),
        ("y ~ x", TABLE, {"group": "g", "family": "quasipoisson"}, "without a likelihood"),
        ("y ~ x", TABLE, {"zero": "~ 1", "hurdle": "~ 1"}, "not both"),
        ("y ~ x", TABLE, {"family": F.NegativeBinomial}, "Unknown family"),
    ],
)
def test_bad_input_names_its_cause(formula, table, options, message):
    with pytest.raises(od.InputError, match=message) as raised:
        od.fit(formula, table, **options)
    assert "\n" not in str(raised.value)


def test_quasi_methods_take_fractions():
    whole, halves = (od.fit(f"I(y / {k}) ~ x", TABLE, "quasipoisson") for k in (1, 2))
    assert halves.dispersion == pytest.approx(whole.dispersion / 2)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (TABLE.assign(g="d"), "'g' has a level that the fit did not see in rows 0 .'d'"),
        (TABLE.assign(w=9), "level .* did not see.*9"),
        (TABLE.drop(columns="x"), "Unknown column 'x'"),
        (TABLE.drop(columns="m"), "need their exposure"),
        (changed("x", "?"), "must be numeric"),
    ],
)
def test_new_rows_are_checked(new, message):
    with pytest.raises(od.InputError, match=message):
        od.fit(FORMULA, TABLE, exposure="m").predict(new)


@pytest.mark.parametrize("term", ["C(id)", "label", "C(id % 300):C(id % 301)"])
def test_an_identifier_used_as_a_factor_is_refused_before_allocating(term):
    ids = np.arange(200_000)
    table = pd.DataFrame({"y": ids % 5, "id": ids, "label": np.char.add("p", ids.astype(str))})
    start = time.process_time()
    with pytest.raises(od.InputError, match="identifier"):
        od.fit(f"y ~ {term}", table)
    assert time.process_time() - start < 5


@pytest.mark.parametrize("n", [0, -5, 2.5, 10**9])
@pytest.mark.parametrize("function", [od.bootstrap, od.envelope, od.Fit.simulate])
def test_senseless_numbers_of_replicates_are_refused(function, n):
    with pytest.raises(od.InputError, match="replicates"):
        function(od.fit("y ~ x", TABLE), n)


def test_names_and_levels_stay_text_in_html():
    table = TABLE.assign(g=TABLE["g"].replace({"b": "b<script>alert(1)</script>"}))
    fit = od.fit("y ~ g", table, "nb2")
    for result in (fit, od.compare({"<script>": fit}), od.ratios(fit), od.margins(fit)):
        assert "<script>" not in result._repr_html_()
        assert "&lt;script&gt;" in result._repr_html_()


def test_fitting_loads_neither_matplotlib_nor_the_notebook_tools():
    code = (
        "import sys, overdisp_core as od; od.envelope(od.fit('faults ~ 1', od.load('fabric')));"
        "print({'matplotlib', 'papermill', 'nbformat', 'sphinx'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"


def test_levels_that_look_alike_get_a_warning():
    table = TABLE.assign(g=TABLE["g"].where(TABLE.index > 0, "B "))
    with pytest.warns(od.OverdispWarning, match="look alike.*'B ', 'b'"):
        od.fit("y ~ g", table)


def test_rates_for_the_fitted_rows():
    fit = od.fit("y ~ x", TABLE, exposure="m")
    assert_allclose(fit.predict(exposure=1), fit.fittedvalues / TABLE["m"])


def test_a_caret_is_a_power_and_not_a_bitwise_operation():
    plates = od.load("salmonella").assign(**{"a^b": range(18)})
    fit = od.fit("colonies ~ I(dose^2 + 1) + `a^b`", plates)
    by_hand = od.fit("colonies ~ square + `a^b`", plates.assign(square=plates["dose"] ** 2 + 1))
    assert fit.params.tolist() == pytest.approx(by_hand.params.tolist())
    assert fit.predict(plates).tolist() == pytest.approx(by_hand.fittedvalues.tolist())


def test_decimal_points_line_up_in_a_notebook():
    page = Table(pd.DataFrame({"x": [0.03501, 1.386, 2000.0], "note": "a < b"}), "")._repr_html_()
    assert "<td>0.03501</td>" in page
    assert "<td>a &lt; b</td>" in page
    assert '<td>1.386<span style="margin-left: 2ch"></span></td>' in page
    assert '<td>2,000<span style="margin-left: 5.5ch"></span></td>' in page
