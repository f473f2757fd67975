"""The numbers of Heagerty's (2003) lectures."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from independent import densities
from independent.fits import Counts, Glm, Proportions
from independent.inputs import Array, Results, columns, group, load, named
from independent.numerics import Maximum, maximise

Z = stats.norm.ppf(0.975)
KNOT = 8  # the haemoglobin level at which the slope may change
SEIZURE_TERMS = ["intercept", "trt", "log_age", "log_base"]


def teratology_model(omit: tuple[int, ...] = (23, 24, 25)) -> Proportions:
    litters = load("teratology")
    litters = litters[~litters["litter"].isin(omit)]
    iron = litters["hemoglobin"] - KNOT
    y, m = litters[["dead", "fetuses"]].to_numpy(float).T
    return Proportions(columns(iron, iron.clip(lower=0)), y, m)


def teratology() -> Results:
    model = teratology_model()
    fit = model.at()
    yield from teratology_tables(model, fit, fit.cov, fit.squares)


def teratology_tables(model: Proportions, fit: Glm, summary_cov: Array, squares: Array) -> Results:
    """The lecture's own table rests on `fit.cov`, and the program's summaries on `summary_cov`."""
    X, m, terms = model.X, model.m, ["intercept", "iron", "iron0"]
    phi, rho = squares.sum() / fit.df, ((squares[m > 1] - 1) / (m[m > 1] - 1)).mean()
    meat = X.T @ (X * (fit.variance * (1 + rho * (m - 1)))[:, None])
    se, deviances = np.sqrt(np.diag(summary_cov)), model.deviances(fit, 1)
    for name, values in {
        "coef": fit.coef,
        "se_model": fit.se,
        "se_scale": fit.se * np.sqrt(phi),
        "se_sandwich": np.sqrt(np.diag(fit.cov @ meat @ fit.cov)),
        "se_empirical": np.sqrt(np.diag(fit.sandwich)),
        "binomial.se": se,
        "binomial.t": fit.coef / se,
        "quasi.se": se * np.sqrt(phi),
        "quasi.t": fit.coef / se / np.sqrt(phi),
    }.items():
        yield from named(name, terms, values)
    yield from {"phi": phi, "rho": rho, "deviance": deviances.sum()}.items()
    yield "null_deviance", replace(model, X=X[:, :1]).deviance()
    residuals = np.sign(fit.y - fit.mu) * np.sqrt(deviances)
    quartiles = np.quantile(residuals, [0, 0.25, 0.5, 0.75, 1])
    yield from named("deviance_residual", ["min", "q1", "median", "q3", "max"], quartiles)


def seizure_model(patients: pd.DataFrame, precision: type = np.float64) -> Counts:
    logs = np.log([patients["age"], patients["baseline"] + 0.5]).astype(precision)
    X = columns(patients["treatment"] == "progabide", *logs)
    return Counts(X, patients["y4"].to_numpy(float))


def coefficient_table(name: str, terms: list[str], coef: Array, se: Array) -> Results:
    p = 2 * stats.norm.sf(abs(coef / se))
    table = {"coef": coef, "se": se, "z": coef / se, "p": p}
    for column, values in (table | {"lower": coef - Z * se, "upper": coef + Z * se}).items():
        yield from named(f"{name}.{column}", terms, values)


def dispersion_regression(mean: Counts, W: Array, nb1: bool) -> Maximum:
    """The negative binomial fit in which log α has the design matrix `W`."""

    def loglik(theta: Array) -> complex:
        beta, gamma = np.split(theta, [mean.X.shape[1]])
        mu, alpha = np.exp(mean.X @ beta), np.exp(W @ gamma)
        return densities.negative_binomial(mean.y, mu, alpha / mu if nb1 else alpha).sum()

    return maximise(loglik, np.r_[mean.at().coef, np.zeros(W.shape[1])])


def against_null(name: str, loglik: float, null: float) -> Results:
    return group(name, loglik=loglik, chi2=2 * (loglik - null), pseudo_r2=1 - loglik / null)


def seizures(precision: type = np.float64) -> Results:
    model = seizure_model(load("seizures"), precision)
    null, fit, n = replace(model, X=model.X[:, :1]), model.at(), len(model.y)
    yield from against_null("poisson", model.profile(0), null.profile(0))
    yield from coefficient_table("poisson", SEIZURE_TERMS, fit.coef, fit.se)
    yield "poisson.deviance", densities.poisson_deviance(fit.y, fit.mu).sum()
    yield "poisson.phi", fit.pearson / fit.df

    robust = fit.sandwich * n / (n - 1)
    yield "robust.chi2", fit.coef[1:] @ np.linalg.solve(robust[1:, 1:], fit.coef[1:])
    yield from coefficient_table("robust", SEIZURE_TERMS, fit.coef, np.sqrt(np.diag(robust)))

    for name, width in {"nb2": 1, "nb1": 1, "nb2_by_trt": 2, "nb2_by_trt_age": 3}.items():
        W = model.X[:, :width]
        top, empty = (dispersion_regression(mean, W, name == "nb1") for mean in (model, null))
        terms = SEIZURE_TERMS + [f"log_alpha_{term}" for term in SEIZURE_TERMS[:width]]
        yield from against_null(name, top.value, empty.value)
        yield from coefficient_table(name, terms, top.at, top.se)
        if width == 1:
            alpha, se = np.exp(top.at[-1]), top.se[-1]
            values = alpha * np.array([1, se, np.exp(-Z * se), np.exp(Z * se)])
            yield from named(name, ["coef.alpha", "se.alpha", "lower.alpha", "upper.alpha"], values)
            yield f"{name}.boundary_lr", 2 * (top.value - model.profile(0))
