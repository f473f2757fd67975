"""Every function of a fit, over seeded random combinations of the options and of awkward data.

To search further than CI does, set OVERDISP_COMBINATIONS to a larger number of seeds.
"""

import os
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import special

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")

COUNTS = ["poisson", "quasipoisson", "nb2", "nb1", "poisson-lognormal", "genpoisson"]
PROPORTIONS = ["binomial", "quasibinomial", "betabinomial", "logistic-normal"]
FAMILIES = COUNTS + PROPORTIONS
MIXTURES = ("poisson-lognormal", "logistic-normal")


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame
    terms: str
    options: dict

    def refit(self, terms=None, table=None, **changes):
        table = self.table if table is None else table
        return od.fit(f"y ~ {terms or self.terms}", table, **self.options | changes)

    @cached_property
    def fit(self):
        return self.refit()

    @property
    def rows(self):
        return self.table.loc[self.fit.fittedvalues.index]

    @property
    def plain_likelihood(self):
        return self.fit.llf is not None and "small_sample" not in self.options

    def average(self, **values):
        predicted = self.fit.predict(self.rows.assign(**values))
        w = self.rows["w"] if "weights" in self.options else None
        return np.average(predicted, weights=w)


def draw_options(rng, family):
    def sometimes(chance=0.35):
        return rng.random() < chance

    options = {"family": family}
    if family in PROPORTIONS:
        options |= {"trials": "m", "link": str(rng.choice(["logit", "probit", "cloglog"]))}
    elif family not in MIXTURES and sometimes(0.3):
        options["link"] = str(rng.choice(["identity", "sqrt"]))
    bounded = options.get("link") in ("identity", "sqrt")
    if family in MIXTURES and sometimes(0.6):
        options["group"] = "id"
    else:
        if family in ("nb2", "betabinomial") and sometimes():
            options["method"] = str(rng.choice(["moments", "pl", "eql", "quadratic"]))
        elif not (bounded or family.startswith("quasi") or family in MIXTURES) and sometimes(0.5):
            options[str(rng.choice(["zero", "hurdle"]))] = str(rng.choice(["~ 1", "~ u"]))
        likelihood = not (bounded or family.startswith("quasi") or "method" in options)
        if likelihood and family not in MIXTURES and sometimes(0.3):
            options["group"] = "id"
        elif sometimes():
            options |= {"cluster": "id", "cov": str(rng.choice(["cluster", "HC1", "HC3"]))}
    if sometimes():
        options["weights"] = "w"
    if not bounded and sometimes(0.6):
        options["offset"] = "o"
    if "hurdle" in options and sometimes():
        del options["hurdle"]
        options["truncated"] = True
    if options.get("cov", "cluster") == "cluster" and sometimes(0.3):
        options["small_sample"] = True
    return options


def draw_case(seed):
    rng, n = np.random.default_rng(seed), 120
    options = draw_options(rng, FAMILIES[seed % len(FAMILIES)])
    d = pd.DataFrame(
        {
            "x": rng.uniform(-1, 1, n),
            "u": rng.normal(size=n),
            "k": rng.integers(0, 9, n),
            "g": rng.choice(list("abc"), n),
            "o": rng.uniform(-0.5, 0.5, n),
            "m": rng.integers(6, 15, n),
            "w": rng.integers(1, 4, n),
            "id": np.arange(n) // 5,
        },
        rng.permutation(n) + 1000,
    )
    eta = 0.4 * d["x"] + 0.3 * (d["g"] == "b") + d["o"] * ("offset" in options)
    eta += rng.normal(0, 0.45, n) + rng.normal(0, 0.4, n)[d["id"]]
    bounded = options.get("link") in ("identity", "sqrt")
    if "trials" in options:
        d["y"] = rng.binomial(d["m"], special.expit(eta))
    else:
        d["y"] = rng.poisson(np.exp(eta + (5 if bounded else 1.8)))  # means on both sides of 100
    zeros = "zero" in options or "hurdle" in options
    d["y"] *= rng.random(n) > 0.3 * zeros
    if zeros := zeros or "truncated" in options:
        d = d[d["y"] >= ("truncated" in options)].copy()
        n = len(d)
    terms = "x + k + g"
    if rng.random() < 0.3:  # gaps
        d["x"] = d["x"].mask(rng.random(n) < 0.05)
        d["y"] = d["y"].mask(rng.random(n) < 0.05)
    if rng.random() < 0.3:  # aliasing
        terms += " + I(2 * k)"
    if rng.random() < 0.3 and not (bounded or zeros):  # separation
        d["y"] *= d["g"] != "c"
    return Case(d, terms, options)


