"""Each estimator against its defining equation, a direct search, or a known truth."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import F, sample
from scipy import optimize, special, stats

import overdisp_core as od

SALMONELLA = "colonies ~ dose + log(dose + 10)"


def matrix(table):
    return np.column_stack([np.ones(len(table)), table["x"]])


def direct_maximum(log_likelihood, *starts):
    options = {"xatol": 1e-9, "fatol": 1e-11, "maxfev": 5000}
    with np.errstate(all="ignore"):
        found = [
            optimize.minimize(
                lambda t: -log_likelihood(t), s, method="Nelder-Mead", options=options
            )
            for s in starts
        ]
    best = min(found, key=lambda result: result.fun)
    return best.x, -best.fun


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


def test_eql_form_three_is_pseudo_likelihood():
    a, b = (od.fit("y ~ x", sample(False), "nb2", m) for m in (od.EQL(form="iii"), "pl"))
    assert (a.dispersion, a.dispersion_se) == (b.dispersion, b.dispersion_se)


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


def test_brooks_method_solves_one_equation_of_each_kind():
    table = sample(True)
    fit = od.fit("y ~ x", table, "betabinomial", "ql-ml", trials="m")
    y, m, pi, rho = table["y"], table["m"], fit.fittedvalues, fit.dispersion
    assert_allclose(matrix(table).T @ ((y - m * pi) / (1 + rho * (m - 1))), 0, atol=1e-7)
    k, value = direct_maximum(
        lambda k: stats.betabinom.logpmf(y, m, k * pi, k - k * pi).sum(), [3.0]
    )
    assert (rho, fit.llf) == pytest.approx((1 / (1 + k[0]), value), rel=1e-5)


def test_cox_reid_maximises_the_adjusted_profile_and_agrees_with_brglm2():
    plates = od.load("salmonella")

    def adjusted(log_alpha):
        held = od.fit(SALMONELLA, plates, "nb2", dispersion=np.exp(log_alpha), cov="expected")
        return -held.llf - 0.5 * np.linalg.slogdet(held.cov_params())[1]

    best = np.exp(optimize.minimize_scalar(adjusted, bounds=(-5, -1)).x)
    fit = od.fit(SALMONELLA, plates, "nb2", correction="leverage")
    assert fit.dispersion == pytest.approx(best, rel=1e-3)  # its score leaves out dβ/dα
    peer = json.loads((Path(__file__).parents[1] / "peers" / "r.json").read_text())["bias_reduced"]
    reduced = peer["mean"]["dispersion"]
    # A different adjustment, so agreement is to a hundredth of a standard error and no better.
    assert fit.dispersion == pytest.approx(reduced, abs=0.01 * fit.dispersion_se)


def test_cox_reid_removes_most_of_the_bias_of_rho():
    rng = np.random.default_rng(0)
    litters = {"g": np.repeat(list("abcd"), 5), "m": np.full(20, 12)}
    y = rng.binomial(12, rng.beta(2, 2, (20, 1500)))  # ρ = 0.2
    plain, adjusted = (
        od.fit_many("~ g", litters, y, "betabinomial", trials="m", correction=c).dispersion.mean()
        for c in ("none", "leverage")
    )
    assert abs(adjusted - 0.2) < abs(plain - 0.2) / 3


def extended_log_likelihood(y, m, pi, rho):
    def rising(start, count):
        return np.log(start * (1 - rho) + rho * np.arange(count)).sum()

    if min(pi, 1 - pi) * (1 - rho) + rho * (m - 1) < 0:
        return -np.inf
    return sum(
        np.log(special.comb(m, k)) + rising(pi, k) + rising(1 - pi, m - k) - rising(1, m) for k in y
    )


def test_negative_rho_matches_a_direct_search():
    y = [4, 5, 5, 3, 6, 5, 3, 7, 4, 6, 2, 5]
    fit = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), trials=10)
    best, value = direct_maximum(lambda t: extended_log_likelihood(y, 10, *t), [0.5, 0.0])
    assert fit.flags == ()
    assert (fit.dispersion, fit.llf) == pytest.approx((best[1], value), abs=1e-6)
    assert fit.dispersion < 0


def test_negative_rho_stops_at_its_true_limit():
    y = [3, 3, 3, 4, 3, 2, 3, 3]
    fit = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), trials=10)
    pi = fit.fittedvalues.iloc[0]
    assert fit.flags == ("boundary",)
    assert fit.dispersion == pytest.approx(-pi / (9 - pi), abs=1e-7)  # Prentice (1986)
    along = direct_maximum(
        lambda t: extended_log_likelihood(y, 10, t[0], 1e-12 - t[0] / (9 - t[0])), [0.3]
    )
    assert fit.llf == pytest.approx(along[1], abs=1e-6)
    moments = od.fit("y ~ 1", {"y": y}, F.BetaBinomial(negative=True), "moments", trials=10)
    assert moments.dispersion == pytest.approx((np.var(y, ddof=1) / 2.1 - 1) / 9)


def test_mass_points_match_a_direct_search():
    rolls = od.load("fabric")
    x, y = np.log(rolls["length"].to_numpy()) - 6, rolls["faults"].to_numpy()

    def log_likelihood(t):
        parts = [stats.poisson.pmf(y, np.exp(a + t[0] * x)) for a in t[1:3]]
        return np.log(special.expit(t[3]) * parts[0] + special.expit(-t[3]) * parts[1]).sum()

    best, value = direct_maximum(log_likelihood, [1, 1.5, 2.5, 0])
    fit = od.fit("faults ~ I(log(length) - 6)", rolls, F.PoissonNPML(points=2))
    p = special.expit([best[3], -best[3]])
    assert fit.llf == pytest.approx(value, abs=1e-7)
    assert_allclose(fit.params, [p @ best[1:3], best[0]], atol=1e-5)
    mixing = od.mixing_distribution(fit)
    assert_allclose(mixing.table["probability"], p, atol=1e-5)
    assert_allclose(mixing.posterior.mean(), p, atol=1e-5)

    steps = 1e-4 * np.eye(4)
    H = [
        [
            sum(a * b * log_likelihood(best + a * u + b * v) for a in (1, -1) for b in (1, -1))
            for u in steps
        ]
        for v in steps
    ]
    cov = np.linalg.inv(-np.array(H) / 4e-8)
    intercept = np.array([0, *p, p[0] * p[1] * (best[1] - best[2])])
    assert_allclose(fit.bse, np.sqrt([intercept @ cov @ intercept, cov[0, 0]]), rtol=1e-3)


def test_shared_mass_points_are_recovered():
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(150), 4), rng.normal(size=600)
    z = np.where(np.arange(150) < 50, 1.0, -0.5)
    table = {"y": rng.poisson(np.exp(1.5 + 0.4 * x + z[group])), "x": x, "g": group}
    fit = od.fit("y ~ x", table, F.PoissonNPML(points=2), group="g")
    mixing = od.mixing_distribution(fit).table
    assert (np.abs(mixing["point"] - [-0.5, 1]) < 3 * mixing["se(point)"]).all()
    assert abs(fit.params["x"] - 0.4) < 3 * fit.bse["x"]
    assert_allclose(od.group_effects(fit)["mode"], z, atol=0.1)


def test_groups_of_one_give_the_ungrouped_fit():
    table = sample(False)
    a, b = (od.fit("y ~ x", table, "poisson-lognormal", group=g) for g in (None, np.arange(60)))
    assert a.llf == pytest.approx(b.llf, abs=1e-7)
    assert_allclose([*a.bse, a.dispersion_se], [*b.bse, b.dispersion_se], rtol=1e-5)


@pytest.mark.parametrize("family", ["nb2", "nb1", "quasipoisson", "poisson-lognormal"])
def test_the_shortcut_for_many_rows_changes_nothing(family):
    table = sample(False, n=300)
    times = 12 if family == "poisson-lognormal" else 100
    large = od.fit("y ~ x + g", pd.concat([table] * times), family)
    small = od.fit("y ~ x + g", table, family, weights=times)
    assert_allclose([*large.params, large.dispersion], [*small.params, small.dispersion], rtol=1e-7)
    assert_allclose(large.bse, small.bse, rtol=1e-7)
