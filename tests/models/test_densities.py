"""One suite for every density: derivatives, moments, limits and simulators."""

from itertools import combinations_with_replacement

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import DENSITIES
from scipy import integrate, special, stats

from overdisp_core.models.densities import nb_saturated
from overdisp_core.models.jets import Jet, constants
from overdisp_core.models.links import EDGE
from overdisp_core.models.registry import FAMILIES

each_density = pytest.mark.parametrize("family", DENSITIES.values(), ids=DENSITIES)
ONE = np.ones(1)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def point(family):
    """A size and predictors for four rows."""
    eta = {"mean": np.array([-1.0, 0.2, 0.7, 1.1]) * (1 if family.proportions else 2)}
    for k, p in enumerate(family.parameters):
        value = {"power": 1.7, "zero": -1.0}.get(p.name, 0.4 * (-1) ** k + 0.1 * k)
        if p.name == "dispersion":
            value = -0.7 if p.link.unbounded else 0.2
            value = -value if family.name == "genpoisson" else value
        eta[p.name] = np.array([value])
    return np.array([1.0, 6, 11, 25]) if family.proportions else ONE, eta


def probabilities(family, size, eta):
    y = np.arange(26.0 if family.proportions else 900.0)[:, None]
    possible = y <= size if family.proportions else True
    f = family.log_density(np.where(possible, y, 0), size, constants(eta)).value
    return y, np.exp(f) * possible


@each_density
def test_derivatives_match_numerical_ones(family):
    size, eta = point(family)
    y, h = np.array([0.0, 6, 3, 17]), 1e-4

    def at(name=None, step=0.0):
        moved = {k: Jet.variable(k, v + step * (k == name)) for k, v in eta.items()}
        return family.log_density(y, size, moved)

    f = at()
    for name in eta:
        slope = (at(name, h).value - at(name, -h).value) / (2 * h)
        assert_allclose(f.grad[name], slope, rtol=1e-5, atol=1e-5)
    for a, b in combinations_with_replacement(sorted(eta), 2):
        bend = (at(a, h).grad[b] - at(a, -h).grad[b]) / (2 * h)
        assert_allclose(f.hess.get((a, b), 0) + 0 * bend, bend, rtol=1e-5, atol=1e-5)


@each_density
def test_moments_and_cdf_are_those_of_the_density(family):
    size, eta = point(family)
    y, p = probabilities(family, size, eta)
    mean = (p * y).sum(axis=0)
    assert_allclose(p.sum(axis=0), 1, atol=1e-8)
    assert_allclose(family.mean(size, constants(eta)).value, mean, rtol=1e-7)
    variance = (p * (y - mean) ** 2).sum(axis=0)
    assert_allclose(family.variance(size, constants(eta)).value, variance, rtol=1e-6)
    for k in (0, 1, 4, 12):
        tolerance = 1e-3 if getattr(family, "nodes", None) else 1e-7
        cdf = family.cdf(np.full(4, float(k)), size, constants(eta))
        assert_allclose(cdf, p[: k + 1].sum(axis=0), atol=tolerance)


@each_density
def test_draws_follow_the_density(family):
    size, eta = point(family)
    many = constants({**eta, "mean": np.tile(eta["mean"], (20_000, 1))})
    draws = family.sample(np.random.default_rng(0), size, many)
    y, p = probabilities(family, size, eta)
    observed = (draws <= y[:26, None]).mean(axis=1)
    assert np.abs(observed - p.cumsum(axis=0)[:26]).max() < 2.5 / np.sqrt(20_000)  # Kolmogorov


@each_density
def test_without_dispersion_it_is_the_base_model(family):
    size, eta = point(family)
    y = np.array([0.0, 6, 3, 17])
    eta |= {p.name: np.array([p.starts[0]]) for p in family.parameters}
    pi = family.link.value(eta["mean"])
    base = stats.binom(size.astype(int), pi) if family.proportions else stats.poisson(pi)
    if getattr(family, "hurdle", False):
        eta["zero"] = special.logit(base.pmf(0))
    assert_allclose(family.log_density(y, size, constants(eta)).value, base.logpmf(y), atol=1e-9)


