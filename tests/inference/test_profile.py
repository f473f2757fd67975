"""Profiles and their intervals, against separate fits."""

import pytest
from numpy.testing import assert_allclose
from samples import F, mixed, sample
from scipy import stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
COUNTS = sample(False)
LITTERS = sample(True)


@pytest.mark.parametrize(
    ("name", "refit"),
    [
        ("dispersion", lambda v: od.fit("y ~ x", COUNTS, "nb2", dispersion=v)),
        ("x", lambda v: od.fit("y ~ 1", COUNTS, "nb2", offset=v * COUNTS["x"])),
    ],
)
def test_profile_intervals_end_where_the_test_rejects(name, refit):
    fit = od.fit("y ~ x", COUNTS, "nb2")
    for end in od.profile(fit, name).conf_int(0.1):
        assert 2 * (fit.llf - refit(end).llf) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


def test_the_profile_of_the_power_peaks_at_its_estimate():
    table = sample(False, n=400)
    estimate = od.fit("y ~ x + g", table, "nbp").dispersion_table().loc["p", "estimate"]
    assert od.profile(od.fit("y ~ x + g", table, "nb2"), "power").estimate == pytest.approx(
        estimate, abs=1e-3
    )


def test_the_profile_of_the_size_exponent_passes_through_the_named_models():
    general, rho, constant = (
        od.fit("y ~ x", LITTERS, f, "pl", trials="m")
        for f in (F.ProportionVariance(), "betabinomial", "quasibinomial")
    )
    at_zero, at_one = od.profile(general, "size_power", [0, 1]).table["statistic"]
    assert at_zero - at_one == pytest.approx(2 * (rho.quasi_llf - constant.quasi_llf), abs=1e-6)


def test_a_profile_with_aliasing_and_separation_together():
    d = mixed().assign(x2=lambda d: 2 * d["x"], y=lambda d: d["y"] * (d["g"] != "c"))
    a, b = (od.profile(od.fit(f, d), "x").conf_int() for f in ("y ~ x + x2 + g", "y ~ x + g"))
    assert_allclose(a, b, rtol=1e-5)


def test_a_profile_is_least_at_the_estimate():
    litters = od.load("teratology")
    fit = od.fit("dead ~ hemoglobin", litters, "logistic-normal", "moments", trials="fetuses")
    assert od.profile(fit, "hemoglobin").table["statistic"].min() > -1e-6
