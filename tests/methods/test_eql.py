"""Extended quasi-likelihood, in its three forms and with its two equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import F, mixed, near, sample
from scipy import special

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def test_eql_form_three_is_pseudo_likelihood():
    a, b = (od.fit("y ~ x", sample(False), "nb2", m) for m in (od.EQL(form="iii"), "pl"))
    assert (a.dispersion, a.dispersion_se) == (b.dispersion, b.dispersion_se)


@pytest.mark.parametrize(("correction", "target"), [("none", 200), ("df", 198)])
def test_the_moment_form_of_eql_sets_the_scaled_deviance(correction, target):
    d, method = mixed(), od.EQL(equation="moments")
    fit = od.fit("s ~ x", d, "betabinomial", method, correction=correction, trials="m")
    y, m, mu = d["s"], d["m"], fit.fittedvalues * d["m"]
    deviance = 2 * (special.rel_entr(y, mu) + special.rel_entr(m - y, m - mu))
    assert (deviance / (1 + fit.dispersion * (m - 1))).sum() == near(target, 1e-8)
    assert fit.quasi_llf is None


def test_with_equal_sizes_the_two_forms_of_eql_agree():
    d = mixed().assign(m=30)
    a, b = (
        od.fit("s ~ x", d, "betabinomial", od.EQL(equation=equation), trials="m")
        for equation in ("score", "moments")
    )
    assert_allclose(a.dispersion_table(), b.dispersion_table(), rtol=1e-6)


def test_form_two_has_the_poisson_deviance_and_the_variance_at_the_count():
    """Nelder and Pregibon's Q⁺, and the change in scaled deviance that tests a term."""
    plates = od.load("salmonella")
    fit = od.fit("colonies ~ dose", plates, "quasipoisson", "eql")
    y, mu, phi = plates["colonies"], fit.fittedvalues, fit.dispersion
    large, small = (2 * special.kl_div(y, mean).sum() for mean in (mu, y.mean()))
    assert fit.quasi_llf == near(-(large / phi + np.log(2 * np.pi * phi * y).sum()) / 2, 1e-8)
    assert od.anova(fit).table.loc["dose", "statistic"] == near((small - large) / phi)


def test_form_one_takes_its_error_from_the_curvature():
    plates = od.load("salmonella")
    fit = od.fit("colonies ~ dose", plates, "nb2", od.EQL(form="i", zeros="replace"))
    y, mu, h = plates["colonies"], fit.fittedvalues, 1e-5

    def criterion(a):
        deviance = 2 * (y * np.log(y / mu) - (y + 1 / a) * np.log((1 + a * y) / (1 + a * mu)))
        return -(deviance + np.log(2 * np.pi * (y + a * y**2))).sum() / 2

    below, at, above = (criterion(fit.dispersion + step) for step in (-h, 0, h))
    assert fit.quasi_llf == near(at, 1e-8)
    assert fit.dispersion_se == near(h / np.sqrt(2 * at - below - above))


def test_a_power_variance_takes_form_one():
    """With V = cμ², c is then the mean of the gamma deviances."""
    plates = od.load("salmonella")
    fit = od.fit("colonies ~ dose", plates, F.PowerVariance(power=2), "eql")
    ratio = plates["colonies"] / fit.fittedvalues
    assert fit.dispersion == near(2 * np.mean(ratio - 1 - np.log(ratio)))


def test_the_dispersions_interval_is_pseudo_likelihoods():
    eql, pl = (od.fit("y ~ x", sample(False), "nb2", method) for method in ("eql", "pl"))
    assert od.profile(eql, values=[]).conf_int() == near(od.profile(pl, values=[]).conf_int())
