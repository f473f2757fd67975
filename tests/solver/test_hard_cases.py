"""Small data sets on which overdispersed regression often goes wrong, with the right answers."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import near, public

import overdisp_core as od

FOLDER = Path(__file__).parents[1] / "hard"
CASES = json.loads((FOLDER / "expected.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])


def fit_case(case, **changes):
    """The fit, and the warnings that came with it."""
    options = {key: case[key] for key in ("family", "trials", "exposure", "weights")} | changes
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        fit = od.fit(case["formula"], pd.read_csv(FOLDER / case["file"]), **options)
    assert all(w.category is od.OverdispWarning for w in raised)
    return fit, " ".join(str(w.message) for w in raised)


@each_case
def test_default_settings_give_the_right_answer(case):
    fit, warned = fit_case(case)
    assert fit.llf == pytest.approx(case["loglik"], abs=1e-4)
    assert fit.nobs == case["nobs"]
    assert fit.flags == (() if case["outcome"] == "interior" else (case["outcome"],))
    assert bool(warned) == (case["outcome"] not in ("interior", "boundary"))
    for name, value in case["coef"].items():
        assert fit.params[name] == pytest.approx(value, abs=1e-3 * case["se"][name])
        assert fit.bse[name] == pytest.approx(case["se"][name], rel=1e-3)
    if case["dispersion"] is None or case["outcome"] == "boundary":
        assert fit.dispersion == case["dispersion"]
    else:
        assert fit.dispersion == pytest.approx(case["dispersion"], abs=1e-3 * fit.dispersion_se)
    assert all(repr(name) in warned for name in case["not_estimable"])
    assert fit.not_estimable == list(fit.params.index[fit.params.isna()])
    if case["outcome"] == "separation":
        assert fit.not_estimable == case["not_estimable"]
    assert "nan" not in str(fit.summary()).lower()


@each_case
@pytest.mark.parametrize("method", ["moments", "pl", "eql"])
def test_quasi_methods_solve_their_equations(case, method):
    family = {"poisson": "quasipoisson", "poisson-lognormal": "nb2"}.get(case["family"])
    fit, _ = fit_case(case, family=family or case["family"], method=method)
    if case["outcome"] not in ("interior", "boundary"):
        assert case["outcome"] in fit.flags
    assert np.isfinite(fit.bse[list(case["coef"])]).all()
    if method == "moments" and not {"boundary", "unidentified"} & set(fit.flags):
        scale = fit.dispersion if family == "quasipoisson" else 1
        assert fit.pearson_chi2 / scale == pytest.approx(fit.df_resid, rel=1e-7)


@pytest.mark.parametrize("held", [None, 0])
def test_com_poisson_finds_its_geometric_limit(held):
    formula = "trips ~ quality + ski + income + userfee + costC + costS + costH"
    fit = od.fit(formula, public("rd"), "com-poisson", dispersion=held)
    assert fit.dispersion == 0
    assert fit.llf == near(-830.006425873, 1e-10)  # R's glm with MASS::negative.binomial(1)
    assert fit.params["quality"] == near(0.69419527, 1e-6)


@pytest.mark.parametrize(("part", "llf"), [("zero", -824.2780813), ("hurdle", -856.4142917)])
def test_zeros_compose_with_the_generalised_poisson(part, llf):
    fit = od.fit("count ~ spp + mined", public("sal"), "genpoisson", **{part: "~ mined"})
    assert fit.llf == near(llf, 1e-9)  # glmmTMB