@pytest.fixture(scope="module", params=range(int(os.environ.get("OVERDISP_COMBINATIONS", 30))))
def case(request):
    return draw_case(request.param)


def results(fit, scale=1.0):
    """What people do next with x, which has been multiplied by ``scale``."""
    predicted = fit.predict(interval="confidence")
    return np.hstack(
        [
            fit.tidy().loc["x", ["estimate", "se", "lower"]] * scale,
            od.margins(fit, "x").table.loc["x", ["effect", "se"]] * scale,
            od.margins(fit, "g").table["effect"],
            od.anova(fit).table.loc["x", ["df", "statistic", "p"]],
            od.wald_test(fit, "x").pvalue,
            np.sort(predicted["mean"]),
            od.means(fit, "g").table["upper"],
            np.sort(predicted["upper"]),
            fit.pearson_chi2,
            fit.aic or 0,
        ]
    )


def assert_same(a, b):
    assert_allclose(a, b, rtol=2e-4, atol=1e-7)


@pytest.mark.slow
def test_equivalent_tables_agree(case):
    d, expected = case.table, results(case.fit)
    assert np.isfinite(expected[:5]).all()
    retyped = d.assign(k=d["k"].astype(float), y=d["y"].astype("Int64"), g=pd.Categorical(d["g"]))
    assert_same(results(case.refit(table=retyped.sample(frac=1, random_state=0))), expected)
    assert_same(results(case.refit(table=pl.from_pandas(d))), expected)
    moved = d.assign(x=(d["x"] + 2000) * 1e4)
    assert_same(results(case.refit(table=moved), 1e4), expected)


@pytest.mark.slow
def test_equivalent_spellings_agree(case):
    others = []
    if "offset" in case.options:
        others.append(case.refit(f"{case.terms} + offset(o)", offset=None))
        others.append(case.refit(offset=case.table["o"].to_numpy()))
        if "trials" not in case.options:
            others.append(case.refit(offset=None, exposure=np.exp(case.table["o"])))
    if "weights" in case.options:
        repeated = case.table.loc[case.table.index.repeat(case.table["w"])]
        other = case.refit(table=repeated, weights=None)
        assert_same(results(other)[:11], results(case.fit)[:11])
    for other in [*others, case.refit(case.terms.replace("k + g", "I(k + 0.5) + g"))]:
        assert_same(results(other), results(case.fit))


def test_any_subset_of_rows_is_predicted_as_fitted(case):
    fit, rows = case.fit, case.rows
    whole = fit.predict(interval="confidence")
    for some in (rows[:1], rows[::-7], rows[rows["g"] == "c"], rows.iloc[[3, 3, 1]]):
        assert_allclose(fit.predict(some), fit.fittedvalues[some.index], rtol=1e-8)
        assert_allclose(fit.predict(some, kind="variance"), fit.variance[some.index], rtol=1e-8)
        assert_allclose(fit.predict(some, interval="confidence"), whole.loc[some.index], rtol=1e-7)


def test_margins_are_differences_of_predictions(case):
    effects, x = od.margins(case.fit).table["effect"], case.rows["x"]
    assert_same(effects["x"], (case.average(x=x + 1e-4) - case.average(x=x - 1e-4)) / 2e-4)
    for level in "bc":
        assert_same(effects[f"g[{level}]"], case.average(g=level) - case.average(g="a"))


def test_means_and_effects_at_set_values_are_predictions(case):
    fit, at = case.fit, {"x": 0.25, "k": 3}
    at |= {"o": 0.1} if "offset" in case.options else {}
    at |= {"u": -1} if "~ u" in case.options.values() else {}
    trials = np.average(
        case.rows["m"], weights=case.rows["w"] if "weights" in case.options else None
    )
    rows = pd.DataFrame({"g": list("abc"), "m": np.rint(trials), **at})
    averaged = "trials" in case.options and ("-normal" in fit.family or "group" in case.options)
    found, predicted = od.means(fit, "g", at=at), fit.predict(rows, interval="confidence")
    assert_same(found.table, predicted)
    if case.options.keys().isdisjoint({"zero", "hurdle", "truncated"}) and not averaged:
        assert_same(found.contrasts("none").table["p"].iloc[0], fit.pvalues["g[T.b]"])
    effect = od.margins(fit, "g", at={"x": 0.25}).table.loc["g[b]", "effect"]
    assert_same(effect, case.average(x=0.25, g="b") - case.average(x=0.25, g="a"))
    doubled = od.derived(fit, lambda b: 2 * b["x"]).table.iloc[0]
    assert_same(doubled[["se", "upper"]], 2 * fit.tidy().loc["x", ["se", "upper"]])


