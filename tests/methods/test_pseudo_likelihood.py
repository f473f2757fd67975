"""Pseudo-likelihood for the exponents of a variance function."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import F, mixed, near, sample
from scipy import optimize, special, stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def general(n=3000):
    """Proportions with δ₁ = 0.5 and δ₂ = 1."""
    rng = np.random.default_rng(2)
    d = pd.DataFrame({"x": rng.uniform(-3, 3, n), "m": rng.integers(5, 200, n)})
    pi = special.expit(d["x"])
    k = (d["m"] - 1) ** 0.5 / (2 * pi * (1 - pi)) - 1
    return d.assign(y=rng.binomial(d["m"], rng.beta(k * pi, k * (1 - pi))))


def test_both_exponents_maximise_the_pseudo_likelihood():
    d, family = general(), F.ProportionVariance(size_power=None, mean_power=None)
    fit = od.fit("y ~ x", d, family, trials="m")
    table, pi, m = fit.dispersion_table(), fit.fittedvalues.to_numpy(), d["m"].to_numpy()

    def minus_criterion(t):
        V = m * pi * (1 - pi) * (1 + np.exp(t[0]) * (m - 1) ** t[1] * (pi * (1 - pi)) ** t[2])
        return -stats.norm.logpdf(d["y"], m * pi, np.sqrt(V)).sum()

    best = optimize.minimize(minus_criterion, [0, 1, 0], method="Nelder-Mead", tol=1e-8).x
    assert_allclose(table["estimate"], [np.exp(best[0]), *best[1:]], rtol=1e-4)
    assert (np.abs(table["estimate"] - [2, 0.5, 1]) < 3 * table["se"]).all()


def test_an_exponent_that_the_design_cannot_show_is_held():
    family = F.ProportionVariance(size_power=None, mean_power=None)
    with pytest.warns(od.OverdispWarning, match="same number of trials"):
        fit = od.fit("s ~ x", mixed().assign(m=30), family, trials="m")
    assert (fit.flags, fit.dispersion_table().loc["δ₁", "estimate"]) == (("unidentified",), 1)


def test_the_criterion_is_the_normal_log_likelihood():
    d = sample(False)
    fit = od.fit("y ~ x", d, "nb2", "pl")
    null = od.fit("y ~ 1", d, "nb2", "pl", dispersion=fit.dispersion)
    large, small = (
        stats.norm.logpdf(d["y"], mu, np.sqrt(mu + fit.dispersion * mu**2)).sum()
        for mu in (fit.fittedvalues, null.fittedvalues)
    )
    assert fit.quasi_llf == near(large, 1e-8)
    assert od.anova(fit).table.loc["x", "statistic"] == near(2 * (large - small))
