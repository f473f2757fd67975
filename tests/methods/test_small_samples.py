"""small_sample=True. peers/make_effects.R has the side of glmmTMB and clubSandwich."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import TESTS, F, mixed, near
from scipy import stats

import overdisp_core as od
from overdisp_core.solver.profiled import Profiled

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
R = json.loads((TESTS / "peers/effects.json").read_text())
FEW = mixed()[:24]
CLUSTERED = mixed().query("id < 9 and (id % 3 > 0 or b)")


def small(formula, table=FEW, family=None, **options):
    return od.fit(formula, table, family, small_sample=True, **options)


@pytest.mark.parametrize(
    ("name", "options", "sign"),
    [
        ("nb2", {"family": "nb2"}, -1),
        ("nb1", {"family": "nb1"}, 1),
        ("betabinomial", {"family": "betabinomial", "trials": "m"}, -1),
        ("regression", {"family": "nb2", "dispersion": "~ half"}, -1),
    ],
)
def test_the_adjusted_likelihood_is_glmmtmbs_reml(name, options, sign):
    fit = small(f"{'s' if 'trials' in options else 'y'} ~ x + g", **options)
    peer, table = R["restricted"][name], fit.tidy("dispersion")
    assert np.abs((sign * table["estimate"] - peer["dispersion"]) / table["se"]).max() < 1e-3
    assert np.abs((fit.params - peer["mean"]) / fit.bse).max() < 1e-3


@pytest.mark.parametrize(("name", "response"), [("poisson", "y"), ("binomial", "cbind(s, m - s)")])
def test_the_clustered_form_is_clubsandwichs(name, response):
    fit, peer = small(f"{response} ~ x + half + g", CLUSTERED, cluster="id"), R["sandwiches"][name]
    for column in ("se", "df", "p"):
        assert_allclose(fit.tidy()[column], peer[column], rtol=1e-5)
    test = od.wald_test(fit, "g")
    assert [test.statistic, test.pvalue] == near(peer["joint"], 1e-5)
    assert od.anova(fit).table.loc["g", "p"] == near(peer["joint"][1], 1e-5)


def test_huge_lognormal_counts_give_the_t_test_of_their_logarithms():
    logs = np.random.default_rng(1).normal(13, 0.5, 9)
    d = pd.DataFrame({"y": np.exp(logs).round(), "b": np.arange(9) < 4})
    fit, test = small("y ~ b", d, "poisson-lognormal"), stats.ttest_ind(logs[:4], logs[4:])
    assert list(fit.tidy().loc["b", ["statistic", "df", "p"]]) == near([test[0], 7, test[1]])
    grouped = small("y ~ b", d.loc[d.index.repeat(3)].reset_index(), fit.family, group="index")
    assert_allclose(grouped.tidy(), fit.tidy(), rtol=1e-4)
    welch = stats.ttest_ind(logs[:4], logs[4:], equal_var=False)
    apart = small("y ~ b", d, fit.family, dispersion="~ b").tidy().loc["b"]
    assert [apart["df"], apart["p"]] == near([welch.df, welch.pvalue])


def test_a_constant_factor_had_the_adjustment_already():
    plain, fit = od.fit("y ~ x + g", FEW, "quasipoisson"), small("y ~ x + g", FEW, "quasipoisson")
    assert_allclose(fit.conf_int(), plain.conf_int())
    assert_allclose(fit.tidy()["df"], 20)


CASES = {
    "nb2": (FEW, {"family": "nb2"}),
    "pl": (FEW, {"family": "nb2", "method": "pl"}),
    "truncated": (FEW.query("y > 0"), {"family": "nb2", "truncated": True}),
    "zero": (mixed()[:40].eval("y = y0"), {"family": "nb2", "zero": "~ 1"}),
    "cluster": (CLUSTERED, {"family": "nb2", "cluster": "id"}),
    "rows": (FEW, {"cov": "HC0"}),
    "group": (CLUSTERED, {"family": "poisson-lognormal", "group": "id"}),
}


@pytest.mark.parametrize("name", CASES)
def test_everything_derived_from_the_fit_follows_it(name):
    table, options = CASES[name]
    fit = small("y ~ half + x", table, **options)
    row = fit.tidy().loc["half"]
    ends = row["estimate"] + stats.t.ppf([0.025, 0.975], row["df"]) * row["se"]
    assert row["df"] < 40
    assert "Small sample:" in str(fit)
    assert "small_sample=True" not in str(fit)
    assert "small_sample=True" in str(od.fit("y ~ half + x", table[:28], **options))
    assert_allclose(fit.conf_int().loc["half"], ends)
    assert_allclose(od.ratios(fit).table.loc["half", ["lower", "upper"]], np.exp(ends))
    assert_allclose(od.derived(fit, lambda b: b["half"]).table[["lower", "upper"]], [ends])
    assert_allclose(od.profile(fit, "half", [0]).conf_int(), ends, atol=0.15 * np.ptp(ends))
    without = small("y ~ x", table, **options)
    tests = [od.wald_test(fit, "half").pvalue, od.anova(fit).table.loc["half", "p"]]
    tests += [od.anova(without, fit).table["p"].item()]
    tests += [od.lr_test(without, fit).pvalue] if fit.llf else []
    tests += [od.means(fit, "half", kind="mean" if name not in ("zero", "truncated") else "count")]
    tests[-1] = tests[-1].contrasts().table["p"].item()
    assert tests == near([row["p"]] * len(tests))
    link = fit.predict({"half": [0], "x": [0]}, kind="link", interval="confidence")
    assert_allclose(link[["lower", "upper"]], fit.conf_int()[:1])
    effect = od.margins(fit).table.loc["half[1]"]
    assert (effect["upper"] - effect["effect"]) / effect["se"] > 2
    many = od.fit_many("~ half + x", table, ["y", "m"], small_sample=True, **options)
    assert_allclose(many.pvalues.loc["y"], fit.pvalues, rtol=1e-4)
    assert "no small-sample form" in str(od.bootstrap(fit, 5, seed=1))


def test_the_dispersions_profile_and_test_use_the_adjusted_likelihood():
    fit = small("y ~ x + g", FEW, "nb2")
    profile = od.profile(fit, values=[fit.dispersion * k for k in (0, 0.99, 1, 1.01)])
    zero, below, at, above = profile.table["statistic"]
    assert (below > 0, at, above > 0) == (True, 0, True)
    assert od.lr_test(fit).pvalue == near(stats.chi2.sf(zero, 1) / 2)


def test_the_adjustment_can_leave_a_boundary():
    d = {"y": [7, 12, 9, 15, 21, 14, 24, 17], "b": [0] * 4 + [1] * 4}
    assert od.fit("y ~ b", d, "nb2").dispersion == 0 < small("y ~ b", d, "nb2").dispersion
    assert small("y ~ b", d | {"y": [9, 10] * 4}, "nb2").flags == ("boundary",)


@pytest.mark.parametrize("family", ["nb2", "betabinomial"])
def test_two_groups_of_four_are_covered(family):
    rng, samples = np.random.default_rng(0), 2000
    d = pd.DataFrame({"b": np.arange(8) % 2, "m": 15})
    y = rng.negative_binomial(2.5, 0.2, (8, samples))
    if trials := "m" if family == "betabinomial" else None:
        y = rng.binomial(15, rng.beta(2, 3, y.shape))
    rejected = [
        (
            od.fit_many("~ b", d, y, family, trials=trials, small_sample=on).pvalues["b"] < 0.05
        ).mean()
        for on in (False, True)
    ]
    assert 0.035 < rejected[1] < 0.065 < 0.1 < rejected[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": F.PoissonNPML(points=2)}, "mass points"),
        ({"cluster": "id", "cov": "HC3"}, "Leave out cov="),
        ({"cov": "nb2"}, "Leave out cov="),
        ({"family": "nb2", "method": "pl", "correction": "df"}, "leave out correction="),
        ({"cov": "HC0", "weights": "w"}, "each row repeated"),
    ],
)
def test_what_it_cannot_adjust_is_refused(options, words):
    with pytest.raises(od.InputError, match=words):
        small("y ~ x", **options)


def test_a_fit_with_no_estimated_variance_says_that_nothing_changed():
    assert "nothing to adjust" in str(small("y ~ x"))
    assert "small_sample" not in str(od.fit("y ~ x", FEW)) + str(od.fit("y ~ x", mixed(), "nb2"))


def test_the_adjustment_settles_when_a_zero_part_is_barely_determined(monkeypatch):
    calls, evaluate = [], Profiled.__call__
    monkeypatch.setattr(Profiled, "__call__", lambda *a: calls.append(1) or evaluate(*a))
    model = "count ~ species + mined + (1 | site)", od.load("salamanders"), "nb2"
    od.fit(*model, zero="~ mined", small_sample=True)
    assert len(calls) < 20
