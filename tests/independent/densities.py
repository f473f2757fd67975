"""Log-densities and unit deviances, as a textbook writes them.

`m` is a number of trials and `a` is α in the variance μ + αμ². The log-densities accept complex
parameters, so that they can be differentiated by the complex step.
"""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.special import digamma, loggamma, xlogy

from independent.inputs import Array

# From linear predictors, with a column for each value of a random effect, to log-probabilities.
Conditional = Callable[[Array], Array]


def logistic(eta: Array) -> Array:
    return 1 / (1 + np.exp(-eta))


def poisson(y: Array, mu: Array) -> Array:
    return y * np.log(mu) - mu - loggamma(y + 1)


def binomial(y: Array, m: Array, eta: Array) -> Array:
    """With the logit `eta` in place of a probability."""
    return _log_choose(m, y) + y * eta - m * np.log(1 + np.exp(eta))


def negative_binomial(y: Array, mu: Array, a: Array | float) -> Array:
    coefficient = loggamma(y + 1 / a) - loggamma(1 / a) - loggamma(y + 1)
    return coefficient + y * np.log(a * mu) - (y + 1 / a) * np.log(1 + a * mu)


def negative_binomial_score(y: Array, mu: Array, a: float) -> Array:
    """The derivative of the log-density in α."""
    first = np.log1p(a * mu) - digamma(y + 1 / a) + digamma(1 / a)
    return first / a**2 + (y - mu) / (a * (1 + a * mu))


def beta_binomial(y: Array, m: Array, p: Array, rho: Array) -> Array:
    total = (1 - rho) / rho
    a, b = p * total, (1 - p) * total
    return _log_choose(m, y) + _log_beta(y + a, m - y + b) - _log_beta(a, b)


def normal_nodes(count: int = 721) -> tuple[Array, Array]:
    """An even grid and its weights, for averages over the standard normal distribution."""
    z = np.linspace(-9, 9, count)
    return z, stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def normal_mixture(conditional: Conditional, eta: Array, sigma: complex) -> Array:
    """Log-probabilities when a normal effect is added to the linear predictor."""
    z, weights = normal_nodes()
    return np.log(np.exp(conditional(eta[:, None] + sigma * z)) @ weights)


def poisson_deviance(y: Array, mu: Array) -> Array:
    return 2 * (xlogy(y, y / mu) - (y - mu))


def binomial_deviance(y: Array, mu: Array, m: Array) -> Array:
    return 2 * (xlogy(y, y / mu) + xlogy(m - y, (m - y) / (m - mu)))


def negative_binomial_deviance(y: Array, mu: Array, a: float) -> Array:
    return 2 * (xlogy(y, y / mu) - (y + 1 / a) * np.log((1 + a * y) / (1 + a * mu)))


def _log_choose(m: Array, y: Array) -> Array:
    return loggamma(m + 1) - loggamma(y + 1) - loggamma(m - y + 1)


def _log_beta(a: Array, b: Array) -> Array:
    return loggamma(a) + loggamma(b) - loggamma(a + b)