@pytest.mark.parametrize("alpha", [1e-14, 1e-8, 1e-3, 1.0, 1e4])
@pytest.mark.parametrize(("y", "mu"), [(0, 3), (7, 3), (1, 1e9), (1e9, 1.00003e9), (1e12, 1e12)])
def test_negative_binomial_is_accurate_at_extremes(y, mu, alpha):
    def exact(log_alpha):
        k, m = mpmath.exp(-log_alpha), mpmath.mpf(float(np.exp(np.log(mu))))
        gammas = mpmath.loggamma(y + k) - mpmath.loggamma(k) - mpmath.loggamma(y + 1)
        return gammas + k * mpmath.log(k / (k + m)) + y * mpmath.log(m / (k + m))

    eta = {"mean": Jet(np.log([mu])), "dispersion": Jet.variable("a", np.log([alpha]))}
    f = FAMILIES["nb2"].log_density(np.array([float(y)]), ONE, eta)
    with mpmath.workdps(60):
        expected = [float(d) for d in mpmath.diffs(exact, mpmath.log(alpha), 2)]
    found = [f.value, f.grad["a"], f.hess["a", "a"]]
    assert_allclose(np.ravel(found), expected, rtol=1e-11, atol=1e-10 + 1e-15 * abs(y - mu))


@pytest.mark.parametrize("rho", [1e-12, 1e-6, 0.3, 0.999])
@pytest.mark.parametrize(("y", "m"), [(0, 5), (5, 5), (2, 9), (300_010_000, 10**9)])
def test_beta_binomial_is_accurate_at_extremes(y, m, rho):
    eta = constants({"mean": special.logit([0.3]), "dispersion": special.logit([rho])})
    f = FAMILIES["betabinomial"].log_density(np.array([float(y)]), np.array([float(m)]), eta)
    with mpmath.workdps(60):
        a, b = (mpmath.mpf(p) * (1 / mpmath.mpf(rho) - 1) for p in ("0.3", "0.7"))
        exact = mpmath.log(
            mpmath.binomial(m, y) * mpmath.beta(a + y, b + m - y) / mpmath.beta(a, b)
        )
    assert f.value.item() == pytest.approx(float(exact), abs=1e-9)


def test_perfect_correlation_makes_a_litter_one_trial():
    eta = constants({"mean": special.logit([0.3]), "dispersion": np.array([EDGE])})
    f = FAMILIES["betabinomial"].log_density(np.array([0.0, 7]), np.array([7.0]), eta)
    assert_allclose(np.exp(f.value), [0.7, 0.3])


@pytest.mark.parametrize("sigma", [0.01, 0.5, 4.0, 10.0])
@pytest.mark.parametrize(
    ("name", "y", "m", "eta"),
    [("poisson-lognormal", y, 1, eta) for y, eta in [(0, -3), (0, 4), (1, 0), (40, 2), (1e5, 11)]]
    + [
        (f"logistic-normal{link}", y, m, 0.4)
        for link in ("", " probit", " cloglog")
        for y, m in [(0, 1), (0, 500), (500, 500), (3, 10), (6e4, 1e5)]
    ],
)
def test_normal_mixtures_match_direct_integration(name, y, m, eta, sigma):
    family = DENSITIES[name]
    t = np.linspace(-1, 1, 400_001) * (10 * sigma + 1)
    mean = family.link.value(np.clip(eta + t, -99, 99))
    given = stats.binom.logpmf(y, m, mean) if family.proportions else stats.poisson.logpmf(y, mean)
    expected = special.logsumexp(given + stats.norm.logpdf(t, 0, sigma)) + np.log(t[1] - t[0])
    at = constants({"mean": np.array([float(eta)]), "dispersion": np.log([sigma])})
    found = family.log_density(np.array([float(y)]), np.array([float(m)]), at).value
    assert found.item() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("alpha", [1e-3, 0.5, 30.0])
