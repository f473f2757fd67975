"""Analysis of deviance. Quoted values are R's unless derived in place."""

import numpy as np
import pandas as pd
import pytest
from samples import mixed, near, public, sample
from scipy import stats

import overdisp_core as od

pytestmark = pytest.mark.filterwarnings("ignore::overdisp_core.OverdispWarning")
COUNTS = sample(False)


def test_anova_of_nested_fits_is_the_likelihood_ratio():
    small, large = (od.fit(f, COUNTS, "nb2") for f in ("y ~ x", "y ~ x + g"))
    expected = 2 * (large.llf - small.llf)
    assert od.anova(small, large, dispersion="refit").table["statistic"].item() == pytest.approx(
        expected
    )
    assert od.anova(large, dispersion="refit").table.loc["g", "statistic"] == pytest.approx(
        expected
    )


def test_groups_are_respected():
    fit = od.fit("count ~ spp + mined", public("sal"), "poisson-lognormal", group="site")
    assert list(od.anova(fit).table["statistic"]) == near([264.89, 31.67], 2e-4)  # lme4's drop1
    with pytest.raises(od.InputError, match="cannot allow for groups"):
        od.anova(fit, dispersion="weights")


def null_sample(seed):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.normal(size=200), "u": rng.normal(size=200)})
    return d.assign(y=rng.negative_binomial(1, 1 / (1 + np.exp(1 + 0.5 * d["x"]))))


def test_anova_under_pseudo_likelihood_holds_its_level():
    fits = (od.fit("y ~ x + u", null_sample(seed), "nb2", "pl") for seed in range(100))
    rejected = sum(od.anova(fit).table.loc["u", "p"] < 0.05 for fit in fits)
    assert rejected <= stats.binom.ppf(0.9995, 100, 0.05)


@pytest.mark.slow
def test_the_test_between_dispersion_models_holds_its_level():
    def p(d):
        fits = (od.fit("y ~ x", d, "nb2", "pl", dispersion=f) for f in ("~ 1", "~ u"))
        return od.anova(*fits).table["p"].item()

    rejected = sum(p(null_sample(seed)) < 0.05 for seed in range(100))
    assert rejected <= stats.binom.ppf(0.9995, 100, 0.05)


@pytest.mark.parametrize("method", ["pl", "eql"])
def test_dispersion_models_are_compared_by_the_methods_own_criterion(method):
    """Hinde and Demétrio's section 4.1.2."""
    seeds, formula = od.load("orobanche"), "germinated ~ species * extract"
    small, large = (
        od.fit(formula, seeds, "betabinomial", method, trials="seeds", dispersion=f)
        for f in ("~ 1", "~ species * extract")
    )
    row = od.anova(small, large).table.iloc[0]
    assert (row["df"], row["statistic"]) == (3, near(2 * (large.quasi_llf - small.quasi_llf)))
    assert row["p"] == near(stats.chi2.sf(row["adjusted"], 3))


@pytest.mark.parametrize("method", ["ml", "pl"])
def test_corrected_criteria_cannot_compare_means(method):
    fit = od.fit("y ~ x", COUNTS, "nb2", method, correction="leverage")
    with pytest.raises(od.InputError, match="without a correction"):
        od.anova(fit, dispersion="refit")


def test_weights_give_the_change_in_the_weighted_binomial_deviance():
    table = sample(True)
    fit = od.fit("y ~ x", table, "betabinomial", "moments", trials="m")
    y, m = table["y"], table["m"]
    w = 1 / (1 + fit.dispersion * (m - 1))
    gain = stats.binom.logpmf(y, m, fit.fittedvalues) - stats.binom.logpmf(y, m, w @ y / (w @ m))
    change = 2 * w @ gain
    assert od.anova(fit, dispersion="weights").table.loc["x", "statistic"] == near(change)


def test_a_dispersion_of_zero_is_on_the_boundary():
    small, large = (od.fit("y ~ x", COUNTS[:30], "nb2", dispersion=held) for held in (0, None))
    expected = stats.chi2.sf(2 * (large.llf - small.llf), 1) / 2
    assert od.anova(small, large).table["p"].item() == near(expected)


def test_holding_the_dispersion_leaves_the_zeros_free():
    d, options = mixed(), {"family": "nb2", "zero": "~ 1"}
    large = od.fit("y0 ~ x", d, **options)
    small = od.fit("y0 ~ 1", d, dispersion=large.dispersion, **options)
    assert od.anova(large).table.loc["x", "statistic"] == near(2 * (large.llf - small.llf), 1e-6)
