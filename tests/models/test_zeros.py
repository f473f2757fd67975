"""The zero part, hurdles and truncation. peers/make_effects.R has pscl's side."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TESTS, F, mixed, near, public
from scipy import special, stats

import overdisp_core as od
from overdisp_core.models.registry import FAMILIES
from overdisp_core.result.fit import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
R = json.loads((TESTS / "peers/effects.json").read_text())["zeros"]
WITH_A_DISTRIBUTION = {k: {"family": f} for k, f in FAMILIES.items() if f.has_density} | {
    "poisson-npml": {"family": F.PoissonNPML(points=2)},
    "binomial-npml": {"family": F.BinomialNPML(points=2)},
    "negative ρ": {"family": F.BetaBinomial(negative=True)},
    "identity": {"family": FAMILIES["nb2"], "link": "identity"},
}


def inflated(kind="zero"):
    return od.fit("y0 ~ x + g + b", mixed(), "nb2", **{kind: "~ z + g"})


@pytest.mark.parametrize("kind", R)
def test_predictions_and_tests_are_those_of_pscl(kind):
    fit, rows, peer = inflated(kind), mixed()[:3], R[kind]
    each = [fit.predict(rows, kind="probability", count=k) for k in range(5)]
    assert_allclose(np.transpose(each), peer["probability"], rtol=1e-5)
    assert_allclose(fit.predict(rows, kind="count"), peer["count"], rtol=1e-5)
    assert_allclose(fit.predict(rows, kind="zero"), peer.get("zero", each[0]), rtol=1e-5)
    assert od.wald_test(fit, "g", part="zero").statistic == near(peer["wald"], 1e-3)
    assert od.anova(fit, part="zero").table.loc["g", "statistic"] == near(peer["ratio"])


def test_a_hurdles_zero_part_is_a_logistic_regression():
    fit, alone = inflated("hurdle"), od.fit("I(y0 == 0) ~ z + g", mixed(), "binomial")
    assert_allclose(od.ratios(fit, part="zero").table, od.ratios(alone).table, rtol=1e-6)
    for name in ("Intercept", "z"):
        ours, theirs = od.profile(fit, name, part="zero"), od.profile(alone, name)
        assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-5)
    predicted = fit.predict(kind="zero", interval="confidence")
    assert_allclose(predicted, alone.predict(interval="confidence"), rtol=1e-6)
    assert_allclose(fit.predict(kind="probability", count=0, interval="confidence"), predicted)
    assert_allclose(od.means(fit, "g", kind="zero").table, od.means(alone, "g").table, rtol=1e-6)
    for resample in (lambda f: od.bootstrap(f, 20, seed=1), od.jackknife):
        assert_allclose(resample(fit).tidy("zero"), resample(alone).tidy(), rtol=1e-4, atol=1e-6)


def test_the_dispersion_model_is_tested_profiled_and_resampled():
    d = mixed()
    fit = od.fit("y ~ b * x", d, "nb2", dispersion="~ b")
    apart = [od.fit("y ~ x", d[d["b"] == k], "nb2") for k in (False, True)]
    ratio = od.ratios(fit, part="dispersion").table["ratio"].item()
    assert ratio == near(apart[1].dispersion / apart[0].dispersion)
    ends = od.profile(fit, "Intercept", part="dispersion").conf_int()
    assert_allclose(np.exp(ends), od.profile(apart[0]).conf_int(), rtol=1e-5)
    change = 2 * (fit.llf - od.fit("y ~ b * x", d, "nb2").llf)
    assert od.anova(fit, part="dispersion").table["statistic"].item() == near(change)
    assert od.profile(fit, "b", [0], part="dispersion").table["statistic"].item() == near(change)
    row = fit.tidy("dispersion").loc["b"]
    assert od.wald_test(fit, part="dispersion").pvalue == near(row["p"])
    assert od.bootstrap(fit, 200, seed=1).tidy("dispersion").loc["b", "se"] == near(row["se"], 0.3)


@pytest.mark.parametrize("method", ["pl", "eql"])
def test_a_profile_of_a_quasi_dispersion_model_agrees_with_its_test(method):
    fit = od.fit("y ~ x", mixed(), "nb2", method, dispersion="~ z")
    p = od.anova(fit, part="dispersion").table["p"].item()
    ends = od.profile(fit, "z", [0], part="dispersion").conf_int(p)
    assert min(np.abs(ends)) < 0.05 * np.ptp(ends)


def test_a_bootstrap_keeps_the_replicates_on_a_boundary():
    fit = od.fit("y ~ 1", {"y": [3, 5, 4, 8, 2, 9, 4, 1, 6, 7]}, "nb2")
    row = od.bootstrap(fit, 200, seed=1).tidy("dispersion").iloc[0]
    assert (row["lower"], np.isnan(row["se"]), np.isfinite(row["upper"])) == (-np.inf, True, True)


@pytest.mark.parametrize("name", WITH_A_DISTRIBUTION)
def test_zeros_go_with_every_distribution(name):
    options, d = WITH_A_DISTRIBUTION[name], mixed()[:120]
    if proportions := options["family"].proportions:
        d, options = d.assign(y0=d["s"] * (d["y0"] > 0)), options | {"trials": "m"}
    plain, extra, hurdle = (
        od.fit("y0 ~ x", d, **options, **zeros)
        for zeros in ({}, {"zero": "~ 1"}, {"hurdle": "~ z"})
    )
    cut = od.fit("y0 ~ x", d[d["y0"] > 0], truncated=True, **options)
    assert extra.llf > plain.llf - 1e-6
    assert hurdle.aic == near(cut.aic + od.fit("I(y0 == 0) ~ z", d, "binomial").aic, 1e-8)
    assert_allclose(hurdle.bse, cut.bse, rtol=1e-4)
    counts = np.arange(40 if proportions else 3000)
    for fit in (plain, extra, hurdle, cut):
        rows = d.iloc[[0] * len(counts)].reset_index()
        p = fit.predict(rows, kind="probability", count=counts)
        assert p.sum() == near(1, 1e-3)
        assert p @ counts == near(fit.predict(d[:1], interval="prediction")["mean"].item(), 2e-2)
    own = extra.predict(kind="probability", count=d["y0"])
    assert np.log(own).sum() == near(extra.llf, 1e-8)
    assert cut.simulate(20, seed=1).min(axis=None) >= 1


@pytest.mark.parametrize(("family", "aic"), [("nb2", 9514.79162), ("poisson", 13867.446801)])
def test_lengths_of_stay(family, aic):
    fit = od.fit("los ~ hmo + white + factor(type)", public("medpar"), family, truncated=True)
    assert (fit.aic, fit.flags) == (near(aic, 1e-9), ())  # glmmTMB
    if family == "nb2":
        assert (fit.params["hmo"], fit.bse["hmo"]) == near((-0.0726665, 0.0589297))
        assert od.lr_test(fit).statistic == near(2 * (6928.7234006 - 4751.3958096))


def test_an_interval_for_a_probability():
    """With one mean, P(Y = 0) is exp(-μ), and μ has variance μ/n."""
    y = np.array([0, 2, 1, 3, 0, 1, 4, 1])
    row = od.fit("y ~ 1", {"y": y}).predict(kind="probability", count=0, interval="confidence")
    p = np.exp(-y.mean())
    se = p * np.sqrt(y.mean() / len(y))
    ends = special.expit(special.logit(p) + stats.norm.ppf([0.025, 0.975]) * se / (p * (1 - p)))
    assert_allclose(row.iloc[0], [p, se, *ends], rtol=1e-6)


def positive():
    return mixed().query("y > 0")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.predict(kind="zero"), "no zero part"),
        (lambda fit: fit.predict(kind="count"), "no zero part"),
        (lambda fit: fit.tidy("zero"), "no zero part"),
        (lambda fit: od.wald_test(fit, part="zero"), "no zero part"),
        (lambda fit: od.anova(fit, part="zero"), "no zero part"),
        (lambda fit: od.ratios(fit, part="zero"), "no zero part"),
        (lambda fit: od.profile(fit, "x", part="zero"), "no zero part"),
        (lambda fit: od.bootstrap(fit, 5).conf_int(part="zero"), "no zero part"),
        (lambda fit: od.ratios(fit, part="dispersion"), "no terms"),
        (lambda fit: od.anova(fit, fit, part="dispersion"), "one fit"),
        (lambda fit: fit.predict(kind="probability"), "go together"),
        (lambda fit: fit.predict(count=1), "go together"),
        (lambda fit: fit.predict(kind="probability", count=1.5), "not a whole number"),
        (lambda fit: fit.predict(kind="probability", count=-1), "negative"),
        (
            lambda _: od.fit("y ~ x", mixed(), "quasipoisson").predict(kind="probability", count=1),
            "no distribution",
        ),
        (lambda _: od.fit("y0 ~ x", mixed(), truncated=True), "is zero in rows"),
        (lambda _: od.fit_many("~ x", mixed(), ["m", "y0"], truncated=True), "'y0' is zero"),
        (lambda _: od.fit("y ~ x", positive(), truncated="yes"), "True or False"),
        (lambda _: od.fit("y ~ x", positive(), truncated=True, zero="~ 1"), "not both"),
        (lambda _: od.fit("y ~ x", positive(), "quasipoisson", truncated=True), "a distribution"),
        (lambda _: od.score_test(od.fit("y ~ x", positive(), truncated=True)), "truncation"),
    ],
)
def test_a_senseless_request_says_why(call, words):
    with pytest.raises(od.InputError, match=words):
        call(od.fit("y ~ x", mixed(), "nb2"))


def test_each_part_is_predicted_from_its_own_covariates():
    d = mixed()
    fit = od.fit("y0 ~ x", d, "nb2", hurdle="~ z", exposure="t")
    for kind, columns in (("zero", ["z"]), ("count", ["x", "t"])):
        own = fit.predict(d[columns][:4], kind=kind, interval="confidence")
        assert_allclose(own, fit.predict(kind=kind, interval="confidence")[:4])


def test_the_means_of_a_part_are_averages_of_its_predictions():
    fit, d = inflated(), mixed()
    rows = pd.DataFrame({"g": list("abc"), "x": d["x"].mean(), "z": d["z"].mean()})
    for kind in ("mean", "count", "zero"):
        each = [fit.predict(rows.assign(b=b), kind=kind).mean() for b in (False, True)]
        assert_allclose(od.means(fit, "b", kind=kind).table["mean"], each)


def test_a_drifting_count_part_is_known_only_in_the_fitted_rows():
    d = {"x": [1] * 6 + [2] * 3 + [3] * 2, "y": [2, 3, 1, 4, 2, 1, 1, 1, 1, 1, 1]}
    fit = od.fit("y ~ x", d, truncated=True)
    assert_allclose(fit.predict({"x": [1, 1.1, 2, 3]}), [13 / 6, np.nan, 1, 1], rtol=1e-6)
    with pytest.warns(od.OverdispWarning, match="no average effect"):
        assert od.margins(fit).table["effect"].isna().all()


def test_a_larger_model_that_fits_worse_is_called_a_local_maximum():
    d = od.load("biochemists")
    small, large = (od.fit("articles ~ sex", d, "nb2", hurdle=z) for z in ("~ 1", "~ sex"))
    stuck = od.Fit(replace(fitted_of(large), value=small.llf - 1))
    for test in (od.lr_test, od.anova):
        assert "only a local maximum" in " ".join(str(test(small, stuck)).split())
        assert "local" not in str(test(small, large))