@pytest.mark.parametrize(("y", "mu"), [(0, 0.1), (0, 50), (3, 2), (60, 9)])
def test_poisson_inverse_gaussian_matches_its_bessel_form(y, mu, alpha):
    root = np.sqrt(1 + 2 * alpha * mu)  # Dean, Lawless and Willmot (1989)
    bessel = np.log(special.kve(y - 0.5, root / alpha)) + (1 - root) / alpha
    expected = bessel + y * np.log(mu) - special.gammaln(y + 1) - (y - 0.5) * np.log(root)
    eta = constants({"mean": np.log([mu]), "dispersion": np.log([alpha])})
    found = FAMILIES["poisson-invgauss"].log_density(np.array([float(y)]), ONE, eta).value
    assert found.item() == pytest.approx(expected + 0.5 * np.log(2 / np.pi / alpha), abs=1e-8)


@pytest.mark.parametrize("theta", [0.05, 0.6, 5.0])
@pytest.mark.parametrize("mu", [0.2, 6.0, 3000.0])
def test_double_poisson_matches_direct_summation(mu, theta):
    y = np.arange(20_000.0)
    log_f = stats.poisson.logpmf(y, y) * (1 - theta) + theta * stats.poisson.logpmf(y, mu)
    rows = [0, 1, int(mu) + 2]
    eta = constants({"mean": np.log([mu]), "dispersion": np.log([theta])})
    found = FAMILIES["double-poisson"].log_density(y[rows], ONE, eta).value
    assert_allclose(found, (log_f - special.logsumexp(log_f))[rows], atol=1e-9, rtol=1e-11)


@pytest.mark.parametrize("theta", [0.05, 0.6, 5.0])
@pytest.mark.parametrize("m", [4, 5000])
def test_double_binomial_matches_direct_summation(m, theta):
    y = np.arange(m + 1.0)
    log_f = stats.binom.logpmf(y, m, y / m) * (1 - theta) + theta * stats.binom.logpmf(y, m, 0.3)
    eta = constants({"mean": special.logit([0.3]), "dispersion": np.log([theta])})
    found = FAMILIES["double-binomial"].log_density(y, np.array([float(m)]), eta).value
    assert_allclose(found, log_f - special.logsumexp(log_f), atol=1e-9, rtol=1e-11)


@pytest.mark.parametrize("y", [0.0, 1.0, 30.0])
@pytest.mark.parametrize("name", ["nb2", "nb1", "nb 1.5"])
def test_quasi_deviance_is_the_integral_that_defines_it(name, y):
    family = DENSITIES[name]
    eta = constants({"mean": np.log([4.0]), "dispersion": np.log([0.7])})
    expected = 2 * integrate.quad(lambda t: (y - t) / (t + 0.7 * t**family.power), 4, y)[0]
    assert family.quasi_deviance(np.array([y]), ONE, eta).value.item() == pytest.approx(expected)


@pytest.mark.parametrize("log_k", [-100, -20, -1, 0.5, 3, 12, 25, 100])
def test_the_negative_binomial_table_agrees_with_the_gamma_function(log_k):
    """Rows that share a k take the recurrence, and rows with their own take Stirling's formula."""
    y = np.arange(4000.0)
    shared, own = (nb_saturated(y, Jet.variable("k", log_k + 0 * a)) for a in (ONE, y))
    for part in (lambda f: f.value, lambda f: f.grad["k"], lambda f: f.hess["k", "k"]):
        assert_allclose(part(shared), part(own), rtol=1e-13, atol=1e-12)


@pytest.mark.parametrize("name", ["com-poisson", "double-poisson"])
@pytest.mark.parametrize(("mu", "level"), [(3, 0.02), (40, 0.3), (79, 0.99), (900, 1e-3)])
def test_a_long_tail_sums_to_one(name, mu, level):
    """Its normalising constant comes from a grid in log y, and is checked here term by term."""
    y, one = np.arange(80_000.0)[:, None], np.ones(1)
    eta = {"mean": Jet(np.log([mu])), "dispersion": Jet(np.log([level]))}
    with np.errstate(all="ignore"):
        p = np.exp(DENSITIES[name].log_density(y, one, eta).value)
        assert p.sum() == pytest.approx(1, abs=1e-10)
        assert (p * y).sum() == pytest.approx(DENSITIES[name].mean(one, eta).value.item(), rel=1e-9)
