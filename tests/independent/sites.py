"""Negative binomial mixed models for the salamanders, with each integral a sum over an even grid.

A site's effect takes the grid's values, with weights from the normal density. The parameters are
the coefficients, then log α and log σ, then any others.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from independent import densities
from independent.fits import Counts
from independent.inputs import Array, columns, factor, load
from independent.numerics import Maximum, covariance, gradient

# The step is below any site's posterior standard deviation, and the ends are 6σ away or more.
GRID = np.linspace(-6, 6, 81)
_STEP = 2e-3  # in log α and log σ


def normal_weights(distance: Array, log_sd: complex) -> Array:
    density = np.exp(-((distance / np.exp(log_sd)) ** 2) / 2)
    return density / density.sum(axis=0)


class Survey:
    """The counts, with mining in the last column of `X`."""

    def __init__(self) -> None:
        rows = load("salamanders")
        self.X = columns(factor(rows["species"]), factor(rows["mined"]))
        self.y, self.p = rows["count"].to_numpy(float), self.X.shape[1]
        self.site = factor_matrix(rows["site"])
        # Rows alike in their covariates and count share a density, which is computed once.
        kinds, kind = np.unique(np.c_[self.X, self.y], axis=0, return_inverse=True)
        self.kind_X, self.kind_y = kinds[:, :-1], kinds[:, -1:]
        of_kind = np.eye(len(kinds))[kind]
        pair = factor_matrix(rows["site"] + " " + rows["species"])
        self.in_site, self.in_pair = self.site.T @ of_kind, pair.T @ of_kind
        self.pairs_of_site = (self.site.T @ pair > 0).astype(float)
        self.start = np.r_[Counts(self.X, self.y).at().coef, 0.1, -0.5]

    def means(self, theta: Array) -> Array:
        return np.exp((self.kind_X @ theta[: self.p])[:, None] + GRID)

    def counts(self, theta: Array) -> Array:
        """NB2's log-density for each kind of row, at each value of the effect."""
        return densities.negative_binomial(self.kind_y, self.means(theta), np.exp(theta[self.p]))

    def over_sites(self, given_effect: Array, theta: Array) -> complex:
        return np.log(np.exp(given_effect) @ normal_weights(GRID, theta[self.p + 1])).sum()

    def nb2(self, theta: Array) -> complex:
        return self.over_sites(self.in_site @ self.counts(theta), theta)

    def nb1(self, theta: Array) -> complex:
        mu = self.means(theta)
        each = densities.negative_binomial(self.kind_y, mu, np.exp(theta[self.p]) / mu)
        return self.over_sites(self.in_site @ each, theta)

    def inflated(self, theta: Array) -> complex:
        """The last parameters are the coefficients of the logit of an extra zero."""
        omega = densities.logistic(self.kind_X @ theta[-self.p :])[:, None]
        each = np.log(omega * (self.kind_y == 0) + (1 - omega) * np.exp(self.counts(theta)))
        return self.over_sites(self.in_site @ each, theta)

    def nested(self, theta: Array) -> complex:
        """A pair's whole effect is normal about its site's, with the last parameter as log sd."""
        about_site = normal_weights(GRID[:, None] - GRID, theta[-1])
        pairs = np.log(np.exp(self.in_pair @ self.counts(theta)) @ about_site)
        return self.over_sites(self.pairs_of_site @ pairs, theta)

    def small_sample(self, theta: Array) -> Maximum:
        """NB2 by adjusted profile likelihood, starting from the maximum-likelihood estimates."""
        p = self.p
        bread = covariance(lambda coef: self.nb2(np.r_[coef, theta[p:]]), theta[:p])

        def held(spreads: Array) -> Maximum:
            def loglik(coef: Array) -> complex:
                return self.nb2(np.r_[coef, spreads])

            coef = theta[:p]
            for _ in range(20):
                coef = coef + bread @ gradient(loglik, coef)
            return Maximum(coef, loglik(coef).real, covariance(loglik, coef))

        def cox_reid(spreads: Array) -> float:
            fit = held(spreads)
            return fit.value + np.linalg.slogdet(fit.cov)[1] / 2

        spreads = theta[p:]
        for _ in range(3):
            slope, curvature = differences(cox_reid, spreads)
            spreads = spreads - np.linalg.solve(curvature, slope)
        # The coefficients' covariance for known α and σ, and what they inherit from those two.
        fit, steps = held(spreads), _STEP * np.eye(2)
        drift = np.array([held(spreads + h).at - held(spreads - h).at for h in steps]) / (2 * _STEP)
        path = np.c_[drift, np.eye(2)]
        cov = np.pad(fit.cov, (0, 2)) + path.T @ np.linalg.inv(-curvature) @ path
        return Maximum(np.r_[fit.at, spreads], fit.value, cov)

    def satterthwaite(self, theta: Array, contrast: Array) -> float:
        """Degrees of freedom, as REML gives them for the working response at a central site."""
        mu, (alpha, sigma) = np.exp(self.X @ theta[: self.p]), np.exp(theta[self.p :])
        slopes = np.eye(len(mu)), self.site @ self.site.T  # of the covariance, in α and σ²
        W = np.linalg.inv(np.diag(1 / mu + alpha) + sigma**2 * slopes[1])
        cov = np.linalg.inv(self.X.T @ W @ self.X)
        estimator = cov @ self.X.T @ W
        P, weights = W - W @ self.X @ estimator, contrast @ estimator
        products = [P @ slope for slope in slopes]
        information = np.array([[(a * b.T).sum() / 2 for a in products] for b in products])
        g = np.array([weights @ slope @ weights for slope in slopes])
        return 2 * (contrast @ cov @ contrast) ** 2 / (g @ np.linalg.solve(information, g))

    def fit(self, loglik: Callable[[Array], complex], *further: float) -> tuple[Array, float]:
        """The estimates and the AIC, by a quasi-Newton search."""
        top = optimize.minimize(
            lambda theta: -loglik(theta).real,
            np.r_[self.start, further],
            jac=lambda theta: -gradient(loglik, theta),
            tol=1e-7,
        )
        return top.x, 2 * (len(top.x) + top.fun)


def factor_matrix(labels: pd.Series) -> Array:
    """An indicator for every level."""
    return pd.get_dummies(labels).to_numpy(float)


def differences(f: Callable[[Array], float], x: Array) -> tuple[Array, Array]:
    """The gradient and Hessian of a function of two numbers, from a square of nine points."""
    near = np.array([[f(x + _STEP * np.r_[i, j]) for j in (-1, 0, 1)] for i in (-1, 0, 1)])
    first, second = np.r_[-0.5, 0, 0.5] / _STEP, np.r_[1, -2, 1] / _STEP**2
    cross = first @ near @ first
    hessian = [[second @ near[:, 1], cross], [cross, second @ near[1]]]
    return np.array([first @ near[:, 1], first @ near[1]]), np.array(hessian)
