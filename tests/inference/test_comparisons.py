"""Tests between models, profiles and sandwiches. Quoted values are R's unless derived in place."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TESTS, mixed, near, public
from scipy import stats

import overdisp_core as od
from overdisp_core.models.jets import constants
from overdisp_core.models.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
SANDWICHES = json.loads((TESTS / "peers/formulas.json").read_text())["sandwiches"]

# ---- Nesting


def test_each_model_keeps_its_own_exposure():
    d = mixed()
    small, large = od.fit("y ~ x", d, exposure="t"), od.fit("y ~ x + log(t)", d)
    assert od.anova(small, large).table["statistic"].item() == near(0.343796)
    assert od.lr_test(large, small).statistic == near(0.343796)


def test_each_model_keeps_its_own_zero_part():
    small, large = (od.fit(f"y0 ~ {v}", mixed(), "nb2", zero=f"~ {v}") for v in ("x", "x + g"))
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (4, near(4.49817))  # pscl


def test_each_model_keeps_its_own_dispersion_part():
    d = mixed()
    small, large = od.fit("y ~ 1", d, "nb2"), od.fit("y ~ x", d, "nb2", dispersion="~ x")
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (2, near(2 * (large.llf - small.llf)))
    with pytest.raises(od.InputError, match="differ in their dispersion"):
        od.anova(small, large, dispersion="fixed")


LOGNORMAL = {"family": "poisson-lognormal"}


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"exposure": "t"}, {}),
        ({}, {"offset": "lt"}),
        ({"link": "sqrt"}, {}),
        ({**LOGNORMAL, "group": "k"}, {**LOGNORMAL, "group": "id"}),
        (LOGNORMAL, {**LOGNORMAL, "group": "id"}),
        ({"zero": "~ age"}, {"zero": "~ x"}),
        ({"zero": "~ 1"}, {"hurdle": "~ 1"}),
        ({"family": "nb2", "dispersion": "~ age"}, {"family": "nb2", "dispersion": "~ x"}),
        ({"family": "nb2", "dispersion": 0.2}, {"family": "nb2", "dispersion": 0.5}),
        ({}, {"family": "nb2", "dispersion": 0.5}),
        ({"family": "nb1"}, {"family": "nb2"}),
    ],
)
@pytest.mark.parametrize("test", [od.anova, od.lr_test])
def test_models_that_are_not_nested_are_refused(small, large, test):
    fits = od.fit("y0 ~ x", mixed(), **small), od.fit("y0 ~ x + z", mixed(), **large)
    with pytest.raises(od.InputError, match=r"not nested|one family"):
        test(*fits)


def test_an_infinite_coefficient_counts():
    fit = od.fit("y ~ g", {"g": list("aaaaabbbbb"), "y": [4, 6, 5, 7, 3, 0, 0, 0, 0, 0]})
    test = od.lr_test(fit, "intercept")
    assert (test.df, test.pvalue) == (1, near(3.9315e-09))
    assert [fit.aic, fit.bic] == near([23.2515396, 23.8567098], 1e-7)


def test_a_profile_with_aliasing_and_separation_together():
    d = mixed().assign(x2=lambda d: 2 * d["x"], y=lambda d: d["y"] * (d["g"] != "c"))
    a, b = (od.profile(od.fit(f, d), "x").conf_int() for f in ("y ~ x + x2 + g", "y ~ x + g"))
    assert_allclose(a, b, rtol=1e-5)


def test_groups_are_respected():
    fit = od.fit("count ~ spp + mined", public("sal"), "poisson-lognormal", group="site")
    assert list(od.anova(fit).table["statistic"]) == near([264.89, 31.67], 2e-4)  # lme4's drop1
    with pytest.raises(od.InputError, match="cannot allow for groups"):
        od.anova(fit, dispersion="weights")


# ---- Clusters


@pytest.mark.parametrize("cov", ["HC0", "HC1"])
def test_every_sandwich_has_its_clustered_form(cov):
    options = {"data": mixed(), "cluster": "id", "cov": cov}
    counts = od.fit("y ~ x + half + g", exposure="t", **options)
    assert_allclose(counts.bse, SANDWICHES["poisson"][cov], rtol=1e-6)
    proportions = od.fit("s ~ x + half + g", trials="m", **options)
    assert_allclose(proportions.bse, SANDWICHES["binomial"][cov], rtol=1e-6)


def test_clustered_hc3_is_the_jackknife_of_one_newton_step():
    """vcovCL agrees only where the rows of a cluster have equal working weights."""
    d = mixed()
    between = od.fit("y ~ half", d, cluster="id", cov="HC3")
    assert_allclose(between.bse, SANDWICHES["between"]["HC3"], rtol=1e-6)
    fit = od.fit("y ~ x + half", d, exposure="t", cluster="id", cov="HC3")
    X, mu, moves = d.assign(one=1)[["one", "x", "half"]].to_numpy(), fit.fittedvalues.to_numpy(), []
    for rest in (d["id"] != g for g in d["id"].unique()):
        score = X[rest].T @ (d["y"] - mu)[rest]
        moves.append(np.linalg.solve((X[rest].T * mu[rest]) @ X[rest], score))
    assert_allclose(fit.bse, np.linalg.norm(moves, axis=0), rtol=1e-6)


def test_tests_and_profiles_respect_clusters():
    epil = public("epil")
    large, small = (
        od.fit(f"y ~ lbase * trt + V4{more}", epil, cluster="subject") for more in (" + lage", "")
    )
    p = stats.chi2.sf(10.4113862, 1)  # sandwich::vcovCL
    for other in (small, od.fit(small.formula, epil)):
        assert od.lr_test(large, other).pvalue == near(p)
        assert od.anova(other, large).table["p"].item() == near(p)
    assert od.anova(large).table.loc["lage", "p"] == near(p)
    assert od.profile(large, "lage").conf_int() == near((0.348446, 1.426744), 2e-3)


@pytest.mark.parametrize(
    "result",
    [
        od.score_test,
        od.goodness_of_fit,
        od.qaic,
        lambda fit: od.envelope(fit, 9, 1),
        lambda fit: od.convexity(fit, 9, 1),
        lambda fit: od.bootstrap(fit, 9, 1, kind="parametric"),
        lambda fit: od.jackknife(fit, kind="rows"),
        lambda _: od.lr_test(od.fit("y ~ x", mixed(), "nb2", cluster="id")),
        lambda _: od.fit("y ~ x", mixed(), cluster="id", cov="expected"),
        lambda _: od.fit("y ~ x", mixed(), cluster="id", cov="nb2"),
        lambda _: od.fit("y ~ x", mixed(), "quasipoisson", cluster="id"),
    ],
)
def test_whatever_ignores_the_clusters_says_so(result):
    text = " ".join(str(result(od.fit("y ~ x", mixed(), cluster="id"))).split())
    assert "does not allow for the clusters" in text


def test_a_coefficient_for_each_cluster_has_no_sandwich():
    with pytest.warns(od.OverdispWarning, match="no sandwich"):
        assert od.fit("y ~ g", mixed(), cluster="g").bse.isna().all()


def test_hc1_with_fewer_groups_than_coefficients():
    with pytest.warns(od.OverdispWarning, match="no sandwich"):
        fit = od.fit("y ~ x + z + k + t", mixed(), "poisson-lognormal", group="g", cov="HC1")
    assert fit.bse.isna().all()


def test_fit_many_counts_only_the_clusters_that_have_data():
    d = mixed().assign(y2=lambda d: d["y"].where(d["id"] >= 30))
    many = od.fit_many("~ .", d[["x", "id", "y", "y2"]], ["y", "y2"], cluster="id")
    assert list(many.params) == ["Intercept", "x"]
    assert_allclose(many.bse.loc["y2"], od.fit("y2 ~ x", d, cluster="id").bse)


@pytest.mark.parametrize("options", [{"cluster": "id"}, {**LOGNORMAL, "group": "id"}])
def test_one_empty_response_does_not_spoil_the_others(options):
    d = mixed().assign(none=0, gaps=np.nan)
    many = od.fit_many("~ x", d, ["y", "none", "gaps"], **options)
    assert_allclose(many.bse.loc["y"], od.fit("y ~ x", d, **options).bse, rtol=1e-6)
    assert many.params[1:].isna().all(axis=None)


def test_fits_with_different_clusters_are_refused():
    small, large = od.fit("y ~ 1", mixed(), cluster="id"), od.fit("y ~ x", mixed(), cluster="age")
    with pytest.raises(od.InputError, match="different clusters"):
        od.lr_test(small, large)


def test_a_prediction_interval_cannot_use_a_sandwich():
    with pytest.warns(od.OverdispWarning, match="poisson variance"):
        od.fit("y ~ x", mixed(), cluster="id").predict(interval="prediction")


# ---- Levels


def null_sample(seed):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=200), "u": rng.normal(size=200)})
    return d.assign(y=rng.negative_binomial(1, 1 / (1 + np.exp(1 + 0.5 * d["x"]))))


def test_anova_under_pseudo_likelihood_holds_its_level():
    fits = (od.fit("y ~ x + u", null_sample(seed), "nb2", "pl") for seed in range(100))
    rejected = sum(od.anova(fit).table.loc["u", "p"] < 0.05 for fit in fits)
    assert rejected <= stats.binom.ppf(0.9995, 100, 0.05)


@pytest.mark.slow
def test_the_test_between_dispersion_models_holds_its_level():
    def p(d):
        fits = (od.fit("y ~ x", d, "nb2", "pl", dispersion=f) for f in ("~ 1", "~ u"))
        return od.anova(*fits).table["p"].item()

    rejected = sum(p(null_sample(seed)) < 0.05 for seed in range(100))
    assert rejected <= stats.binom.ppf(0.9995, 100, 0.05)


@pytest.mark.parametrize("method", ["pl", "eql"])
def test_dispersion_models_are_compared_by_the_methods_own_criterion(method):
    """Hinde and Demétrio's section 4.1.2."""
    seeds, formula = od.load("orobanche"), "germinated ~ species * extract"
    small, large = (
        od.fit(formula, seeds, "betabinomial", method, trials="seeds", dispersion=f)
        for f in ("~ 1", "~ species * extract")
    )
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (3, near(2 * (large.quasi_llf - small.quasi_llf)))
    assert row["p"] == near(stats.chi2.sf(row["adjusted"], 3))


def test_a_profile_is_least_at_the_estimate():
    litters = od.load("teratology")
    fit = od.fit("dead ~ hemoglobin", litters, "logistic-normal", "moments", trials="fetuses")
    assert od.profile(fit, "hemoglobin").table["statistic"].min() > -1e-6


def test_the_cumulants_behind_the_kurtosis_factor():
    m, pi, rho = np.array([2.0, 7, 40]), 0.3, 0.2
    eta = constants({"mean": np.log([pi / (1 - pi)]), "dispersion": np.log([rho / (1 - rho)])})
    k = 1 / rho - 1
    V, skew, kurtosis = stats.betabinom.stats(m, k * pi, k * (1 - pi), moments="vsk")
    assert_allclose(FAMILIES["betabinomial"].cumulants(m, eta), [skew * V**1.5, kurtosis * V**2])


def test_mass_points_say_that_their_errors_are_too_small():
    fit = od.fit("Days ~ Eth + Sex", public("quine"), od.families.PoissonNPML(points=3))
    for result in (fit, od.ratios(fit), od.wald_test(fit), od.margins(fit), od.compare(fit)):
        assert "od.bootstrap" in str(result)
