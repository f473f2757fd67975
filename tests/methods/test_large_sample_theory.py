"""The methods' efficiencies and limits in large samples, against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import overdisp_core as od


def test_large_sample_theory_agrees_with_simulation():
    x = np.resize([-1.0, 0, 1], 900)
    analyses = {method: {"family": "nb2", "method": method} for method in ("ml", "moments", "pl")}
    y = od.theory.draw_counts(10 * np.exp(x), 0.3, n=600, seed=1)
    spread = {k: od.fit_many("~ x", {"x": x}, y, **a).dispersion.var() for k, a in analyses.items()}
    theory = od.theory.relative_efficiency(10 * np.exp([-1, 0, 1]), 0.3).iloc[0]
    assert_allclose([spread["ml"] / spread[k] for k in theory.index], theory, atol=0.1)
    for mixing in ("gamma", "lognormal", "inverse-gaussian", "zero-inflated"):
        y = od.theory.draw_counts(np.full(100_000, 5.0), 0.5, mixing, seed=1)[0]
        assert (y.mean(), y.var()) == pytest.approx((5, 17.5), rel=0.04)
        fit = od.fit("y ~ 1", {"y": y}, "nb2")
        assert od.theory.limiting_alpha(5, 0.5, mixing) == pytest.approx(fit.dispersion, rel=0.03)
