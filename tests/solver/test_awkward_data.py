"""Boundaries, separation and rival maxima, on other data than the stored hard cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ANALYSES, F, options_for, sample
from scipy import stats

import overdisp_core as od

EVEN = {"y": [4, 5, 6, 5, 4, 6, 5, 5, 7, 8, 9, 8, 7, 9, 8, 8], "g": list("a" * 8 + "b" * 8)}


@pytest.mark.parametrize(
    ("family", "method"),
    [("nb2", m) for m in ("ml", "moments", "pl", "eql", "ql-ml")]
    + [(f, "ml") for f in ("nb1", "poisson-lognormal", "poisson-invgauss", "poisson-npml")]
    + [(f, m) for f in ("betabinomial", "logistic-normal") for m in ("ml", "moments", "pl", "eql")],
)
def test_too_little_variance_gives_exactly_the_base_model(family, method):
    trials = 15 if family in ("betabinomial", "logistic-normal") else None
    fit, base = (
        od.fit("y ~ g", EVEN, family, method, trials=trials),
        od.fit("y ~ g", EVEN, trials=trials),
    )
    assert (fit.dispersion, fit.flags) == (0, ("boundary",))
    assert_allclose([fit.params, fit.bse], [base.params, base.bse], rtol=1e-7)
    assert od.envelope(fit, 9, seed=1).failed == od.bootstrap(fit, 9, seed=1).failed == 0
    assert "boundary" in str(fit) or "One mass point" in str(fit)


def test_a_boundary_estimate_has_a_one_sided_profile_interval():
    fit = od.fit("y ~ g", EVEN, "nb2")
    lower, upper = od.profile(fit).conf_int()
    mu, k = fit.fittedvalues, 1 / upper
    there = stats.nbinom.logpmf(EVEN["y"], k, k / (k + mu)).sum()
    assert lower == 0
    assert 2 * (fit.llf - there) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)
    assert (od.lr_test(fit).statistic, od.lr_test(fit).pvalue) == (0, 1)


def test_no_inflation_gives_exactly_the_plain_model():
    fit = od.fit("y ~ g", EVEN, zero="~ 1")
    assert fit.flags == ("boundary",)
    assert fit.dispersion_table().loc["ω", "estimate"] == 0
    assert fit.llf == pytest.approx(od.fit("y ~ g", EVEN).llf)


@pytest.mark.parametrize("method", ["ml", "pl", "eql"])
def test_one_group_of_a_dispersion_regression_can_be_on_the_boundary(method):
    table = pd.DataFrame(EVEN).assign(y=[*EVEN["y"][:8], 0, 20, 3, 9, 1, 15, 30, 2])
    fit = od.fit("y ~ g", table, "nb2", method, dispersion="~ g")
    alone = od.fit("y ~ 1", table[8:], "nb2", method)
    assert fit.flags == ("boundary",)
    assert (fit.dispersion[:8] == 0).all()
    assert_allclose(fit.dispersion[8:], alone.dispersion, rtol=1e-5)
    assert fit.bse["Intercept"] == pytest.approx(1 / np.sqrt(40))
    assert_allclose(fit.predict(table, kind="variance"), fit.variance)


@pytest.mark.parametrize("method", ["ml", "pl", "eql"])
@pytest.mark.parametrize("large", [300, 3000, 10**5])
def test_a_local_maximum_at_zero_is_not_the_answer(large, method):
    small = np.random.default_rng(1).negative_binomial(0.5, 0.15, 60)
    table = {"y": [*small, large, large + 1, large, large - 1], "g": ["a"] * 60 + ["b"] * 4}
    assert od.score_test(od.fit("y ~ g", table)).statistic < 0
    assert od.fit("y ~ g", table, "nb2", method).dispersion > 0.5


@pytest.mark.parametrize(
    "name", [n for n in ANALYSES if not {"link", "zero", "hurdle"} & set(ANALYSES[n])]
)
@pytest.mark.slow
def test_a_level_of_zeros_leaves_the_fit_to_the_other_rows(name):
    options = options_for(name)
    table = sample("trials" in options)
    table.loc[table["g"] == "c", "y"] = 0
    with pytest.warns(od.OverdispWarning, match=r"g\[T.c\]"):
        fit = od.fit("y ~ x + g", table, **options)
    rest = od.fit("y ~ x + g", table[table["g"] != "c"], **options)
    assert (fit.not_estimable, fit.nobs) == (["g[T.c]"], 60)
    assert_allclose([fit.params.dropna(), fit.bse.dropna()], [rest.params, rest.bse], rtol=1e-5)
    assert fit.pearson_chi2 == pytest.approx(rest.pearson_chi2, rel=1e-5)
    assert_allclose(fit.predict(table), fit.fittedvalues, atol=1e-12)
    assert_allclose(fit.fittedvalues[table["g"] == "c"], 0, atol=1e-12)
    if len(options["family"].parameters) < 2:  # 40 rows do not always determine a power
        assert od.envelope(fit, 5, seed=1).failed == 0
        assert od.bootstrap(fit, 5, seed=1, kind="parametric").failed == 0


@pytest.mark.parametrize("zeros", ["zero", "hurdle"])
def test_a_level_of_zeros_is_found_in_models_for_zeros(zeros):
    table = sample(False).assign(y=lambda t: t["y"] * (t["g"] != "c") * (t.index % 5 > 0))
    with pytest.warns(od.OverdispWarning, match=r"g\[T.c\]"):
        fit = od.fit("y ~ x + g", table, "nb2", **{zeros: "~ g"})
    rest = od.fit("y ~ x + g", table[table["g"] != "c"], "nb2", **{zeros: "~ g"})
    assert fit.llf == pytest.approx(rest.llf, abs=1e-6)
    assert_allclose(fit.bse.dropna(), rest.bse, rtol=1e-4)


def test_separation_by_a_combination_of_columns_whatever_their_units():
    table = sample(True).assign(u=lambda t: np.cos(t.index))
    gap = np.resize([0, 0, 0, 0, 1.5, -0.2], 60)
    table = table.assign(
        v=(table["u"] + gap) * 1e7 + 3e9, y=np.where(gap, (gap > 0) * table["m"], table["y"])
    )
    with pytest.warns(od.OverdispWarning, match="'u', 'v'"):
        fit = od.fit("y ~ x + u + v", table, "betabinomial", trials="m")
    rest = od.fit("y ~ x + u", table[gap == 0], "betabinomial", trials="m")
    assert (fit.llf, fit.params["x"]) == pytest.approx((rest.llf, rest.params["x"]))


@pytest.mark.parametrize("family", ["binomial", "betabinomial", "poisson", "nb2", "quasipoisson"])
def test_nothing_is_estimable_when_every_row_is_separated(family):
    options = {"trials": 4} if "binomial" in family else {}
    table = {"x": np.arange(8), "y": (np.arange(8) > 3) * 4 * bool(options)}
    with pytest.warns(od.OverdispWarning):
        fit = od.fit("y ~ x", table, family, **options)
    assert fit.not_estimable == ["Intercept", "x"]
    assert "separation" in fit.flags
    assert fit.llf == 0
    assert "No finite estimate" in str(fit)


def test_near_separation_is_an_ordinary_fit():
    fit = od.fit("y ~ x", {"x": [0, 1, 2, 3.001, 3, 5, 6], "y": [0, 0, 0, 0, 1, 1, 1]}, trials=1)
    assert fit.flags == ()


@pytest.mark.parametrize("family", ["nb2", "quasipoisson"])
def test_a_saturated_model_cannot_show_dispersion(family):
    with pytest.warns(od.OverdispWarning, match="no observation is left"):
        fit = od.fit("y ~ g", {"y": [3, 9, 4], "g": list("abc")}, family)
    assert (fit.flags, fit.dispersion) == (("unidentified",), None)


def test_a_mean_that_reaches_zero_under_the_identity_link_is_a_boundary():
    table = {"x": np.arange(6), "y": np.array([0, 0, 1, 5, 9, 10])}
    fit = od.fit("y ~ x", table, link="identity")
    assert fit.flags == ("boundary",)
    assert_allclose(fit.params, [0, 25 / 15], atol=1e-6)


def test_resamples_that_lose_a_level_are_counted_and_keep_the_other_coefficients():
    table = sample(False).assign(rare=lambda t: t.index < 1)
    with pytest.warns(od.OverdispWarning, match="did not give every estimate"):
        boot = od.bootstrap(od.fit("y ~ x + rare", table, "nb2"), 200, seed=1)
    lost = boot.replicates.isna().sum()
    assert boot.failed == lost["rare"] == pytest.approx(200 / np.e, abs=25)
    assert lost["x"] == 0


def test_a_fit_that_does_not_converge_is_an_error():
    flat = F.CountVariance(function=lambda mu, phi: mu + phi / (1 + phi) * 1e-3)
    with pytest.raises(od.ConvergenceError):
        od.fit("y ~ x", sample(False), flat)


def test_separation_in_a_hurdle_leaves_the_count_part_estimable():
    table = (
        sample(False).sort_values("x").assign(y=lambda t: (t["y"] + 1) * (t["x"] > t["x"].min()))
    )
    with pytest.warns(od.OverdispWarning, match="in the zero part"):
        fit = od.fit("y ~ x", table, hurdle="~ x")
    assert_allclose(fit.params, od.fit("y ~ x", table, hurdle="~ 1").params, rtol=1e-6)


def test_mass_points_are_neither_duplicated_nor_left_at_a_local_maximum():
    fits = [
        od.fit(
            "survived ~ C(location) + C(weeks)",
            od.load("trout_eggs"),
            family,
            link="loglog",
            trials="eggs",
        )
        for family in ("binomial-npml", F.BinomialNPML(points=2))
    ]
    assert fits[0].aic == pytest.approx(fits[1].aic)
    assert od.mixing_distribution(fits[1]).gradient.max() < 1e-4


@pytest.mark.parametrize("cov", ["HC0", "HC1", "stata"])
def test_a_saturated_fit_has_no_sandwich(cov):
    with pytest.warns(od.OverdispWarning, match="no sandwich"):
        fit = od.fit("y ~ g", {"y": [3, 6], "g": ["a", "b"]}, cov=cov)
    assert np.exp(fit.params).tolist() == pytest.approx([3, 2])
    assert fit.bse.isna().all()
    assert "no sandwich" in str(fit.summary())
