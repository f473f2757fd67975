"""Simulations, quantile residuals and prediction intervals follow the fitted distribution."""

import pytest
from samples import sample
from scipy import stats

import overdisp_core as od


@pytest.mark.parametrize("phi", [0.4, 3.0])
@pytest.mark.parametrize("trials", [None, 20])
def test_quasi_families_are_simulated_with_their_own_variance(phi, trials):
    family = "quasibinomial" if trials else "quasipoisson"
    fit = od.fit("y ~ 1", {"y": [5, 8]}, family, trials=trials, dispersion=phi)
    draws = fit.simulate(40_000, seed=1).to_numpy()
    assert (draws.mean(), draws.var()) == pytest.approx((6.5, fit.variance.iloc[0]), rel=0.03)


def test_quantile_residuals_and_prediction_intervals_are_calibrated():
    table = sample(False, n=3000)
    fit = od.fit("y ~ x + g", table, "poisson-lognormal")
    assert stats.kstest(fit.residuals("quantile", seed=1), "norm").pvalue > 0.01
    new = sample(False, seed=1, n=400)
    interval = fit.predict(new, interval="prediction", alpha=0.2)
    assert new["y"].between(interval["lower"], interval["upper"]).mean() > 0.8
    assert new["y"].between(interval["lower"] + 1, interval["upper"] - 1).mean() < 0.8
