"""What a formula and its arguments mean. R's values are from peers/make_formulas.R, or quoted."""

import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from samples import TESTS, assert_same_fit, mixed, near, public

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("error::overdisp_core.OverdispWarning")
R = json.loads((TESTS / "peers/formulas.json").read_text())["formulas"]


@pytest.mark.parametrize("formula", R)
def test_a_formula_means_what_it_does_in_r(formula):
    d, peer = mixed(), R[formula]
    fit = od.fit(formula, d, peer["family"])
    assert fit.llf == near(peer["llf"], 1e-9)
    assert_allclose(fit.fittedvalues[:5], peer["mean"], rtol=1e-6)
    assert_allclose(fit.predict(d[:5]), peer["mean"], rtol=1e-6)
    assert fit.predict(d[2:3]).item() == near(peer["mean"][2], 1e-6)
    assert len(fit.params) == peer["rank"]


@pytest.mark.parametrize("formula", [f for f in R if "ns(" in f or "relevel" in f or "log(z" in f])
def test_coefficients_are_those_of_r(formula):
    assert_allclose(od.fit(formula, mixed()).params, R[formula]["coef"], rtol=1e-6)


def test_a_condition_keeps_its_plain_name_where_the_model_is_the_same():
    assert list(od.fit("y ~ b * x", mixed()).params.index) == ["Intercept", "b", "x", "b:x"]


def test_a_season_and_a_trend_in_road_deaths():
    formula = "DriversKilled ~ law + ns(t, 4) + sin(2 * pi * month/12) + cos(2 * pi * month/12)"
    fit = od.fit(formula, public("sb"), "nb2")  # MASS::glm.nb
    assert fit.llf == near(-814.1903006, 1e-9)
    assert list(fit.params[1:4]) == near([-0.20502062, -0.03545369, -0.05907739])


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x - mean(x))", "I(x / sd(x))", "center(x)"])
def test_a_statistic_of_a_column_keeps_its_fitted_value(term):
    d = mixed()
    fit = od.fit(f"y ~ {term}", d)
    assert list(fit.predict(d[:3])) == near([8.797996, 10.844615, 8.736363])  # R's for y ~ x
    assert od.margins(fit).table.loc["x", "effect"] == near(3.490871)


def test_a_term_that_depends_on_the_other_rows_warns():
    with pytest.warns(od.OverdispWarning, match="depends on the other rows"):
        od.fit("y ~ I(x.rank())", mixed()).predict(mixed()[:3])


def test_a_method_of_a_column():
    assert od.fit("y ~ I(age.clip(upper=50))", mixed()).params.iloc[1] == near(0.000431416)


def test_awkward_names():
    d = mixed()
    named = od.fit("y ~ x + offset(offset)", d.assign(offset=d["lt"]))
    assert_same_fit(named, od.fit("y ~ x", d, exposure="t"))
    d = d.rename(columns={"x": "x.1", "t": "x_1"})
    fit = od.fit("y ~ scale(x.1) + x_1", d)
    assert_allclose(fit.predict(d[:7]), fit.fittedvalues[:7])


@pytest.mark.parametrize("term", ["bs(x, df=5)", "ns(x, 3)", "scale(x)", "I(x > median(x))"])
def test_knots_and_centres_respect_frequencies(term):
    d = mixed()
    repeated = d.loc[d.index.repeat(d["w"])]
    assert_same_fit(od.fit(f"y ~ {term}", d, weights="w"), od.fit(f"y ~ {term}", repeated))


def test_a_spline_beyond_its_range_warns_and_answers():
    fit = od.fit("y ~ x + bs(z, df=4)", mixed())
    with pytest.warns(od.OverdispWarning, match="extrapolated"):
        assert list(fit.predict({"x": [1, 1], "z": [3, 5.01]})) == near([5.412452, 5.6283])


@pytest.mark.parametrize("words", [("no", "yes"), ("No", "Yes"), ("N", "Y"), ("FALSE", "TRUE")])
def test_a_response_of_yes_and_no(words):
    d = mixed()
    fit = od.fit("r ~ x", d.assign(r=np.where(d["b"], words[1], words[0])))
    assert fit.llf == near(R["b ~ x"]["llf"], 1e-9)
    assert_allclose(fit.params, R["b ~ x"]["coef"], rtol=1e-6)
    assert f"Success:      {words[1]}" in str(fit)


