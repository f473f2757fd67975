"""Brooks' method against its two equations."""

import pytest
from by_hand import direct_maximum, matrix
from numpy.testing import assert_allclose
from samples import near, sample
from scipy import stats

import overdisp_core as od


def test_brooks_method_solves_one_equation_of_each_kind():
    table = sample(True)
    fit = od.fit("y ~ x", table, "betabinomial", "ql-ml", trials="m")
    y, m, pi, rho = table["y"], table["m"], fit.fittedvalues, fit.dispersion
    assert_allclose(matrix(table).T @ ((y - m * pi) / (1 + rho * (m - 1))), 0, atol=1e-7)
    k, value = direct_maximum(
        lambda k: stats.betabinom.logpmf(y, m, k * pi, k - k * pi).sum(), [3.0]
    )
    assert (rho, fit.llf) == pytest.approx((1 / (1 + k[0]), value), rel=1e-5)


def test_means_are_compared_by_the_weighted_deviance_and_not_by_the_likelihood():
    table, options = sample(True), {"family": "betabinomial", "method": "ql-ml", "trials": "m"}
    fit, y, m = od.fit("y ~ x", table, **options), table["y"], table["m"]
    weight = 1 / (1 + fit.dispersion * (m - 1))
    large, small = (
        weight @ stats.binom.logpmf(y, m, pi)
        for pi in (fit.fittedvalues, weight @ y / (weight @ m))
    )
    assert od.anova(fit).table.loc["x", "p"] == near(stats.chi2.sf(2 * (large - small), 1))
