"""The optimal quadratic equation against its published forms."""

import numpy as np
import pandas as pd
import pytest
from samples import mixed, near
from scipy import stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def test_the_quadratic_equation_for_nb2_is_dean_and_lawlesss():
    d = mixed()
    fit = od.fit("y ~ x + g", d, "nb2", "quadratic")
    mu, a = fit.fittedvalues, fit.dispersion
    e = d["y"] - mu
    terms = (e**2 - mu * (1 + a * mu) - (1 + 2 * a * mu) * e) / (1 + a * mu) ** 2
    assert terms.sum() == pytest.approx(0, abs=1e-6)
    assert fit.dispersion_se**2 == near(2 * (1 + a) / ((mu / (1 + a * mu)) ** 2).sum())


def test_the_quadratic_equation_for_proportions_by_summing_over_the_counts():
    d = mixed()
    fit = od.fit("s ~ x", d, "betabinomial", "quadratic", trials="m")
    pi, m, k = fit.fittedvalues, d["m"], 1 / fit.dispersion - 1
    counts = np.arange(31)[:, None]
    p, e = stats.betabinom.pmf(counts, m, k * pi, k * (1 - pi)), counts - (m * pi).to_numpy()
    V, third, fourth = ((p * e**j).sum(axis=0) for j in (2, 3, 4))
    r, slope = d["s"] - m * pi, m * (m - 1) * pi * (1 - pi)
    terms = slope * (r**2 - V - third / V * r) / (fourth - V**2 - third**2 / V)
    assert terms.sum() == pytest.approx(0, abs=1e-5)


def test_the_quadratic_equation_is_more_efficient_than_pseudo_likelihood():
    rng, d = np.random.default_rng(1), pd.DataFrame({"x": np.linspace(-2, 2, 300)})
    y = rng.negative_binomial(1, 1 / (1 + np.exp(d["x"].to_numpy()[:, None])), (300, 400))
    spread = {m: od.fit_many("~ x", d, y, "nb2", m).dispersion for m in ("quadratic", "pl")}
    assert spread["quadratic"].std() < spread["pl"].std()
    assert spread["quadratic"].mean() == near(1, 0.05)


def test_the_correction_shrinks_the_target_of_each_square():
    d = mixed()[:30]
    fit = od.fit("y ~ x", d, "nb2", "quadratic", correction="df")
    mu, a = fit.fittedvalues, fit.dispersion
    e = d["y"] - mu
    terms = (e**2 - 28 / 30 * mu * (1 + a * mu) - (1 + 2 * a * mu) * e) / (1 + a * mu) ** 2
    assert terms.sum() == pytest.approx(0, abs=1e-6)


def test_a_term_for_the_dispersion_has_walds_test():
    fit = od.fit("y ~ x", mixed(), "nb2", "quadratic", dispersion="~ half")
    row = fit.tidy("dispersion").loc["half"]
    expected = 2 * stats.norm.sf(abs(row["estimate"] / row["se"]))
    assert od.anova(fit, part="dispersion").table.loc["half", "p"] == near(expected)
