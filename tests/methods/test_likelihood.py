"""Maximum likelihood against direct searches and equivalent models."""

import numpy as np
import pandas as pd
import pytest
from by_hand import direct_maximum
from numpy.testing import assert_allclose
from samples import F, near, sample
from scipy import special, stats

import overdisp_core as od


def extended_log_likelihood(y, m, pi, rho):
    def rising(start, count):
        return np.log(start * (1 - rho) + rho * np.arange(count)).sum()

    if min(pi, 1 - pi) * (1 - rho) + rho * (m - 1) < 0:
        return -np.inf
    return sum(
        np.log(special.comb(m, k)) + rising(pi, k) + rising(1 - pi, m - k) - rising(1, m) for k in y
    )


def test_negative_rho_matches_a_direct_search():
    y = [4, 5, 5, 3, 6, 5, 3, 7, 4, 6, 2, 5]
    fit = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), trials=10)
    best, value = direct_maximum(lambda t: extended_log_likelihood(y, 10, *t), [0.5, 0.0])
    assert fit.flags == ()
    assert (fit.dispersion, fit.llf) == pytest.approx((best[1], value), abs=1e-6)
    assert fit.dispersion < 0


def test_negative_rho_stops_at_its_true_limit():
    y = [3, 3, 3, 4, 3, 2, 3, 3]
    fit = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), trials=10)
    pi = fit.fittedvalues.iloc[0]
    assert fit.flags == ("boundary",)
    assert fit.dispersion == pytest.approx(-pi / (9 - pi), abs=1e-7)  # Prentice (1986)
    along = direct_maximum(
        lambda t: extended_log_likelihood(y, 10, t[0], 1e-12 - t[0] / (9 - t[0])), [0.3]
    )
    assert fit.llf == pytest.approx(along[1], abs=1e-6)
    moments = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), "moments", trials=10)
    assert moments.dispersion == pytest.approx((np.var(y, ddof=1) / 2.1 - 1) / 9)


def test_groups_of_one_give_the_ungrouped_fit():
    table = sample(False)
    a, b = (od.fit("y ~ x", table, "poisson-lognormal", group=g) for g in (None, np.arange(60)))
    assert a.llf == pytest.approx(b.llf, abs=1e-7)
    assert_allclose([*a.bse, a.dispersion_se], [*b.bse, b.dispersion_se], rtol=1e-5)


@pytest.mark.parametrize("family", ["nb2", "nb1", "quasipoisson", "poisson-lognormal"])
def test_the_shortcut_for_many_rows_changes_nothing(family):
    table = sample(False, n=300)
    times = 12 if family == "poisson-lognormal" else 100
    large = od.fit("y ~ x + g", pd.concat([table] * times), family)
    small = od.fit("y ~ x + g", table, family, weights=times)
    assert_allclose([*large.params, large.dispersion], [*small.params, small.dispersion], rtol=1e-7)
    assert_allclose(large.bse, small.bse, rtol=1e-7)


def test_a_dispersion_that_would_pin_the_mean_is_refitted_for_the_test():
    table, options = sample(True), {"family": "betabinomial", "trials": "m", "dispersion": "~ x"}
    small, large = (od.fit(formula, table, **options) for formula in ("y ~ 1", "y ~ x"))
    expected = stats.chi2.sf(2 * (large.llf - small.llf), 1)
    assert od.anova(large).table.loc["x", "p"] == near(expected)
