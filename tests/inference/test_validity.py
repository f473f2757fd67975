"""Comparisons take the test that holds its level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import mixed, near, public, repeated, sample
from scipy import special, stats

import overdisp_core as od
from overdisp_core.models.jets import constants
from overdisp_core.models.registry import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")


def test_tests_and_profiles_respect_clusters():
    epil = public("epil")
    large, small = (
        od.fit(f"y ~ lbase * trt + V4{more}", epil, cluster="subject") for more in (" + lage", "")
    )
    p = stats.chi2.sf(10.4113862, 1)  # sandwich::vcovCL
    for other in (small, od.fit(small.formula, epil)):
        assert od.lr_test(large, other).pvalue == near(p)
        assert od.anova(other, large).table["p"].item() == near(p)
    assert od.anova(large).table.loc["lage", "p"] == near(p)
    assert od.profile(large, "lage").conf_int() == near((0.348446, 1.426744), 2e-3)


def test_fits_with_different_clusters_are_refused():
    small, large = od.fit("y ~ 1", mixed(), cluster="id"), od.fit("y ~ x", mixed(), cluster="age")
    with pytest.raises(od.InputError, match="different clusters"):
        od.lr_test(small, large)


def test_the_cumulants_behind_the_kurtosis_factor():
    m, pi, rho = np.array([2.0, 7, 40]), 0.3, 0.2
    eta = constants({"mean": np.log([pi / (1 - pi)]), "dispersion": np.log([rho / (1 - rho)])})
    k = 1 / rho - 1
    V, skew, kurtosis = stats.betabinom.stats(m, k * pi, k * (1 - pi), moments="vsk")
    assert_allclose(FAMILIES["betabinomial"].cumulants(m, eta), [skew * V**1.5, kurtosis * V**2])


@pytest.mark.parametrize("method", ["moments", "pl"])
def test_a_constant_factor_has_the_f_test_of_the_deviance(method):
    table = sample(False)
    fit = od.fit("y ~ g", table, "quasipoisson", method, weights="w", correction="df")
    y, g = (repeated(table)[name] for name in "yg")
    means = y.mean(), y.groupby(g).transform("mean")
    small, large = (2 * special.kl_div(y, mean).sum() / fit.dispersion for mean in means)
    assert od.anova(fit).table.loc["g", "p"] == near(stats.f.sf((small - large) / 2, 2, len(y) - 3))


def test_the_kurtosis_factor_for_groups_with_one_mean():
    """Each square then has the same variance, which the pseudo-likelihood takes for 2."""
    options = {"family": "nb2", "method": "pl"}
    small, large = (od.fit("y ~ 1", sample(False), dispersion=f, **options) for f in ("~ 1", "~ g"))
    k, mu = 1 / small.dispersion, small.fittedvalues[0]
    factor = 1 + stats.nbinom.stats(k, k / (k + mu), moments="k") / 2
    row = od.anova(small, large).table.iloc[0]
    assert row["adjusted"] == near(row["statistic"] / factor)


def test_a_wald_test_between_fits_respects_their_offsets():
    small = od.fit("y ~ x", mixed(), exposure="t", cluster="id")
    large = od.fit("y ~ x + lt", mixed(), cluster="id")
    z = (large.params["lt"] - 1) / large.bse["lt"]
    assert od.lr_test(small, large).pvalue == near(2 * stats.norm.sf(abs(z)))
