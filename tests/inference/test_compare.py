"""Models side by side."""

import numpy as np
from numpy.testing import assert_allclose
from samples import near, sample
from scipy import stats

import overdisp_core as od

COUNTS = sample(False)


def test_quasi_aic_by_hand():
    small, large = (od.fit(f, COUNTS) for f in ("y ~ 1", "y ~ x"))
    expected = -2 * small.llf / (large.pearson_chi2 / 58) + 2 * 2
    assert_allclose(
        od.qaic(small, large).table.loc["y ~ 1", ["QAIC", "QAICc"]], [expected, expected + 12 / 57]
    )


def test_quasi_aic_takes_no_factor_below_one():
    y = [4, 5, 6, 5, 4, 6]
    expected = -2 * stats.poisson.logpmf(y, 5).sum() + 2 * 2
    assert od.qaic(od.fit("y ~ 1", {"y": y})).table["QAIC"].item() == near(expected)


def test_the_measures_of_fit_by_hand():
    ell = stats.poisson.logpmf(COUNTS["y"], COUNTS["y"].mean()).sum()
    column = od.compare(od.fit("y ~ 1", COUNTS)).table["poisson"]
    expected = [ell, 2 - 2 * ell, np.log(60) - 2 * ell, 60]
    assert_allclose(column[["log-likelihood", "AIC", "BIC", "n"]], expected)
