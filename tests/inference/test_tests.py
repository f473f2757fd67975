"""Likelihood-ratio and Wald tests, and measures of fit. Quoted values are R's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import mixed, near, repeated, sample
from scipy import special, stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
COUNTS = sample(False)
LITTERS = sample(True)


def test_the_boundary_test_halves_the_p_value():
    test = od.lr_test(od.fit("y ~ x + g", LITTERS, "betabinomial", trials="m"))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (("y ~ g", COUNTS, "nb2"), "not nested"),
        (("y ~ x", COUNTS, "nb1"), "not a special case"),
        (("y ~ 1", COUNTS[1:], "nb2"), "same responses"),
        (("y ~ 1", COUNTS, "nb2", "pl"), "likelihood"),
    ],
)
def test_likelihood_ratios_need_nested_likelihoods(other, message):
    with pytest.raises(od.InputError, match=message):
        od.lr_test(od.fit("y ~ x", COUNTS, "nb2"), od.fit(*other))


def test_wald_tests():
    fit = od.fit("y ~ x + g", COUNTS, "quasipoisson")
    assert od.wald_test(fit, "x").pvalue == pytest.approx(fit.pvalues["x"])
    b, V = fit.params.to_numpy()[2:], fit.cov_params().to_numpy()[2:, 2:]
    assert od.wald_test(fit, "g").statistic == pytest.approx(b @ np.linalg.solve(V, b) / 2)
    contrast = (b[0] - b[1] - 0.1) ** 2 / (V[0, 0] + V[1, 1] - 2 * V[0, 1])
    assert od.wald_test(fit, "`g[T.b]` - `g[T.c]` = 0.1").statistic == pytest.approx(contrast)


@pytest.mark.parametrize(
    ("y", "trials", "small"),
    [
        ([1, 3, 2], None, True),
        ([9, 14, 11], None, False),
        ([9, 14, 11], 14, True),
        ([9, 14, 11], 30, False),
    ],
)
def test_the_deviance_test_says_when_expected_counts_are_small(y, trials, small):
    fit = od.fit("y ~ 1", {"y": y}, "binomial" if trials else "poisson", trials=trials)
    assert ("expected counts are below 5" in str(od.goodness_of_fit(fit))) == small


def test_an_infinite_coefficient_counts():
    fit = od.fit("y ~ g", {"g": list("aaaaabbbbb"), "y": [4, 6, 5, 7, 3, 0, 0, 0, 0, 0]})
    test = od.lr_test(fit, "intercept")
    assert (test.df, test.pvalue) == (1, near(3.9315e-09))
    assert [fit.aic, fit.bic] == near([23.2515396, 23.8567098], 1e-7)


def test_errors_that_assume_normal_residuals_give_no_wald_test():
    fit = od.fit("y ~ x", COUNTS, "nb2", "pl", dispersion="~ x", dispersion_cov="gamma")
    with pytest.raises(od.InputError, match="treat the residuals as normal"):
        od.wald_test(fit, part="dispersion")


def test_two_parameters_gained_on_a_boundary_mix_two_chi_squareds():
    """Self and Liang (1987), case 6."""
    few = COUNTS[:12]
    test = od.lr_test(od.fit("y ~ 1", few), od.fit("y ~ x", few, "nb2"))
    assert test.pvalue == near(stats.chi2.sf(test.statistic, [1, 2]).mean())


def test_the_constant_mean_keeps_the_offset():
    d = mixed()
    fit = od.fit("y ~ x", d, offset="lt")
    null = stats.poisson.logpmf(d["y"], d["t"] * d["y"].sum() / d["t"].sum()).sum()
    assert od.lr_test(fit, "intercept").statistic == near(2 * (fit.llf - null))
    assert od.pseudo_r2(fit) == near(1 - fit.llf / null)


def test_a_redundant_equation_adds_no_degree_of_freedom():
    fit = od.fit("y ~ x + g", COUNTS, "nb2")
    test = od.wald_test(fit, ["x", "2 * x = 0"])
    assert (test.df, test.statistic) == (1, near(fit.tvalues["x"] ** 2))


def test_goodness_of_fit_with_frequencies_and_a_known_factor():
    fit = od.fit("y ~ 1", COUNTS, "quasipoisson", dispersion=3, weights="w")
    y = repeated(COUNTS)["y"]
    deviance, pearson = 2 * special.kl_div(y, y.mean()).sum(), stats.chisquare(y).statistic
    table = od.goodness_of_fit(fit).table
    assert_allclose(table["statistic"], [deviance / 3, pearson / 3])
    assert_allclose(table["p"], stats.chi2.sf(table["statistic"], len(y) - 1))
