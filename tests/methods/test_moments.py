"""The method of moments. Its equation is tested with the others, in test_quasi_likelihood.py."""

import numpy as np
from samples import near, sample

import overdisp_core as od


def test_a_constant_factor_has_the_error_of_a_chi_squared_on_the_residual_df():
    fit = od.fit("y ~ x + g", sample(False), "quasipoisson")
    assert fit.dispersion_se == near(fit.dispersion * np.sqrt(2 / 56))


def test_williams_rho_has_the_error_that_pearsons_statistic_gives_it():
    """X² has variance 2(n - p), and the delta method divides by its expected slope in ρ."""
    table = sample(True)
    fit = od.fit("y ~ x", table, "betabinomial", "moments", trials="m")
    slope = 58 * np.mean((table["m"] - 1) / (1 + fit.dispersion * (table["m"] - 1)))
    assert fit.dispersion_se == near(np.sqrt(2 * 58) / slope)
