"""Means whose exposure is also a covariate, and what awkward means say of themselves."""

import numpy as np
import pytest
from samples import near, sample

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
ROWS = sample(False).assign(t=lambda d: np.where(d["x"] > 0.6, 30, 1))


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(("offset", "options"), [("", {"exposure": "t"}), ("+ offset(log(t))", {})])
def test_an_offset_that_a_term_absorbs_leaves_the_means_alone(offset, options):
    plain = od.means(od.fit("y ~ g + log(t)", ROWS, "nb2"), "g")
    same = od.means(od.fit(f"y ~ g + log(t) {offset}", ROWS, "nb2", **options), "g")
    assert same.table.to_numpy() == near(plain.table.to_numpy())
    assert f"Exposure: {np.sqrt(30):.3f}" in words(same)


def test_a_level_with_no_events_is_given_as_the_reason_for_a_mean_of_zero():
    rows = ROWS.assign(y=ROWS["y"] * (ROWS["g"] != "c"))
    fit = od.fit("y ~ g + factor(w)", rows)
    assert "averaged over g, so one level" in words(od.means(fit, "w"))
    others = od.means(fit, "w", at={"g": ["a", "b"]})
    assert (others.table["lower"] > 0).all()
    assert "Averaged over: g (a, b)" in words(others)


def test_a_contrast_that_the_model_fixes_says_so():
    fit = od.fit("y ~ x", ROWS, "nb2", dispersion="~ g")
    assert "assumed, not estimated" in words(od.means(fit, "g").contrasts())
