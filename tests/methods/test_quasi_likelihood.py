"""What moments, pseudo-likelihood and EQL share, against their equations and known truths."""

import numpy as np
import pandas as pd
import pytest
from by_hand import matrix
from numpy.testing import assert_allclose
from samples import F, assert_same_fit, near, repeated, sample
from scipy import integrate, special, stats

import overdisp_core as od


@pytest.mark.parametrize("correction", ["none", "df", "leverage"])
@pytest.mark.parametrize("method", ["moments", "pl", "eql"])
@pytest.mark.parametrize("power", [1, 1.5, 2])
def test_quasi_methods_solve_the_printed_equations(power, method, correction):
    table = sample(False)
    fit = od.fit("y ~ x", table, F.NegativeBinomial(power=power), method, correction=correction)
    X, y, mu = matrix(table), table["y"].to_numpy(), fit.fittedvalues.to_numpy()
    phi = 1 + fit.dispersion * mu ** (power - 1)
    Q = X * np.sqrt(mu / phi)[:, None]
    c = {"none": 1, "df": 58 / 60, "leverage": 1 - np.diag(Q @ np.linalg.pinv(Q))}[correction]
    d = 2 * (special.xlogy(y, y / mu) - (y - mu)) if method == "eql" else (y - mu) ** 2 / mu
    weight = 1 if method == "moments" else (phi - 1) / phi
    assert_allclose(X.T @ ((y - mu) / phi), 0, atol=1e-7)
    assert np.sum(weight * (d / phi - c)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["moments", "pl", "eql"])
def test_a_users_variance_function_gives_the_built_in_fit(method):
    counts, litters = sample(False), sample(True)
    own = od.fit("y ~ x", counts, F.CountVariance(function=lambda m, phi: m + phi * m**2), method)
    assert own.dispersion == pytest.approx(od.fit("y ~ x", counts, "nb2", method).dispersion)
    family = F.ProportionVariance(function=lambda m, pi: (m - 1) * pi * (1 - pi))
    own = od.fit("y ~ x", litters, family, method, trials="m")
    williams = od.fit("y ~ x", litters, "logistic-normal", method, trials="m")
    assert own.dispersion == pytest.approx(williams.dispersion**2)
    assert_allclose(own.bse, williams.bse, rtol=1e-6)


@pytest.mark.parametrize("method", ["pl", "eql"])
@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_dispersion_for_each_group_is_a_fit_to_each_group(method, link):
    table = sample(False)
    options = {"dispersion": "~ g", "dispersion_link": link, "dispersion_cov": "gamma"}
    joint = od.fit("y ~ g * x", table, "quasipoisson", method, **options)
    for _, rows in table.groupby("g"):
        alone = od.fit("y ~ x", rows, "quasipoisson", method)
        assert_allclose(joint.dispersion[rows.index], alone.dispersion, rtol=1e-6)
        assert_allclose(
            joint.dispersion_se[rows.index], alone.dispersion * np.sqrt(2 / 20), rtol=1e-6
        )


@pytest.mark.parametrize(
    ("family", "method", "truth"),
    [
        ("nbp", "ml", {"α": 0.8, "p": 1.5}),
        ("nbp", "pl", {"α": 0.8, "p": 1.5}),
        (F.QuadraticVariance(), "pl", {"c₁": 2.0, "c₂": 0.1}),
        (F.PowerVariance(power=None), "pl", {"c": 2.0, "b": 1.4}),
    ],
)
def test_two_variance_parameters_are_recovered(family, method, truth):
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 4, 4000)
    mu, (a, b) = np.exp(x), truth.values()
    V = {"α": mu + a * mu**b, "c₁": a * mu + b * mu**2, "c": a * mu**b}[next(iter(truth))]
    y = rng.negative_binomial(mu**2 / (V - mu), mu / V)
    table = od.fit("y ~ x", {"y": y, "x": x}, family, method).dispersion_table()
    assert (np.abs(table["estimate"] - pd.Series(truth)) < 4 * table["se"]).all()


@pytest.mark.parametrize(("family", "method"), [("nbp", "ml"), (F.QuadraticVariance(), "eql")])
def test_one_mean_cannot_separate_two_variance_parameters(family, method):
    with pytest.warns(od.OverdispWarning, match="same mean"):
        fit = od.fit("mites ~ 1", od.load("mites"), family, method, weights="leaves")
    assert fit.flags == ("unidentified",)


@pytest.mark.parametrize("correction", ["df", "leverage"])
def test_a_correction_counts_each_row_by_its_frequency(correction):
    table, options = sample(False), {"family": "nb2", "method": "pl", "correction": correction}
    weighted = od.fit("y ~ x", table, weights="w", **options)
    assert_same_fit(weighted, od.fit("y ~ x", repeated(table), **options))


def test_a_small_sample_takes_the_leverage_correction():
    model = "y ~ x", sample(False, n=20), "nb2", "pl"
    small, corrected = od.fit(*model, small_sample=True), od.fit(*model, correction="leverage")
    assert small.dispersion == pytest.approx(corrected.dispersion)


def test_a_dispersion_formula_has_errors_that_allow_for_kurtosis():
    """Each log φ is that of a sample variance, whose relative variance is (2 + kurtosis)/n."""
    fit = od.fit("y ~ g", sample(False), "quasipoisson", "pl", dispersion="~ g")
    mu, phi = fit.fittedvalues[0], fit.dispersion[0]
    skewness, kurtosis = stats.nbinom.stats(mu / (phi - 1), 1 / phi, moments="sk")
    of_mean = np.sqrt(phi / mu)  # φ is the variance over the mean, which is estimated too
    variance = (2 + kurtosis - 2 * skewness * of_mean + of_mean**2) / 20
    assert fit.tidy("dispersion").loc["Intercept", "se"] ** 2 == near(variance)


def test_with_a_sandwich_terms_have_walds_test():
    fit = od.fit("y ~ x", sample(False), "nb2", "moments", cov="HC0")
    assert od.anova(fit).table.loc["x", "p"] == near(2 * stats.norm.sf(fit.tvalues["x"]))


def test_where_the_inflation_follows_the_mean_p_is_from_the_integral_of_the_quasi_score():
    table, options = sample(True), {"family": "logistic-normal", "method": "moments", "trials": "m"}
    fit = od.fit("y ~ x", table, **options)
    null = od.fit("y ~ 1", table, dispersion=fit.dispersion, **options)

    def score(pi, y, m):
        return (y - m * pi) / (pi * (1 - pi) * (1 + fit.dispersion**2 * (m - 1) * pi * (1 - pi)))

    rows = zip(null.fittedvalues, fit.fittedvalues, table["y"], table["m"], strict=True)
    change = 2 * sum(integrate.quad(score, start, end, (y, m))[0] for start, end, y, m in rows)
    assert od.anova(fit).table.loc["x", "p"] == near(stats.chi2.sf(change, 1))
