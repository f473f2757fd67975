"""Likelihood-ratio and Wald tests, and measures of fit. Quoted values are R's."""

import numpy as np
import pytest
from samples import near, sample
from scipy import stats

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
