"""Agreement with R, through the numbers that peers/make_peers.R stored in peers/r.json."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import overdisp_core as od

PEERS = Path(__file__).parents[1] / "peers"
CASES = {case["id"]: case for case in json.loads((PEERS / "r.json").read_text())["cases"]}

# A fit within 1e-8 of the maximum log-likelihood is within about 1e-4 standard errors of the
# maximiser. So estimates are compared in standard errors, which no change of units affects.
ESTIMATE = 2e-4
# Whatever is a smooth function of the estimates inherits that error, relatively or near zero.
SMOOTH = 2e-4
# pscl takes its Hessian by coarse finite differences, good to about 3e-4.
STANDARD_ERROR = 1e-3
# Flat at the maximum, so limited only by the 25 nodes of lme4 (5e-6 for the teratology data).
LOG_LIKELIHOOD = 1e-5
# In standard errors: R interpolates a profile with a spline and does not solve for the limits.
PROFILE = 1e-3


def having(key: str) -> pytest.MarkDecorator:
    """Run a test on every case for which R gave this quantity."""
    return pytest.mark.parametrize("name", [name for name in CASES if key in CASES[name]])


@cache
def fit(name: str) -> Any:
    case = CASES[name]
    file = PEERS / f"{case['data']}.csv"
    table = pd.read_csv(file) if file.exists() else od.load(case["data"])
    return od.fit(case["formula"], table, **case["options"])


def assert_coefficients(estimate: pd.Series, se: pd.Series, peer: dict[str, Any]) -> None:
    theirs = pd.DataFrame(peer)
    assert sorted(estimate.index) == sorted(theirs.index)
    gap = (estimate - theirs["estimate"]) / theirs["se"]
    assert_allclose(gap, 0, atol=ESTIMATE, err_msg=str(gap))
    assert_allclose(se[theirs.index], theirs["se"], rtol=STANDARD_ERROR)


def assert_p_values(ours: Any, theirs: Any) -> None:
    """Far in the tail it is log p that moves in proportion to the statistic."""
    logs = [np.log(np.maximum(np.asarray(p), 1e-300)) for p in (ours, theirs)]
    assert_allclose(logs[0], logs[1], rtol=2 * STANDARD_ERROR, atol=ESTIMATE)


@having("mean")
def test_coefficients(name: str) -> None:
    assert_coefficients(fit(name).params, fit(name).bse, CASES[name]["mean"])


@having("dispersion_part")
def test_dispersion_regression(name: str) -> None:
    table = fit(name).tidy(part="dispersion")
    assert_coefficients(table["estimate"], table["se"], CASES[name]["dispersion_part"])


@having("zero")
def test_model_of_the_zeros(name: str) -> None:
    table = fit(name).tidy(part="zero")
    assert_coefficients(table["estimate"], table["se"], CASES[name]["zero"])


@having("llf")
def test_log_likelihood(name: str) -> None:
    assert fit(name).llf == pytest.approx(CASES[name]["llf"], abs=LOG_LIKELIHOOD)


@having("deviance")
def test_deviance(name: str) -> None:
    assert fit(name).deviance == pytest.approx(CASES[name]["deviance"], rel=SMOOTH)


@having("dispersion")
def test_dispersion(name: str) -> None:
    assert fit(name).dispersion == pytest.approx(CASES[name]["dispersion"], rel=SMOOTH)


@having("dispersion_se")
def test_standard_error_of_the_dispersion(name: str) -> None:
    expected = CASES[name]["dispersion_se"]
    assert fit(name).dispersion_se == pytest.approx(expected, rel=STANDARD_ERROR)


@having("p")
def test_p_values(name: str) -> None:
    theirs = pd.Series(CASES[name]["p"])
    assert_p_values(fit(name).pvalues[theirs.index], theirs)


@having("anova")
def test_analysis_of_deviance(name: str) -> None:
    theirs = pd.DataFrame(CASES[name]["anova"]).T
    ours = od.anova(fit(name)).table.loc[theirs.index]
    assert ours["df"].tolist() == theirs["df"].tolist()
    assert_allclose(ours.get("F", ours["statistic"]), theirs["statistic"], rtol=SMOOTH)
    assert_p_values(ours["p"], theirs["p"])


@having("predict")
def test_predictions(name: str) -> None:
    theirs = CASES[name]["predict"]
    ours = fit(name).predict(pd.DataFrame(theirs["new"]), interval="confidence")
    for column in ("mean", "lower", "upper"):
        assert_allclose(ours[column], theirs[column], rtol=SMOOTH, err_msg=column)
    assert_allclose(ours["se"], theirs["se"], rtol=STANDARD_ERROR)


@having("diagnostics")
def test_residuals_and_influence(name: str) -> None:
    model = fit(name)
    ours = {kind: model.residuals(kind) for kind in ("pearson", "deviance", "standardised")}
    ours |= {"leverage": model.leverage, "cooks_distance": model.cooks_distance}
    for kind, theirs in CASES[name]["diagnostics"].items():
        assert_allclose(ours[kind], theirs, rtol=SMOOTH, atol=SMOOTH, err_msg=kind)


@having("profile")
def test_profile_intervals(name: str) -> None:
    for term, theirs in CASES[name]["profile"].items():
        tolerance = PROFILE * CASES[name]["mean"]["se"][term]
        ours = od.profile(fit(name), term).conf_int()
        assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=term)


@having("modes")
def test_conditional_modes(name: str) -> None:
    theirs = pd.Series(CASES[name]["modes"])
    ours = od.group_effects(fit(name))["mode"].rename(index=str)
    assert_allclose(ours[theirs.index], theirs, rtol=SMOOTH, atol=SMOOTH)
