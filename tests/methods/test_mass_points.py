"""Non-parametric maximum likelihood against a direct search and a known truth."""

import numpy as np
import pytest
from by_hand import direct_maximum
from numpy.testing import assert_allclose
from samples import F, public
from scipy import special, stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def test_mass_points_match_a_direct_search():
    rolls = od.load("fabric")
    x, y = np.log(rolls["length"].to_numpy()) - 6, rolls["faults"].to_numpy()

    def log_likelihood(t):
        parts = [stats.poisson.pmf(y, np.exp(a + t[0] * x)) for a in t[1:3]]
        return np.log(special.expit(t[3]) * parts[0] + special.expit(-t[3]) * parts[1]).sum()

    best, value = direct_maximum(log_likelihood, [1, 1.5, 2.5, 0])
    fit = od.fit("faults ~ I(log(length) - 6)", rolls, F.PoissonNPML(points=2))
    p = special.expit([best[3], -best[3]])
    assert fit.llf == pytest.approx(value, abs=1e-7)
    assert_allclose(fit.params, [p @ best[1:3], best[0]], atol=1e-5)
    mixing = od.mixing_distribution(fit)
    assert_allclose(mixing.table["probability"], p, atol=1e-5)
    assert_allclose(mixing.posterior.mean(), p, atol=1e-5)

    steps = 1e-4 * np.eye(4)
    H = [
        [
            sum(a * b * log_likelihood(best + a * u + b * v) for a in (1, -1) for b in (1, -1))
            for u in steps
        ]
        for v in steps
    ]
    cov = np.linalg.inv(-np.array(H) / 4e-8)
    intercept = np.array([0, *p, p[0] * p[1] * (best[1] - best[2])])
    assert_allclose(fit.bse, np.sqrt([intercept @ cov @ intercept, cov[0, 0]]), rtol=1e-3)


def test_shared_mass_points_are_recovered():
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(150), 4), rng.normal(size=600)
    z = np.where(np.arange(150) < 50, 1.0, -0.5)
    table = {"y": rng.poisson(np.exp(1.5 + 0.4 * x + z[group])), "x": x, "g": group}
    fit = od.fit("y ~ x", table, F.PoissonNPML(points=2), group="g")
    mixing = od.mixing_distribution(fit).table
    assert (np.abs(mixing["point"] - [-0.5, 1]) < 3 * mixing["se(point)"]).all()
    assert abs(fit.params["x"] - 0.4) < 3 * fit.bse["x"]
    assert_allclose(od.group_effects(fit)["mode"], z, atol=0.1)


def test_mass_points_say_that_their_errors_are_too_small():
    fit = od.fit("Days ~ Eth + Sex", public("quine"), od.families.PoissonNPML(points=3))
    for result in (fit, od.ratios(fit), od.wald_test(fit), od.margins(fit), od.compare(fit)):
        assert "od.bootstrap" in str(result)


def test_the_gradient_function_counts_each_row_by_its_frequency():
    leaves = od.load("mites")
    fit = od.fit("mites ~ 1", leaves, F.PoissonNPML(points=2), weights="leaves")
    mixing = od.mixing_distribution(fit)

    def given(z):
        return stats.poisson.pmf(leaves["mites"], np.exp(fit.params.item() + z))

    f = mixing.table["probability"] @ np.array([given(z) for z in mixing.table["point"]])
    expected = [leaves["leaves"] @ (given(z) / f - 1) for z in mixing.gradient.index]
    assert_allclose(mixing.gradient, expected, atol=1e-6)


def test_posterior_probabilities_follow_bayes_rule_in_the_order_of_the_points():
    y = np.array([0, 1, 1, 2, 9, 11, 12, 10, 13, 8, 40, 44])
    fit = od.fit("y ~ 1", {"y": y}, F.PoissonNPML(points=3))
    mixing = od.mixing_distribution(fit)
    z, p = mixing.table[["point", "probability"]].to_numpy().T
    joint = p * stats.poisson.pmf(y[:, None], np.exp(fit.params.item() + z))
    assert_allclose(mixing.posterior, joint / joint.sum(axis=1, keepdims=True), atol=1e-8)
