"""Random intercepts on any family: against glmmTMB and lme4, and against direct integration."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import TESTS, F, assert_same_fit, mixed, near, public
from scipy import special, stats

import overdisp_core as od
from overdisp_core.models.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
R = json.loads((TESTS / "analyses/mixed_models.json").read_text())
OWLS = "SiblingNegotiation ~ (FoodTreatment + ArrivalTime) * SexParent + (1 | Nest)"
SPECIES, HERDS = (
    "count ~ spp + mined + (1 | site)",
    "cbind(incidence, size - incidence) ~ C(period)",
)
TICKS = "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | LOCATION/BROOD)"
PEERS = {
    "nb2_sal": ("sal", "count ~ spp * mined", {"family": "nb2", "group": "site"}),
    "nb2_additive_sal": ("sal", SPECIES, {"family": "nb2"}),
    "nb2_epil": ("epil", "y ~ lbase * trt + lage + V4 + (1 | subject)", {"family": "nb2"}),
    "betabinomial": ("cbpp", f"{HERDS} + (1 | herd)", {"family": "betabinomial"}),
    "zip_sal": ("sal", "count ~ mined + (1 | site)", {"zero": "~ mined"}),
    "zinb_sal": ("sal", SPECIES, {"family": "nb2", "zero": "~ spp + mined"}),
    "hurdle_sal": ("sal", SPECIES, {"family": "nb2", "hurdle": "~ spp + mined"}),
    "zip_owls": ("owls", OWLS, {"zero": "~ 1", "exposure": "BroodSize"}),
    "zinb1_owls": ("owls", OWLS, {"family": "nb1", "zero": "~ 1", "exposure": "BroodSize"}),
    "ticks": ("ticks", TICKS, {"family": "poisson-lognormal"}),
    "cbpp": ("cbpp", f"{HERDS} + (1 | herd/period)", {}),
}


@pytest.mark.parametrize("name", PEERS)
def test_fits_agree_with_r_as_far_as_laplaces_approximation_allows(name):
    (data, formula, options), peer = PEERS[name], R[name]
    fit = od.fit(formula, public(data), **options)
    each_row = name in ("ticks", "cbpp")  # there the approximation is at its worst
    assert fit.llf == pytest.approx(peer["ll"], abs=0.7 if each_row else 0.15)
    assert (np.abs(fit.params - list(peer["coef"].values())) < 0.1 * fit.bse).all()
    assert list(fit.bse) == near(list(peer["se"].values()), 0.03)
    spreads = fit.dispersion_table().filter(like="σ", axis=0)["estimate"]
    assert sorted(spreads) == pytest.approx(sorted(peer["re_sd"].values()), abs=0.07)


Z = np.linspace(-9, 9, 721)
WEIGHT = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def nb2(y, mu, alpha):
    return stats.nbinom.pmf(y, 1 / alpha, 1 / (1 + alpha * mu))


DIRECT = {
    "inflated poisson": (
        {"zero": "~ 1"},
        lambda y, mu, e: e["ω"] * (y == 0) + (1 - e["ω"]) * stats.poisson.pmf(y, mu),
    ),
    "nb1": ({"family": "nb1"}, lambda y, mu, e: nb2(y, mu, e["α"] / mu)),
    "hurdle nb2": (
        {"family": "nb2", "hurdle": "~ 1"},
        lambda y, mu, e: np.where(
            y == 0, e["ω"], (1 - e["ω"]) * nb2(y, mu, e["α"]) / (1 - nb2(0, mu, e["α"]))
        ),
    ),
}


@pytest.mark.parametrize("name", DIRECT)
def test_one_level_against_direct_integration(name):
    (options, density), d = DIRECT[name], public("sal")
    d = d.assign(visit=d["site"] + d["spp"])  # many small groups, some with nothing but zeros
    fit = od.fit("count ~ mined + (1 | visit)", d, **options)
    e, eta = fit.dispersion_table()["estimate"], fit.predict(kind="link").to_numpy()
    mu = np.exp(eta + e["σ(visit)"] * Z[:, None])
    each = pd.DataFrame(density(d["count"].to_numpy(), mu, e).T)
    assert fit.llf == pytest.approx(
        np.log(each.groupby(d["visit"]).prod() @ WEIGHT).sum(), abs=1e-6
    )
    assert_allclose(fit.predict(kind="probability", count="count", data=d), each @ WEIGHT, 1e-7)
    table = od.rootogram(fit, 3).table["expected"]
    assert list(table) == near([(WEIGHT @ density(k, mu, e)).sum() for k in range(4)], 1e-6)


def test_two_levels_against_direct_integration():
    rng = np.random.default_rng(4)
    d = pd.DataFrame({"a": np.arange(96) // 12, "b": np.arange(96) // 3})
    d["y"] = rng.poisson(np.exp(rng.normal(0, 1, 8)[d["a"]] + rng.normal(0, 1, 32)[d["b"]]))
    fit = od.fit("y ~ (1 | a/b)", d)
    outer, inner = fit.dispersion_table()["estimate"]
    z, weight = Z[::3], 3 * WEIGHT[::3]
    mu, total = np.exp(fit.params.item() + outer * z[:, None] + inner * z), 0
    for _, group in d.groupby("a"):
        parts = [
            stats.poisson.pmf(y.to_numpy()[:, None, None], mu) for _, y in group.groupby("b")["y"]
        ]
        total += np.log(weight @ np.prod([p.prod(axis=0) @ weight for p in parts], axis=0))
    assert min(outer, inner) > 0.4
    assert fit.llf == pytest.approx(total, abs=1e-3)


def test_equivalent_spellings():
    d = mixed().assign(a=lambda d: d["id"] // 4, b=lambda d: d["id"] % 4, row=np.arange(200))
    nested = od.fit("y ~ x + (1 | a/b)", d)
    for formula in (
        "y ~ (1 | id) + x + (1 | a)",
        "y ~ x + (1|a) + (1|a:b)",
        "y ~ x+(1|factor(a)/b)",
    ):
        assert od.fit(formula, d.sample(frac=1, random_state=1)).llf == near(nested.llf, 1e-9)
    assert od.fit(nested.formula, d).llf == nested.llf
    assert_same_fit(od.fit("y ~ x + (1 | id)", d, "nb2"), od.fit("y ~ x", d, "nb2", group="id"))
    old, new = od.fit("y ~ x", d, "poisson-lognormal", group="id"), od.fit("y ~ x + (1 | id)", d)
    assert_allclose(old.tidy(), new.tidy(), rtol=1e-5)
    assert_allclose(old.variance, new.variance, rtol=1e-6)
    assert_allclose(od.group_effects(old), od.group_effects(new), atol=1e-6)
    rows = od.fit("y ~ x + (1 | id)", d, "poisson-lognormal")
    assert rows.llf == near(od.fit("y ~ x + (1 | id/row)", d).llf, 1e-8)
    weighted = od.fit("y ~ x + (1 | a/b)", d, weights="w")
    assert_same_fit(weighted, od.fit(weighted.formula, d.loc[d.index.repeat(d["w"])]))


@pytest.mark.parametrize(
    "name", [k for k, f in FAMILIES.items() if f.has_density and "npml" not in k]
)
@pytest.mark.slow
def test_every_family_takes_a_random_intercept(name):
    d, proportions = mixed()[:60], FAMILIES[name].proportions
    formula = "cbind(s, m - s) ~ x" if proportions else "y ~ x"
    plain, fit = (od.fit(formula + more, d, name) for more in ("", " + (1 | id)"))
    test = od.lr_test(plain, fit)
    assert (test.df, test.statistic) == (1, near(2 * (fit.llf - plain.llf)))
    assert test.pvalue == near(stats.chi2.sf(test.statistic, 1) / 2)
    assert test.statistic > 3
    draws = fit.simulate(300, seed=1)
    mean = fit.fittedvalues * (d["m"] if proportions else 1)
    assert draws.to_numpy().mean() == near(mean.mean(), 0.05)
    assert draws.var(axis=1).mean() == near(fit.variance.mean(), 0.25)


def test_a_variance_of_zero_is_a_boundary():
    d = public("cbpp")
    fit, plain = (od.fit(HERDS + more, d, "betabinomial") for more in (" + (1 | herd)", ""))
    assert (fit.flags, fit.dispersion_table().loc["σ(herd)", "estimate"]) == (("boundary",), 0)
    assert_allclose(fit.tidy(), plain.tidy(), rtol=1e-5)
    assert od.profile(fit, "herd").conf_int()[0] == 0
    assert (od.group_effects(fit) == 0).all(axis=None)


def test_conditional_predictions_are_those_of_lme4():
    d = public("sal")
    fit = od.fit(SPECIES, d)
    given = fit.predict(conditional=True)
    assert list(given[:3]) == near([0.2139344, 0.787256, 0.0825886])  # glmer, with nAGQ = 25
    assert_allclose(fit.predict(d[::-50], conditional=True), given[::-50])
    modes = od.group_effects(fit)["mode"]
    assert_allclose(given, np.exp(fit.predict(kind="link") + d["site"].map(modes)))
    assert_allclose(fit.residuals(conditional=True), (d["count"] - given) / np.sqrt(given))
    assert len(od.plots.group_effects(fit, ax=Figure().subplots()).get_yticklabels()) == 23
    with pytest.raises(od.InputError, match="did not see"):
        fit.predict(d.assign(site="new"), conditional=True)


def test_a_large_groups_own_mean_is_known_from_its_own_counts():
    """However vague the intercept, the standard error of its log-mean is one over √Σy."""
    d = pd.DataFrame({"g": np.arange(40) % 5})
    d["y"] = np.random.default_rng(0).poisson(np.array([200, 900, 400, 3000, 1500])[d["g"]])
    found = od.fit("y ~ (1 | g)", d).predict(
        d[:5], kind="link", interval="confidence", conditional=True
    )
    assert_allclose(found["se"], d.groupby("g")["y"].sum() ** -0.5, rtol=0.01)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("(1 | id)", {"family": "nb2", "zero": "~ 1"}),
        ("(1 | id)", {"family": "nb2", "dispersion": "~ b"}),
        ("(1 | a/id)", {}),
    ],
)
def test_everything_works_after_the_fit(terms, options):
    d = mixed()[:120].assign(a=lambda d: d["id"] // 3)
    fit, without = (od.fit(f"y0 ~ {f} + {terms}", d, **options) for f in ("x + half", "x"))
    change = 2 * (fit.llf - without.llf)
    assert od.anova(fit).table.loc["half", "statistic"] == pytest.approx(change, abs=1e-4)
    assert od.profile(fit, "half", [0]).table["statistic"].item() == pytest.approx(change, abs=1e-4)
    assert od.envelope(fit, 4, seed=1).failed == od.bootstrap(fit, 4, seed=1).failed == 0
    at = {"x": [2.0], "half": [1], "b": [True]}
    own = {name: value for name, value in at.items() if name != "b" or "dispersion" in options}
    assert od.means(fit, "half", at=own).table["mean"].item() == near(fit.predict(at).item())
    assert np.abs(fit.residuals("quantile", 1, conditional=True)).max() < 6
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    df = od.fit(fit.formula, d, small_sample=True, **options).tidy()["df"]
    assert 10 < df["half"] < 30 < df["x"]


def test_nested_levels_are_tested_and_predicted():
    d = public("ticks")
    fit = od.fit(TICKS, d)
    for one in ("BROOD", "LOCATION"):
        other = od.fit(TICKS.replace("LOCATION/BROOD", one), d)
        test = od.lr_test(other, fit)
        assert (test.df, test.statistic) == (1, near(2 * (fit.llf - other.llf)))
    outer, inner = (od.group_effects(fit, k)["mode"] for k in ("LOCATION", "LOCATION:BROOD"))
    both = outer[d["LOCATION"]].to_numpy() + inner[zip(d["LOCATION"], d["BROOD"], strict=True)]
    assert_allclose(
        fit.predict(d, kind="link", conditional=True), fit.predict(kind="link") + both.values
    )
    score = (d["TICKS"] - fit.predict(conditional=True)).groupby(d["LOCATION"]).sum()
    assert_allclose(score, outer / fit.dispersion_table()["estimate"].iloc[0] ** 2, atol=1e-5)
    assert len(od.group_effects(fit)) == len(outer) + len(inner)


def test_the_old_spelling_is_nested_in_the_new():
    d = public("sal")
    old = od.fit("count ~ spp + mined", d, "poisson-lognormal", group="site")
    new = od.fit(SPECIES, d, "nb2")
    assert od.lr_test(old, new).statistic == near(od.lr_test(new).statistic)


def test_binary_rows_keep_the_intercept_and_lose_the_dispersion():
    d = mixed().assign(r=lambda d: d["s"] / d["m"] > special.expit(0.4 * d["x"] - 1))
    fit = od.fit("r ~ x + (1 | id)", d, "betabinomial")
    assert fit.flags == ("unidentified",)
    assert fit.llf == near(od.fit("r ~ x", d, "logistic-normal", group="id").llf, 1e-9)


@pytest.mark.parametrize(
    ("terms", "options", "words"),
    [
        ("(1 | id) + (1 | g)", {}, "crossed.*lme4"),
        ("(x | id)", {}, "random slope.*glmmTMB"),
        ("(1 + x || id)", {}, "random slope"),
        ("(0 + x | id)", {}, "random slope"),
        ("(1 | half/id/b)", {}, "3 random intercepts"),
        ("(1 | id/half)", {}, "same groups"),
        ("C(id) + (1 | id)", {}, "a mean of its own"),
        ("(1 | idd)", {}, "Did you mean 'id'"),
        ("(1 | id)", {"group": "id"}, "not both"),
        ("(1 | id)", {"cluster": "half"}, "leave out cluster="),
        ("(1 | id)", {"zero": "~ (1 | id)"}, "formula of the mean"),
        ("(1 | id)", {"family": "quasipoisson"}, "without a likelihood"),
        ("(1 | id)", {"family": "nb2", "method": "pl"}, "without a likelihood"),
        ("(1 | id)", {"link": "identity"}, "could be negative"),
        ("(1 | id)", {"family": F.PoissonNPML()}, "mass points"),
        ("(1 | id)", {"cov": "nb2"}, "for a Poisson fit"),
        (
            "z",
            {"family": "poisson-lognormal", "group": "id", "zero": "~ 1"},
            r"Write \+ \(1 \| g\)",
        ),
    ],
)
def test_what_is_not_ours_is_refused_with_a_remedy(terms, options, words):
    with pytest.raises(od.InputError, match=words):
        od.fit(f"y ~ x + {terms}", mixed(), **options)


def test_conditional_needs_groups():
    with pytest.raises(od.InputError, match="needs a fit with a random intercept"):
        od.fit("y ~ x", mixed(), "poisson-lognormal").predict(conditional=True)


def all_zero_group():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(40), 10)
    y = rng.poisson(np.exp(3 + rng.normal(0, 1, 40)[g])) * (rng.random(400) > 0.1)
    return pd.DataFrame({"g": g, "a": g // 4, "y": np.where(g == 0, 0, y)})


def test_with_extra_zeros_the_mode_is_the_higher_of_two_peaks():
    d = all_zero_group()
    fit = od.fit("y ~ (1 | g)", d, zero="~ 1")
    e, t = fit.dispersion_table()["estimate"], np.linspace(-8, 2, 10_001)
    zero = e["ω"] + (1 - e["ω"]) * np.exp(-np.exp(fit.params.item() + t))
    mode = t[np.argmax(zero**10 * stats.norm.pdf(t, 0, e["σ(g)"]))]
    assert od.group_effects(fit)["mode"].iloc[0] == pytest.approx(mode, abs=1e-3)
    assert fit.predict(d[:1], conditional=True).item() == near(0.341, 0.03)  # glmmTMB's
    nested = od.fit("y ~ (1 | a/g)", d, zero="~ 1")
    assert nested.predict(d[:1], conditional=True).item() < 0.5


def test_the_nested_rule_grows_when_it_must():
    rng = np.random.default_rng(2)
    d = pd.DataFrame({"a": np.arange(480) // 16, "b": np.arange(480) // 4})
    eta = rng.normal(0, 2.5, 30)[d["a"]] + rng.normal(0, 4.5, 120)[d["b"]]
    d["y"] = rng.random(480) < special.expit(eta)
    fit = od.fit("y ~ (1 | a/b)", d, "binomial")
    outer, inner = fit.dispersion_table()["estimate"]
    p = special.expit(fit.params.item() + outer * Z[:, None] + inner * Z)
    given_outer = np.array([(p**k * (1 - p) ** (4 - k)) @ WEIGHT for k in range(5)])
    successes = d["y"].to_numpy().reshape(30, 4, 4).sum(axis=2)
    assert inner > 3
    assert fit.llf == pytest.approx(np.log(given_outer[successes].prod(1) @ WEIGHT).sum(), abs=0.01)


def test_what_ignores_the_groups_says_so():
    d = mixed()
    with pytest.raises(od.InputError, match="cannot allow for a random intercept"):
        od.score_test(od.fit("y ~ x + (1 | id)", d))
    old = od.fit("y ~ x", d, "poisson-lognormal", group="id")
    for result in (od.score_test(old), od.convexity(old, 5, seed=1)):
        assert "leaves out the groups" in " ".join(str(result).split())
    new = od.fit("y ~ x + (1 | id)", d)
    assert "poisson within poisson + (1 | id)" in str(od.lr_test(new))
    assert od.profile(old, "id").conf_int() == near(od.profile(new, "id").conf_int(), 1e-4)


def test_resampling_gives_the_standard_deviation():
    d = mixed()[:60]
    fit = od.fit("y ~ x + (1 | id)", d, "nb2")
    without_first = od.fit(fit.formula, d[d["id"] > d["id"].min()], "nb2")
    found = od.jackknife(fit).replicates.iloc[0]
    expected = without_first.dispersion_table()["estimate"]
    assert found["σ(id)"] == near(expected["σ(id)"], 1e-4)
    assert found["(dispersion)"] == pytest.approx(expected["α"], abs=1e-4)


def test_a_row_with_no_group_is_a_gap():
    d = mixed().assign(id=lambda d: d["id"].mask(d.index == 3))
    fit = od.fit("y ~ x + (1 | id)", d)
    found = fit.predict(d, conditional=True)
    assert np.isnan(found[3])
    assert_allclose(found.drop(3), fit.predict(conditional=True))
    with pytest.raises(od.InputError, match="need their groups"):
        fit.predict(d[["x"]], conditional=True)


def test_the_double_poisson_says_when_its_coefficients_are_not_about_means():
    with pytest.warns(od.OverdispWarning, match="do not compare means"):
        od.fit("count ~ mined", public("sal"), "double-poisson")


def test_a_slight_spread_points_to_the_profile():
    d = pd.DataFrame({"g": np.arange(40) // 5, "y": np.repeat([3, 5, 4, 4, 4, 5, 5, 2], 5)})
    fit = od.fit("y ~ (1 | g)", d)
    sigma, se = fit.dispersion_table().loc["σ(g)", ["estimate", "se"]]
    assert 0 < sigma < se
    assert "od.profile" in str(fit)
    assert od.profile(fit, "σ(g)").conf_int()[0] == 0
    assert list(od.compare(od.fit("y ~ 1", d), fit).table) == ["poisson", "poisson + (1 | g)"]
