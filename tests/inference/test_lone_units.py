"""Resampling gives no error for an estimate that rests on one row or one cluster."""

import numpy as np
import pandas as pd
import pytest

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
both = pytest.mark.parametrize(
    "resample",
    [od.jackknife, lambda fit: od.bootstrap(fit, 100, 1)],
    ids=["jackknife", "bootstrap"],
)


def clinics():
    rng, clinic, row = np.random.default_rng(1), np.repeat(np.arange(10), 4), np.arange(40)
    y = rng.poisson(np.exp(3 + rng.normal(0, 0.5, 10)[clinic]))
    columns = {"y": y, "id": clinic, "x": row % 4, "row": 1 * (row == 7), "w": 1 + (row == 7)}
    return pd.DataFrame(columns).assign(
        one=1 * (clinic == 0), rest=1 * (clinic > 0), two=1 * (clinic < 2)
    )


def blank(table):
    return list(table.index[table["se"].isna()])


@both
@pytest.mark.parametrize(
    ("formula", "options", "lost"),
    [
        ("y ~ x + one", {"cluster": "id"}, ["one"]),
        ("y ~ x + rest", {"cluster": "id"}, ["Intercept", "rest"]),
        ("y ~ x + two", {"cluster": "id"}, []),
        ("y ~ x + row", {}, ["row"]),
        ("y ~ x + row", {"weights": "w"}, []),
        ("y ~ x + one", {}, []),
    ],
)
def test_it_is_blank_where_the_sandwich_is(resample, formula, options, lost):
    fit = od.fit(formula, clinics(), cov="HC0", **options)
    found = resample(fit)
    assert blank(found.table) == blank(found.tidy()) == lost
    assert lost == blank(fit.tidy()) or "weights" in options  # its two copies are alike
    assert found.conf_int().loc[lost].isna().all(axis=None)
    assert found.bias[lost].isna().all()
    assert ("no standard error" in str(found)) == bool(lost)


@both
@pytest.mark.slow
def test_one_treated_group_with_a_random_intercept(resample):
    assert blank(resample(od.fit("y ~ x + one + (1 | id)", clinics())).table) == ["one"]


@both
@pytest.mark.slow
def test_one_treated_cluster_in_the_zero_part(resample):
    table = clinics().assign(y=lambda t: t["y"] * (t.index % 3 > 0))
    found = resample(od.fit("y ~ x", table, hurdle="~ one", cluster="id"))
    assert blank(found.table) == []
    assert blank(found.tidy("zero")) == ["one"]
    assert "'zero: one'" in " ".join(str(found).split())


@both
def test_a_level_whose_events_are_all_in_one_row(resample):
    table = clinics().assign(y=lambda t: t["y"].mask(t.index < 3, 0))
    assert blank(resample(od.fit("y ~ one", table)).table) == ["one"]


def test_a_parametric_bootstrap_trusts_the_model_for_a_lone_row():
    fit = od.fit("y ~ row", clinics())
    found = od.bootstrap(fit, 2000, 1, kind="parametric")
    assert found.bse["row"] == pytest.approx(fit.bse["row"], rel=0.1)


def test_nothing_to_draw_is_said():
    found = od.jackknife(od.fit("y ~ rest", clinics(), cluster="id"))
    with pytest.raises(od.InputError, match="nothing to draw"):
        found.plot()


def test_an_estimate_that_no_resample_moves_is_not_called_precise():
    fit = od.fit("y ~ g", {"y": [2, 2, 2, 2, 3, 4, 5, 2], "g": list("aaaabbbb")})
    assert "Every replicate gives the same 'Intercept'," in str(od.jackknife(fit))
