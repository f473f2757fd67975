"""The numbers of Paul and Zaihra, who write c for α."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.special import xlogy

from independent import densities
from independent.inputs import Array, Results, group, load, named
from independent.numerics import golden_section, gradient, maximise

SAMPLES = 10_000
Density = Callable[[Array, Array, Array], Array]


def patched(y: Array) -> Array:
    """The authors' 1/6 in place of a zero, for use inside logarithms."""
    return np.where(y > 0, y, 1 / 6)


def eql_quadratic(y: Array, mu: Array, c: Array) -> Array:
    """The extended quasi-likelihood of the variance μ + cμ²."""
    variance = patched(y) * (1 + c * y) ** 2 * (1 + c / 6) / (1 + c * y + c / 6)
    kernel = (y + 1 / c) * np.log((1 + c * y) / (1 + c * mu)) - xlogy(y, y) + y * np.log(mu)
    return kernel - np.log(2 * np.pi * variance) / 2


def eql_gamma(y: Array, mu: Array, c: Array) -> Array:
    """The extended quasi-likelihood of the variance cμ²."""
    kernel = (np.log(patched(y) / mu) - y / mu + 1) / c
    return kernel - np.log(2 * np.pi * c * patched(y) ** 2) / 2


def sample(name: str) -> Array:
    """The counts of a table of frequencies."""
    return np.repeat(*load(name).to_numpy().T).astype(float)


def table_row(
    name: str, y: Array, density: Density, variance: Callable[[Array, Array], Array], criterion: str
) -> Results:
    """Estimates of μ, c and the variance, with standard errors by the delta method."""
    top = maximise(lambda t: density(y, t[0], np.exp(t[1])).sum(), [y.mean(), -0.3])
    mu, c = top.at[0], np.exp(top.at[1])
    slopes = gradient(lambda t: variance(t[0], np.exp(t[1])), top.at)
    yield f"{name}.{criterion}", -top.value
    yield from group(name, mean=mu, mean_se=top.se[0], c=c, c_se=c * top.se[1])
    yield from group(name, variance=variance(mu, c), variance_se=np.sqrt(slopes @ top.cov @ slopes))


def one_sample(name: str, y: Array) -> Results:
    def with_power(b: complex) -> Density:
        return lambda y, mu, c: densities.negative_binomial(y, mu, c * mu ** (b - 1))

    yield from group(name, mean=y.mean(), variance=y.var(ddof=1))
    found: dict[str, float] = {}
    for b in (0.0, 0.4, 0.8, 1.0, 1.4, 1.8, 2.0):
        row = f"{name}.b_{b}", y, with_power(b)
        found.update(table_row(*row, lambda mu, c, b=b: mu * (1 + c * mu**b), "minus_loglik"))
    yield from found.items()

    mu, c, nb2 = (found[f"{name}.b_1.0.{key}"] for key in ("mean", "c", "minus_loglik"))
    best = min(value for key, value in found.items() if key.endswith("minus_loglik"))
    score = gradient(lambda b: with_power(b[0])(y, mu, c).sum(), np.ones(1))[0]
    yield from group(name, power_score=score, power_likelihood_ratio=np.exp(nb2 - best))

    for label, density, variance in [
        ("eql_quadratic", eql_quadratic, lambda mu, c: mu + c * mu**2),
        ("eql_gamma", eql_gamma, lambda mu, c: c * mu**2),
    ]:
        yield from table_row(f"{name}.{label}", y, density, variance, "minus_q")


def mites() -> Results:
    yield from one_sample("embryos", sample("embryos"))
    yield from one_sample("leaves", sample("mites"))


def simulate(name: str, y: Array, variance: float) -> Results:
    """One row of Table 8 or 9, from samples in the rows of `y`."""
    mean = y.mean(axis=1, keepdims=True)
    c_ml, loglik = golden_section(lambda c: densities.negative_binomial(y, mean, c).sum(1), len(y))
    c_eql, quadratic = golden_section(lambda c: eql_quadratic(y, mean, c).sum(1), len(y))
    # These two tables add 1/6 to every count in the variance, and not only to the zeros.
    quadratic -= np.log((y + 1 / 6) / patched(y)).sum(axis=1) / 2
    c3 = 2 * np.log(mean / patched(y)).mean(axis=1)
    usable = c3 > 0
    gamma = eql_gamma(y[usable], mean[usable], c3[usable, None]).sum(axis=1)
    criteria = [-values.mean() for values in (loglik, quadratic, gamma)]
    yield from named(name, ["minus_loglik", "minus_q_quadratic", "minus_q_gamma"], criteria)

    m = mean[:, 0]  # All three fits estimate the mean by the sample mean.
    yield from group(name, re_mean_quadratic=1, re_mean_gamma=1)
    estimates = m + c_ml * m**2, m + c_eql * m**2, (c3 * m**2)[usable]
    ml, first, second = (np.mean((estimate - variance) ** 2) for estimate in estimates)
    yield from group(name, re_variance_quadratic=ml / first, re_variance_gamma=ml / second)


def variance_functions() -> Results:
    rng = np.random.default_rng(1)
    design = product(["gamma", "lognormal"], [0.1, 0.2, 0.4], [20, 30, 50], [2, 5, 10, 20])
    for mixing, c, n, mu in design:
        if mixing == "gamma":
            multipliers = rng.gamma(1 / c, c, (SAMPLES, n))
        else:
            multipliers = rng.lognormal(-np.log1p(c) / 2, np.sqrt(np.log1p(c)), (SAMPLES, n))
        y = rng.poisson(mu * multipliers).astype(float)
        yield from simulate(f"{mixing}.c_{c}.n_{n}.mean_{mu}", y, mu + c * mu**2)
