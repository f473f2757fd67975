"""The Cox–Reid adjustment against a direct search, R and a known truth."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import overdisp_core as od

SALMONELLA = "colonies ~ dose + log(dose + 10)"


def test_cox_reid_maximises_the_adjusted_profile_and_agrees_with_brglm2():
    plates = od.load("salmonella")

    def adjusted(log_alpha):
        held = od.fit(SALMONELLA, plates, "nb2", dispersion=np.exp(log_alpha), cov="expected")
        return -held.llf - 0.5 * np.linalg.slogdet(held.cov_params())[1]

    best = np.exp(optimize.minimize_scalar(adjusted, bounds=(-5, -1)).x)
    fit = od.fit(SALMONELLA, plates, "nb2", correction="leverage")
    assert fit.dispersion == pytest.approx(best, rel=1e-3)  # its score leaves out dβ/dα
    peer = json.loads((Path(__file__).parents[1] / "peers" / "r.json").read_text())["bias_reduced"]
    reduced = peer["mean"]["dispersion"]
    # A different adjustment, so agreement is to a hundredth of a standard error and no better.
    assert fit.dispersion == pytest.approx(reduced, abs=0.01 * fit.dispersion_se)


def test_cox_reid_removes_most_of_the_bias_of_rho():
    rng = np.random.default_rng(0)
    litters = {"g": np.repeat(list("abcd"), 5), "m": np.full(20, 12)}
    y = rng.binomial(12, rng.beta(2, 2, (20, 1500)))  # ρ = 0.2
    plain, adjusted = (
        od.fit_many("~ g", litters, y, "betabinomial", trials="m", correction=c).dispersion.mean()
        for c in ("none", "leverage")
    )
    assert abs(adjusted - 0.2) < abs(plain - 0.2) / 3
