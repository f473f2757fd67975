"""Half-normal plots with simulated envelopes."""

import numpy as np
from numpy.testing import assert_allclose
from samples import repeated, sample
from scipy import stats

import overdisp_core as od
from overdisp_core.inference.envelope import Envelope

COUNTS = sample(False)


def test_envelopes_reject_a_true_model_rarely_and_a_false_one_always():
    truth = od.fit("y ~ x", COUNTS, "nb2")
    p = {"nb2": [], "poisson": []}
    for k, y in truth.simulate(30, seed=1).items():
        for family, values in p.items():
            values.append(
                od.envelope(od.fit("y ~ x", COUNTS.assign(y=y), family), 39, seed=k).pvalue
            )
    assert stats.kstest(p["nb2"], "uniform").pvalue > 0.001
    assert np.mean(np.array(p["poisson"]) <= 0.05) > 0.9


def test_the_band_and_the_p_value_are_ranks_among_the_simulations():
    """Atkinson (1985): of 39 curves, the least and the greatest make a 95% band."""
    curves = np.arange(1.0, 40)[:, None] * [1, 2]
    found = Envelope(np.array([100.0, 200]), curves, 39, 0.05, "deviance", [])
    assert_allclose(found.table[["lower", "median", "upper"]], [[1, 20, 39], [2, 40, 78]])
    assert (found.outside, found.pvalue) == (2, 1 / 40)


def test_each_counted_row_has_a_scaled_residual_and_a_half_normal_score():
    fit = od.fit("y ~ 1", COUNTS, "quasipoisson", weights="w")
    table, y = od.envelope(fit, 5, seed=1, kind="pearson").table, repeated(COUNTS)["y"]
    n = len(y)
    assert_allclose(table["observed"], np.sort(np.abs(stats.zscore(y, ddof=1))), atol=1e-9)
    scores = stats.norm.ppf((np.arange(1, n + 1) + n - 1 / 8) / (2 * n + 1 / 2))  # Atkinson's
    assert_allclose(table["quantile"], scores)
