"""Profiles and their intervals, against separate fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import F, mixed, near, sample
from scipy import special, stats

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


def test_a_constant_factors_interval_keeps_the_offset_and_is_from_f():
    d = mixed()[:12]
    fit = od.fit("y ~ x", d, "quasipoisson", offset="lt")
    for end in od.profile(fit, "x", []).conf_int():
        shape = d["t"] * np.exp(end * d["x"])
        means = shape * d["y"].sum() / shape.sum(), fit.fittedvalues
        held, free = (2 * special.kl_div(d["y"], mean).sum() for mean in means)
        assert (held - free) / fit.dispersion == near(stats.f.isf(0.05, 1, 10))


def test_pseudo_likelihoods_cutoff_allows_for_kurtosis():
    """The variance of s - r·c, where c is the slope of log V in the mean's standard deviations."""
    fit = od.fit("y ~ 1", COUNTS, "quasipoisson", "pl")
    mu, phi = fit.fittedvalues[0], fit.dispersion
    skewness, kurtosis = stats.nbinom.stats(mu / (phi - 1), 1 / phi, moments="sk")
    c = np.sqrt(phi / mu)
    factor = (2 + kurtosis - 2 * c * skewness + c**2) / 2
    for end in od.profile(fit, values=[]).conf_int():
        change = 60 * (phi / end - 1 - np.log(phi / end))
        assert change == near(factor * stats.chi2.isf(0.05, 1))


def test_a_small_samples_cutoff_restores_what_holding_the_dispersion_takes_away():
    few = COUNTS[:10]
    fit = od.fit("y ~ x", few, "nb1", small_sample=True)
    options = {"family": "nb1", "dispersion": fit.dispersion}
    held, row = od.fit("y ~ x", few, **options), fit.tidy().loc["x"]
    end = od.profile(fit, "x", []).conf_int()[1]
    change = 2 * (held.llf - od.fit("y ~ 1", few, offset=end * few["x"], **options).llf)
    assert change == near(stats.f.isf(0.05, 1, row["df"]) * (row["se"] / held.bse["x"]) ** 2)
