"""P-values by simulation: against R, against exact sums, and against one refit at a time."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import overdisp_core as od
from overdisp_core.inference import tests
from overdisp_core.inference.simulated import ERROR
from overdisp_core.result.fit import fitted_of

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
ALL = [od.lr_test, od.score_test, od.goodness_of_fit]


def orobanche(family, **options):
    table = od.load("orobanche")
    return od.fit("germinated ~ species * extract", table, family, trials="seeds", **options)


def counts(rows=24):
    rng = np.random.default_rng(5)
    x, t, g = rng.normal(size=rows), rng.uniform(0.5, 3, rows), np.arange(rows) % 6
    y = rng.poisson(t * np.exp(1 + 0.3 * x + rng.normal(0, 0.3, rows) + rng.normal(0, 0.4, 6)[g]))
    table = pd.DataFrame({"y": y, "x": x, "t": t, "g": g, "w": 1 + g % 3})
    return table.assign(z=y * (rng.random(rows) > 0.3), m=y.max() + 9, above=y + 1)


def p_of(result):
    return result.table["p"].to_numpy()


def said(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    ("test", "family", "in_r"),
    [
        (od.lr_test, "betabinomial", [232]),
        (od.score_test, "binomial", [211]),
        (od.goodness_of_fit, "binomial", [322, 311]),
    ],
)
@pytest.mark.slow
def test_orobanche_agrees_with_a_parametric_bootstrap_in_r(test, family, in_r):
    """Of 20,000 samples in R 4.2.2 (rbinom, and nlminb for the ratio), so many were as extreme."""
    found, p = test(orobanche(family), n=20_000, seed=1).table, np.array(in_r) / 20_000
    assert np.all(np.abs(found["p"] - p) < 3 * np.sqrt(2) * found[ERROR])
    assert found[ERROR].to_numpy() == pytest.approx(np.sqrt(p * (1 - p) / 20_000), rel=0.2)


def test_ties_count_as_extreme():
    """With four rows of three trials, the exact p-value is a sum over 256 samples."""
    y, every = np.array([0, 1, 2, 3]), np.array(list(product(range(4), repeat=4)))
    chance, share = stats.binom.pmf(every, 3, 0.5).prod(axis=1), every.mean(axis=1)[:, None] / 3
    cells = special.rel_entr(every, 3 * share) + special.rel_entr(3 - every, 3 - 3 * share)
    deviance = 2 * cells.sum(axis=1)
    exact = chance[deviance > deviance[(every == y).all(axis=1)] - 1e-9].sum()
    found = od.goodness_of_fit(od.fit("y ~ 1", {"y": y}, trials=3), n=9999, seed=1).table
    assert abs(found.loc["deviance", "p"] - exact) < 3 * found.loc["deviance", ERROR]


def by_hand(null, statistic, table, response, n=19):
    """The p-value from the same draws, with a public fit to each."""
    draws = fitted_of(null).draw(np.random.default_rng(3).spawn(1)[0], n)
    found = np.array([statistic(table.assign(**{response: y})) for y in draws])
    return (1 + (found >= np.asarray(statistic(table)) - 1e-6).sum(axis=0)) / (n + 1)


EXPOSED = {"exposure": "t"}
PAIRS = {
    "exposure": ("y ~ x", EXPOSED, "y ~ x", EXPOSED | {"family": "nb2"}),
    "offset": (
        "y ~ offset(log(t))",
        {"family": "nb1"},
        "y ~ x + offset(log(t))",
        {"family": "nb1"},
    ),
    "zeros": ("z ~ x", {"family": "nb2"}, "z ~ x", {"family": "nb2", "zero": "~ 1"}),
    "hurdle": ("z ~ x", {"hurdle": "~ x"}, "z ~ x", {"family": "nb2", "hurdle": "~ x"}),
    "truncated": ("above ~ t", {"truncated": True}, "above ~ t + w", {"truncated": True}),
    "groups": ("y ~ x", EXPOSED, "y ~ x + (1 | g)", EXPOSED),
    "within": ("y ~ x + (1 | g)", EXPOSED, "y ~ x + (1 | g)", EXPOSED | {"family": "nb2"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRS)
def test_the_stack_gives_the_ratios_of_single_fits(name):
    small, inner, large, outer = PAIRS[name]

    def both(table):
        return od.fit(small, table, **inner), od.fit(large, table, **outer)

    null, other = both(table := counts())
    expected = by_hand(null, lambda t: od.lr_test(*both(t)).statistic, table, small.split()[0])
    assert od.lr_test(other, null, n=19, seed=3).pvalue == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options", "test", "arguments"),
    [
        ("y ~ x + factor(g)", EXPOSED, od.score_test, ("quadratic", True)),
        ("y ~ x + factor(g)", EXPOSED, od.score_test, ("constant",)),
        ("y ~ x + t + factor(g)", {"trials": "m"}, od.score_test, ("logistic-normal", True)),
        ("y ~ x", EXPOSED | {"family": "nb2"}, od.score_test, ("power",)),
        ("y ~ x + factor(g)", EXPOSED, od.goodness_of_fit, ()),
        ("z ~ x", EXPOSED | {"zero": "~ 1"}, od.goodness_of_fit, ()),
        ("y ~ x + (1 | g)", EXPOSED, od.goodness_of_fit, ()),
    ],
)
def test_the_stack_gives_the_statistics_of_single_fits(formula, options, test, arguments):
    def statistic(table):
        return test(od.fit(formula, table, **options), *arguments).table["statistic"]

    null = od.fit(formula, table := counts(), **options)
    expected = by_hand(null, statistic, table, formula.split()[0])
    assert p_of(test(null, *arguments, n=19, seed=3)) == pytest.approx(expected)


@pytest.mark.parametrize("test", ALL)
def test_weights_are_repeated_rows(test):
    table = counts(9)
    weighted = od.fit("y ~ x", table, "nb2", exposure="t", weights="w")
    repeated = od.fit("y ~ x", table.loc[table.index.repeat(table["w"])], "nb2", exposure="t")
    pd.testing.assert_frame_equal(*(test(f, n=99, seed=2).table for f in (weighted, repeated)))


@pytest.mark.slow
def test_the_seed_decides_the_result_and_the_workers_do_not():
    fit = orobanche("binomial")
    one, two = (od.score_test(fit, n=2600, seed=4, n_jobs=jobs).pvalue for jobs in (1, 2))
    assert one == two != od.score_test(fit, n=2600, seed=5).pvalue


def test_failed_refits_are_counted_and_left_out(monkeypatch):
    def failing(*arguments, **options):
        found = summarise(*arguments, **options)
        return replace(found, llf=np.where(np.arange(len(found.llf)) < 20, np.nan, found.llf))

    summarise, fit = tests.summarise, od.fit("y ~ 1", {"y": [0, 90, 3, 200, 11]}, "nb2")
    monkeypatch.setattr(tests, "summarise", failing)
    with pytest.warns(od.OverdispWarning, match="20 of 99 replicates"):
        found = od.lr_test(fit, n=99, seed=1)
    assert found.pvalue == 1 / 80
    assert "20 of 99" in said(found)
    assert "no p below 1/80" in said(found)


@pytest.mark.parametrize("alternative", ["betabinomial", "logistic-normal", "constant"])
def test_a_sample_of_zeros_has_no_score_test(alternative):
    fit = od.fit("y ~ 1", {"y": [0, 0, 0, 0, 0, 2]}, trials=5)
    found = od.score_test(fit, alternative, True, n=999, seed=1)
    lost = int(said(found).split(" of 999 replicates")[0].split()[-1])
    assert stats.binomtest(lost, 999, (14 / 15) ** 30).pvalue > 0.001


@pytest.mark.parametrize("test", ALL)
@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"seed": 1}, "such as n=999"),
        ({}, {"n_jobs": 2}, "such as n=999"),
        ({}, {"n": 0}, "whole number from 2"),
        ({}, {"n": 99.5}, "whole number from 2"),
        ({}, {"n": 99, "seed": -1}, "seed must be"),
        ({"cov": "HC0"}, {"n": 99}, "a sandwich"),
        ({"cluster": "g"}, {"n": 99}, "cluster="),
    ],
)
def test_what_cannot_be_simulated_is_refused(test, options, arguments, message):
    with pytest.raises(od.InputError, match=message):
        test(od.fit("y ~ x", counts(), "nb2", **options), **arguments)


@pytest.mark.parametrize(
    ("test", "y", "options", "message"),
    [
        (od.goodness_of_fit, [1, 5, 2, 9], {"family": "quasipoisson"}, "no likelihood"),
        (od.goodness_of_fit, [1, 0, 0, 1], {"family": "binomial"}, "one trial"),
        (od.goodness_of_fit, [1, 5], {}, "no observation is left"),
        (od.score_test, [1.5, 5, 2, 9], {"family": "quasipoisson"}, "not whole"),
    ],
)
def test_simulation_is_not_advised_where_it_is_refused(test, y, options, message):
    fit = od.fit("y ~ x", {"y": y, "x": range(len(y))}, **options)
    assert "n=999" not in said(test(fit))
    with pytest.raises(od.InputError, match=message):
        test(fit, n=99)


def test_only_a_small_sample_is_told_of_simulation():
    def advised(table, **options):
        poisson, nb2 = (od.fit("y ~ x", table, f, **options) for f in ("poisson", "nb2"))
        results = od.lr_test(nb2), od.score_test(poisson), od.goodness_of_fit(poisson)
        return ["n=999" in said(each) for each in results]

    few, many = counts(), counts(200)
    assert advised(few) == [True] * 3
    assert advised(few, cluster="g") == advised(many.assign(y=many["y"] + 20)) == [False] * 3
    assert advised(many.assign(y=many["y"] // 3)) == [False, False, True]
    assert "only 6 groups" in said(od.lr_test(od.fit("y ~ x + (1 | g)", many)))