def test_probabilities_give_the_likelihood(case):
    fit, rows = case.fit, case.rows
    if case.options["family"].startswith("quasi"):
        with pytest.raises(od.InputError, match="no distribution"):
            fit.predict(kind="probability", count=0)
        return
    p = fit.predict(rows, kind="probability", count="y")
    assert ((p > 0) & (p <= 1)).all()
    if fit.llf is not None and "group" not in case.options:
        assert_same((np.log(p) * (rows["w"] if "weights" in case.options else 1)).sum(), fit.llf)
    if "zero" in case.options:
        parts = (1 - fit.predict(kind="zero")) * fit.predict(kind="count")
        assert_same(parts, fit.fittedvalues)


def test_tests_agree_with_separate_fits(case):
    fit, small = case.fit, case.refit(case.terms.replace("x + ", ""), case.rows)
    by_term, between = od.anova(fit).table.loc["x"], od.anova(small, fit).table.iloc[0]
    assert_same(by_term.dropna(), between.dropna())
    assert by_term["df"] == 1
    if "cluster" in case.options or "df" in fit.tidy():
        assert_same(by_term["p"], fit.pvalues["x"])
    if case.plain_likelihood:
        change = 2 * (fit.llf - small.llf)
        assert_same(od.anova(small, fit, dispersion="refit").table["statistic"], change)
        test = od.lr_test(small, fit)
        assert_same(test.statistic, change)
        p = fit.pvalues["x"] if "cluster" in case.options else special.chdtrc(1, change)
        assert_same(test.pvalue, p)


def test_a_profile_agrees_with_separate_fits(case):
    fit = case.fit
    value = fit.params["x"] + fit.bse["x"]
    profile = od.profile(fit, "x", [value])
    if case.plain_likelihood:
        held = case.refit(case.terms.replace("x + ", f"offset({float(value)!r} * x) + "))
        assert_same(profile.table["statistic"], 2 * (fit.llf - held.llf))
    # With so many rows, a profile interval is near to Wald's.
    assert_allclose(profile.conf_int(), fit.conf_int().loc["x"], atol=0.6 * fit.bse["x"])


def test_fit_many_agrees_with_fit(case):
    d = case.table.assign(y2=lambda d: d["y"].mask(d["id"] < 3))
    many = od.fit_many(f"~ {case.terms}", d, ["y", "y2"], **case.options)
    for name in ("y", "y2"):
        single = replace(case, table=d.assign(y=d[name])).fit
        assert_same(many.params.loc[name], single.params)
        assert_same(many.bse.loc[name], single.bse)
        assert_same(many.pvalues.loc[name], single.pvalues)


@pytest.mark.slow
def test_the_other_functions_answer(case):
    fit = case.fit
    assert np.isfinite(fit.simulate(2, seed=1)).all(axis=None)
    assert od.envelope(fit, 5, seed=1).failed == 0
    assert 0.1 < od.bootstrap(fit, 8, seed=1).bse["x"] / fit.bse["x"] < 5
    frequencies = od.rootogram(fit).table
    assert frequencies["observed"].sum() == fit.nobs >= frequencies["expected"].sum() - 1e-6
    new = fit.predict(case.rows[case.rows["g"] != "c"][:4], interval="prediction")
    assert ((new["lower"] <= new["mean"]) & (new["mean"] <= new["upper"])).all()
    assert od.goodness_of_fit(fit).table.loc["Pearson X²", "statistic"] == fit.pearson_chi2
    if "group" in case.options and case.options["family"] not in MIXTURES:
        with pytest.raises(od.InputError, match="cannot allow for a random intercept"):
            od.score_test(fit)
    elif "truncated" not in case.options:
        assert od.score_test(fit).statistic > 0
    assert od.mean_variance(fit).table["n"].sum() <= fit.nobs
    assert_same(od.compare(fit).table.loc["x"], fit.params["x"])
    assert "Family" in fit.summary()._repr_html_()
