"""Marginal effects and ratios against hand calculation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import sample

import overdisp_core as od

COUNTS = sample(False)


def test_effects_by_hand():
    fit = od.fit("y ~ x + g", COUNTS, "nb2")
    X = np.column_stack([np.ones(60), COUNTS["x"], COUNTS["g"] == "b", COUNTS["g"] == "c"])
    mu, b = fit.fittedvalues.to_numpy(), fit.params["x"]
    slope = b * mu @ X / 60 + mu.mean() * np.eye(4)[1]
    table = od.margins(fit).table
    assert_allclose(
        table.loc["x", ["effect", "se"]],
        [b * mu.mean(), np.sqrt(slope @ fit.cov_params() @ slope)],
        rtol=1e-4,
    )
    change = fit.predict(COUNTS.assign(g="b")) - fit.predict(COUNTS.assign(g="a"))
    assert table.loc["g[b]", "effect"] == pytest.approx(change.mean())
    assert_allclose(od.ratios(fit).table[["lower", "upper"]], np.exp(fit.conf_int()[1:]))
