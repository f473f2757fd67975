"""What must hold for every family and method, whatever the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ANALYSES, assert_same_fit, options_for, sample

import overdisp_core as od

FORMULA = "y ~ x + g"


@pytest.fixture(scope="module", params=ANALYSES)
def case(request):
    options = options_for(request.param)
    table = sample("trials" in options)
    return od.fit(FORMULA, table, **options), table, options


@pytest.mark.slow
def test_weights_are_repeated_rows(case):
    _, table, options = case
    repeated = table.loc[table.index.repeat(table["w"])]
    for cov in (None, "HC1"):
        weighted = od.fit(FORMULA, table, weights="w", cov=cov, **options)
        assert_same_fit(weighted, od.fit(FORMULA, repeated, cov=cov, **options))


def test_row_order_does_not_matter(case):
    fit, table, options = case
    assert_same_fit(fit, od.fit(FORMULA, table.sample(frac=1, random_state=1), **options))


def test_units_origin_and_coding_do_not_matter(case):
    fit, table, options = case
    recoded = table.assign(
        x=(table["x"] + 1e5) * 1e-9, g=table["g"].map({"a": "z", "b": "y", "c": "x"})
    )
    other = od.fit(FORMULA, recoded, **options)
    assert_allclose(other.fittedvalues, fit.fittedvalues, rtol=1e-5)
    assert other.tvalues["x"] == pytest.approx(fit.tvalues["x"], rel=1e-4)
    assert other.flags == fit.flags


def test_a_stack_gives_the_single_fits(case):
    _, table, options = case
    others = [sample("trials" in options, seed) for seed in (1, 2)]
    responses = pd.DataFrame({"own": table["y"], "reversed": table["y"].to_numpy()[::-1]})
    responses = responses.assign(**{f"seed {k}": other["y"] for k, other in enumerate(others)})
    if "trials" in options:
        responses = responses.clip(upper=table["m"], axis=0)
    many = od.fit_many("~ x + g", table, responses, **options)
    for name, y in responses.items():
        single = od.fit(FORMULA, table.assign(y=y), **options)
        assert_allclose(many.params.loc[name], single.params, atol=1e-6)
        assert_allclose(many.bse.loc[name], single.bse, rtol=1e-5)


def test_the_maximum_is_never_below_a_nested_one(case):
    fit, table, options = case
    if fit.method != "ml" or "correction" in options:
        best = od.fit(FORMULA, table, options["family"], trials=options.get("trials"))
        assert fit.llf is None or fit.llf <= best.llf + 1e-9
        return
    assert fit.llf >= od.fit("y ~ x", table, **options).llf
    assert (
        fit.llf
        >= od.fit(FORMULA, table, trials=options.get("trials"), link=options.get("link")).llf
    )


def test_a_fit_survives_pickling_and_cannot_be_changed(case):
    fit, table, _ = case
    copy = pickle.loads(pickle.dumps(fit))
    assert str(copy) == str(fit)
    assert_allclose(copy.predict(table), fit.fittedvalues)
    params = fit.params
    params.iloc[0] = 99
    assert fit.params.iloc[0] != 99
    with pytest.raises(AttributeError):
        fit.params = params


@pytest.mark.slow
def test_every_function_of_a_fit_works(case):
    fit, table, _ = case
    assert od.envelope(fit, n=9, seed=1).failed == 0
    boot = od.bootstrap(fit, n=12, seed=1, kind="parametric")
    assert boot.failed == 0
    assert 0.3 < boot.bse["x"] / fit.bse["x"] < 3
    assert od.rootogram(fit, 6).table["expected"].sum() <= len(table)
    confidence, new = (fit.predict(table[:5], interval=k) for k in ("confidence", "prediction"))
    for interval in (confidence, new):
        assert (interval["lower"] <= interval["mean"]).all()
        assert (interval["mean"] < interval["upper"]).all()
    assert np.isfinite(od.margins(fit).table).all(axis=None)
    assert od.anova(fit).table["df"].to_dict() == {"x": 1, "g": 2}
    assert fit.leverage.sum() == pytest.approx(4)


@pytest.mark.parametrize("name", [n for n in ANALYSES if ANALYSES[n]["family"].proportions])
def test_successes_and_failures_can_be_swapped(name):
    options, table = options_for(name), sample(True)
    fit = od.fit(FORMULA, table, **options)
    del options["trials"]
    assert_same_fit(fit, od.fit("cbind(y, m - y) ~ x + g", table, **options))
    if "hurdle" not in options:
        swapped = od.fit("cbind(m - y, y) ~ x + g", table, **options)
        assert_allclose(swapped.params, -fit.params, atol=1e-6)
        assert_allclose(swapped.bse, fit.bse, rtol=1e-5)


def test_the_two_extreme_value_links_mirror_each_other():
    table = sample(True)
    a = od.fit("cbind(y, m - y) ~ x", table, "betabinomial", link="cloglog")
    b = od.fit("cbind(m - y, y) ~ x", table, "betabinomial", link="loglog")
    assert_allclose(a.params, -b.params)
