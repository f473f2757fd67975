"""Extended quasi-likelihood, in its three forms and with its two equations."""

import pytest
from numpy.testing import assert_allclose
from samples import mixed, near, sample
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
