"""The quadratic equation, EQL's moment form, two exponents at once, and the added-variable plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from samples import F, mixed, near
from scipy import optimize, special, stats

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


@pytest.mark.parametrize(("correction", "target"), [("none", 200), ("df", 198)])
def test_the_moment_form_of_eql_sets_the_scaled_deviance(correction, target):
    d, method = mixed(), od.EQL(equation="moments")
    fit = od.fit("s ~ x", d, "betabinomial", method, correction=correction, trials="m")
    y, m, mu = d["s"], d["m"], fit.fittedvalues * d["m"]
    deviance = 2 * (special.rel_entr(y, mu) + special.rel_entr(m - y, m - mu))
    assert (deviance / (1 + fit.dispersion * (m - 1))).sum() == near(target, 1e-8)
    assert fit.quasi_llf is None


def test_with_equal_sizes_the_two_forms_of_eql_agree():
    d = mixed().assign(m=30)
    a, b = (
        od.fit("s ~ x", d, "betabinomial", od.EQL(equation=equation), trials="m")
        for equation in ("score", "moments")
    )
    assert_allclose(a.dispersion_table(), b.dispersion_table(), rtol=1e-6)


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


def counts(seed, power, n):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.uniform(0, 3, n)})
    k = np.exp(d["x"] * (2 - power)) * 2
    return d.assign(y=rng.negative_binomial(k, k / (k + np.exp(d["x"]))))


def test_the_added_variables_slope_tells_which_variance_is_right():
    nb1, nb2 = (od.fit("y ~ x", counts(1, 2, 20_000), family) for family in ("nb1", "nb2"))
    wrong, right = od.added_variable(nb1, nb2), od.added_variable(nb2, nb1)
    assert (wrong.slope, wrong.pvalue < 1e-6) == (near(1, 0.15), True)
    assert abs(right.slope) < 3 * right.se
    assert len(wrong.plot(Figure().subplots()).lines[0].get_xdata()) == 20_000
    with pytest.raises(od.InputError, match="already contains"):
        od.added_variable(nb2, nb2)


def test_the_added_variables_test_holds_its_level():
    found = [od.added_variable(od.fit("y ~ x", counts(k, 2, 400), "nb2"), "x") for k in range(200)]
    assert np.std([each.slope / each.se for each in found]) == near(1, 0.15)
