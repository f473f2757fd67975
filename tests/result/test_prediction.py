"""Predictions, marginal effects and summaries. Quoted values are R's unless derived in place."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import mixed, near, public

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("error::overdisp_core.OverdispWarning")
LINE = {"x": [0, 1, 2, 3, 4, 5.0], "y": [41, 72, 95, 133, 158, 194]}
SPELLINGS = [("", {"exposure": "t"}), ("", {"offset": "lt"}), (" + offset(log(t))", {})]


def test_the_identity_link_has_no_edge_at_a_mean_of_100():
    fit = od.fit("y ~ x", LINE, link="identity", cov="expected")
    se = fit.predict(interval="confidence")["se"]
    assert list(se) == near([5.3577, 4.081238, 3.953481, 5.062161, 6.82956, 8.870302])
    assert od.margins(fit).table.loc["x", "se"] == near(fit.bse["x"])
    assert fit.df_resid == 4


def test_a_negative_mean_has_no_interval():
    with pytest.warns(od.OverdispWarning, match="negative mean"):
        row = od.fit("y ~ x", LINE, link="identity").predict({"x": [-10]}, interval="prediction")
    assert row.isna().all(axis=None)


@pytest.mark.parametrize(("term", "option"), SPELLINGS)
def test_an_offset_is_applied_once(term, option):
    d = mixed()
    constant = od.fit(f"y ~ 1{term}", d, **option)
    assert_allclose(constant.predict(d[:3]), d["t"][:3] * d["y"].sum() / d["t"].sum())
    assert_allclose(od.fit(f"y ~ 0{term}", d, "nb2", **option).predict(d[:3]), d["t"][:3])


@pytest.mark.parametrize(("term", "option"), SPELLINGS)
@pytest.mark.parametrize("unit", [{"exposure": 1}, {"offset": 0}])
def test_a_new_exposure_replaces_the_old_however_either_is_spelt(term, option, unit):
    fit = od.fit(f"y ~ x{term}", mixed(), **option)
    for new in ({"x": [1, 2, 3]}, {"x": [1, 2, 3], "t": [1, 2, 4], "lt": [5, 6, 7]}):
        assert list(fit.predict(new, **unit)) == near([2.169664, 3.262389, 4.905452])


def test_rates_of_damage_to_ships():
    ships = public("ships")
    fit = od.fit("incidents ~ type + factor(year) + factor(period) + offset(log(service))", ships)
    assert list(fit.predict(ships[:2], exposure=1)) == near([0.00165178, 0.00242619])
    assert list(fit.predict(ships[:2], exposure="service")) == near([0.2097761, 0.1528497])


def test_one_new_exposure_cannot_replace_two_offsets():
    with pytest.raises(od.InputError, match="several offsets"):
        od.fit("y ~ offset(lt) + offset(x)", mixed()).predict(mixed(), exposure=1)


@pytest.mark.parametrize("term", ["b", "C(b)", "0 + b"])
def test_ones_and_zeros_stand_for_true_and_false(term):
    assert list(od.fit(f"y ~ {term}", mixed()).predict({"b": [1, 0]})) == near([8.147368, 7.761905])


def test_a_variance_that_the_data_do_not_determine():
    d = mixed().query("not (g == 'c' and half == 1)")
    with pytest.warns(od.OverdispWarning, match="Dropped"):
        fit = od.fit("y ~ g + half", d, "nb2", dispersion="~ g * half")
    new = {"g": ["c"], "half": [1]}
    assert fit.predict(new).notna().all()
    with pytest.warns(od.OverdispWarning, match="do not determine"):
        assert fit.predict(new, kind="variance").isna().all()


def test_margins_of_a_centred_covariate():
    d = pd.DataFrame({"dose": np.repeat([0.1, 0.2, 0.3], 4)})
    d = d.assign(c=d["dose"] - d["dose"].mean(), y=[2, 3, 1, 4, 5, 4, 7, 6, 9, 12, 8, 11])
    fit = od.fit("y ~ c", d)
    assert od.margins(fit).table.loc["c", "effect"] == near(fit.params["c"] * d["y"].mean(), 1e-6)


def test_margins_leave_out_a_jump_and_say_so():
    d = mixed()
    fit = od.fit("y ~ age + I(age >= 65)", d)
    found = od.margins(fit)
    assert found.table.loc["age", "effect"] == near(fit.params["age"] * d["y"].mean())
    assert "jumps" in str(found)


@pytest.mark.parametrize("term", ["I(age >= 65)", "sqrt(age - 18)"])
def test_a_slope_that_does_not_exist(term):
    with pytest.warns(od.OverdispWarning, match="no average effect"):
        assert od.margins(od.fit(f"y ~ {term}", mixed())).table["effect"].isna().all()


@pytest.mark.parametrize(("term", "option"), [SPELLINGS[0], SPELLINGS[2]])
def test_margins_go_through_the_exposure(term, option):
    fit = od.fit(f"y ~ x + log(t){term}", mixed(), **option)
    assert od.margins(fit).table.loc["t", "effect"] == near(3.498739)


def test_margins_of_a_column_used_as_factor_and_number():
    table = od.margins(od.fit("y ~ C(k) + k:x", mixed())).table
    assert list(table.index) == ["k[2]", "k[3]", "k[4]", "x"]


def test_no_quantile_residuals_without_a_distribution():
    even = {"y": [4, 5, 5, 4, 6, 5, 3, 7]}
    fit = od.fit("y ~ 1", even, "nb2", "moments", dispersion_link="identity")
    with pytest.raises(od.InputError, match="negative dispersion"):
        fit.residuals("quantile", seed=1)


def test_the_summary_shows_the_exposure():
    lines = ["Exposure:     t", "Offset:       lt", "Offset:       log(t)"]
    for (term, option), line in zip(SPELLINGS, lines, strict=True):
        assert line in str(od.fit(f"y ~ x{term}", mixed(), **option))


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
@pytest.mark.slow
def test_results_print_on_a_windows_code_page(encoding):
    code = (
        "import overdisp_core as od\n"
        "fit = od.fit('colonies ~ log(dose + 10)', od.load('salmonella'), 'nb2')\n"
        "print(fit, fit.summary(), od.lr_test(fit), od.profile(fit), od.compare(fit))"
    )
    env = {**os.environ, "PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, check=True)
    assert b"alpha" in done.stdout or "α".encode(encoding) in done.stdout