def test_continuous_proportions():
    fit = od.fit("I(s / m) ~ x", mixed(), "quasibinomial", trials=1)
    assert (fit.bse["x"], fit.dispersion) == (near(0.061105), near(0.1468, 1e-3))  # R


def test_a_rate_with_its_exposure_as_weights_names_the_remedy():
    with pytest.warns(od.OverdispWarning, match="exposure="):
        od.fit("y/m ~ x", mixed(), "quasipoisson", weights="m")
    for options in ({"weights": "m"}, {"family": "quasipoisson", "weights": "t"}):
        with pytest.raises(od.InputError, match="exposure="):
            od.fit("y/m ~ x", mixed(), **options)


def test_a_series_is_matched_by_label_only_where_there_are_labels():
    d = mixed()
    shuffled = d.sample(frac=1, random_state=1)
    for table in (pl.from_pandas(shuffled), d):
        assert od.fit("y ~ x", table, exposure=shuffled["t"]).params["x"] == near(0.407887)
    with pytest.warns(od.OverdispWarning, match="by label"):
        assert od.fit("y ~ x", d[:100], exposure=d["t"][1:101]).nobs == 99


def test_arrow_decimals_are_numbers():
    d, kind = mixed(), pa.decimal128(5, 2)
    exact = d.assign(t=pd.array(pa.array(d["t"]).cast(kind), pd.ArrowDtype(kind)))
    assert_same_fit(od.fit("y ~ t", exact), od.fit("y ~ t", d))


def test_a_fit_does_not_share_the_callers_table():
    d = mixed()
    fit = od.fit("y ~ x", d)
    before = od.margins(fit).table
    d["x"] *= 10
    assert_allclose(od.margins(fit).table, before)


def test_fitting_in_threads_leaves_the_warning_filters_alone():
    d, interval = mixed(), sys.getswitchinterval()
    od.fit("y ~ C(g) + bs(t, df=4)", d)
    before = list(warnings.filters)
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: od.fit("y ~ C(g) + bs(t, df=4)", d), range(120)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_a_response_that_could_be_meant_two_ways_warns():
    d = mixed()
    with pytest.warns(od.OverdispWarning, match="family='binomial'"):
        assert od.fit("b ~ x", d).family == "poisson"
    d["r"] = pd.Categorical(np.where(d["b"], "yes", "no"), ["yes", "no"])
    with pytest.warns(od.OverdispWarning, match="'yes' counts as the success"):
        assert_allclose(od.fit("r ~ x", d).params, R["b ~ x"]["coef"], rtol=1e-6)
    assert_allclose(-od.fit("factor(r) ~ x", d).params, R["b ~ x"]["coef"], rtol=1e-6)
    with pytest.warns(od.OverdispWarning, match="fitted to itself"):
        od.fit("y ~ y + x", d)


def test_fit_many_reads_responses_as_fit_does():
    d = mixed().assign(r=lambda d: np.where(d["b"], "yes", "no"))
    many = od.fit_many("~ x", d, ["r"], "binomial")
    assert_allclose(many.params.loc["r"], R["b ~ x"]["coef"], rtol=1e-6)
    with pytest.warns(od.OverdispWarning, match="another order"):
        od.fit_many("~ x", d.sort_values("x"), d[["y"]])


def test_contrasts_with_fewer_columns_than_the_levels_allow():
    d = mixed().assign(k=np.arange(200) % 3)
    trend = od.fit("y ~ C(k, [[-1], [0], [1]])", d)
    assert_allclose(trend.params, od.fit("y ~ I(k - 1)", d).params)


def test_whole_numbers_stay_whole_as_labels():
    fit = od.fit("y ~ I(k.astype(str))", mixed().assign(k=np.arange(200) % 2))
    assert fit.params.index[1] == "I(k.astype(str))[T.1]"


def test_a_formula_read_once_learns_afresh_from_each_table():
    formula, d = "y ~ I(x - mean(x)) + log(t) + g", mixed()
    for table in (d, d[d["g"] != d["g"].min()].assign(x=lambda d: d["x"] + 5)):
        by_hand = table.assign(x=table["x"] - table["x"].mean(), t=np.log(table["t"]))
        assert_allclose(od.fit(formula, table).params, od.fit("y ~ x + t + g", by_hand).params)
