"""Altered computations, each of which gives printed numbers to their last digit.

A note in the ledger may name one of these causes only if the computation shows it for that row.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from independent import densities, heagerty, hinde_demetrio, nakashima, paul_zaihra
from independent.inputs import Array, Results, named
from independent.numerics import maximise


def four_iterations() -> Results:
    """Heagerty's litters, by four steps of scoring from the proportions shrunk towards a half."""
    model = heagerty.teratology_model()
    X, y, m = model.X, model.y, model.m
    eta = logit(y / m + (0.5 - y / m) / m)
    for _ in range(4):
        weight = m * expit(eta) * expit(-eta)
        working = eta + (y - m * expit(eta)) / weight
        cov = np.linalg.inv(X.T @ (X * weight[:, None]))
        coef = cov @ X.T @ (weight * working)
        eta = X @ coef
    # The summary keeps the weights and working residuals of the last step.
    fit = replace(model.at(), coef=coef, mu=m * expit(eta))
    for name, value in heagerty.teratology_tables(model, fit, cov, weight * (working - eta) ** 2):
        yield f"teratology.{name}", value


def single_precision() -> Results:
    for name, value in heagerty.seizures(np.float32):
        yield f"seizures.{name}", value


def twenty_nodes() -> Results:
    """The logistic-normal column of Table 2, by a fixed Gauss–Hermite rule."""
    z, weights = np.polynomial.hermite_e.hermegauss(20)

    def criterion(model: hinde_demetrio.Proportions) -> float:
        def loglik(theta: Array) -> complex:
            eta = (model.X @ theta[:-1])[:, None] + theta[-1] * z
            chances = np.exp(hinde_demetrio.given_effect(model)(eta))
            return np.log(chances @ weights / weights.sum()).sum()

        return -2 * maximise(loglik, np.r_[model.at().coef, 0.3]).value

    found = hinde_demetrio.changes(hinde_demetrio.orobanche_model(), criterion)
    return named("orobanche.refit.logistic_normal_ml", hinde_demetrio.TERMS, found)


def scaled_leverage() -> Results:
    models = nakashima.salmonella_model(), nakashima.prostate_model(period=True)
    for case, model in zip(["salmonella", "prostate"], models, strict=True):
        fit = model.at()
        phi = densities.poisson_deviance(fit.y, fit.mu).sum() / fit.df
        for name, value in nakashima.dean(fit, leverage_factor=phi):
            yield f"{case}.{name}", value


def squared_errors() -> Results:
    for name, value in paul_zaihra.mites():
        yield f"mites.{name}", value**2


def implied_error() -> Results:
    found = dict(hinde_demetrio.fabric())
    yield "fabric.npml.se", found["npml.coef"] / np.sqrt(found["npml.log_length"])


# The words by which a note names each cause.
CAUSES = {
    "four scoring iterations": four_iterations,
    "single precision": single_precision,
    "20-point": twenty_nodes,
    "each leverage is multiplied": scaled_leverage,
    "square of the delta-method": squared_errors,
    "over the root of the change": implied_error,
}
