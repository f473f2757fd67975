"""Which test holds its level, given the method and the covariance. Every comparison asks here."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..common.arrays import Array
from ..errors import InputError
from ..result import cautions
from ..result.fitted import Fitted
from .common import check_same_data, refit
from .criteria import by_pseudo_likelihood, kurtosis_factor, quasi_deviance, restricted_value
from .nesting import Nesting, beyond, same_groups

_SINGULAR = 1e-13  # for the eigenvalues of a correlation matrix
_UNSEEN = 1e-7  # a contrast this small in the rows that count cannot be tested


@dataclass(frozen=True)
class Verdict:
    name: str
    statistic: float
    p: float
    notes: tuple[str, ...] = ()
    df_resid: float = np.inf
    """If it is finite, p is from F, and the statistic is F times its degrees of freedom."""


def tail(statistic: float, df: int, df_resid: float = np.inf) -> float:
    """The upper tail of χ², or of df times F. With no degrees of freedom it is a mass at zero."""
    statistic = np.maximum(statistic, 0)
    if df == 0:
        return float(statistic == 0)
    if df_resid < np.inf:
        return float(special.fdtrc(df, df_resid, statistic / df))
    return float(special.chdtrc(df, statistic))


def has_likelihood_ratios(fit: Fitted) -> bool:
    """Whether every parameter is at the likelihood's maximum, as under Brooks' method for NB2."""
    brooks = fit.model.method == "ql-ml" and fit.family.linear_exponential
    return fit.model.maximises_likelihood or brooks


def statistic_holds(fit: Fitted, dispersion: str) -> bool:
    """Whether Hinde and Demétrio's change in the criterion, between two means, is a χ²."""
    family, method = fit.family, fit.model.method
    if fit.model.sandwich or fit.covariance.freedom:
        return False
    if dispersion == "refit":
        return has_likelihood_ratios(fit)
    if method == "ml":  # holding the dispersion must not pin the mean too
        apart = family.linear_exponential or not fit.design.part("dispersion").varies
        return apart and fit.design.group is None
    if dispersion == "weights":
        return True
    if method == "ql-ml":
        return family.linear_exponential
    return method != "pl" and not family.for_quasi_likelihood().inflation_follows_mean


def valid_test(pair: Nesting) -> Verdict:
    """The test of the smaller model that holds its level in large samples, if there is one."""
    small, large = pair.small, pair.large
    model, only_mean = large.like.model, pair.gained.keys() == {"mean"}
    if small.like.model.small_sample and not model.small_sample:
        raise InputError("Only the smaller model has small_sample=True. Give it to both.")
    likelihoods = has_likelihood_ratios(small.like) and has_likelihood_ratios(large.like)
    adjusted = model.correction == "cox-reid"
    if _takes_wald(pair, likelihoods):
        return _wald(pair)
    notes = cautions.of_covariance(large.like, used=False)
    if adjusted and not pair.gained.keys() & {"mean", "zero"}:
        name, statistic = (
            "adjusted",
            2 * (restricted_value(large.fit) - restricted_value(small.fit)),
        )
        notes.append("The p-value is from the change in the Cox–Reid adjusted likelihood.")
    elif likelihoods or adjusted or (model.method == "ql-ml" and "mean" not in pair.gained):
        name, statistic = "likelihood ratio", 2 * (large.plain.value - small.plain.value)
        notes += ["This test has no small-sample form."] if model.small_sample else []
    elif only_mean:
        name, statistic = "quasi-deviance", quasi_deviance(small.held) - quasi_deviance(large.held)
        notes.append(
            "The p-values are from the change in quasi-deviance, for which the dispersion is held."
        )
    elif pair.gained.keys() == {"dispersion"} and model.method in ("pl", "eql"):
        null, other = by_pseudo_likelihood(small.fit), by_pseudo_likelihood(large.fit)
        factor = kurtosis_factor(null, small.parts["dispersion"].X, large.parts["dispersion"].X)
        name, statistic = "adjusted", 2 * (other.value - null.value) / factor
        notes.append(
            "The p-value is from the change in pseudo-likelihood, divided by a factor "
            f"({factor:.2f}) for the kurtosis of the counts."
        )
    else:
        note = (
            "This method has no test of the mean and the dispersion together: change one at a time."
        )
        return Verdict("", np.nan, np.nan, (note,))
    statistic = 0.0 if statistic < 1e-8 else statistic
    df = pair.df
    df_resid = large.largest.df if only_mean else np.inf
    p = tail(statistic, df, df_resid)
    if pair.boundary:
        p = (p + tail(statistic, df - 1)) / 2
        notes.append(
            f"The null hypothesis is on the boundary: p is from ½χ²({df - 1}) + ½χ²({df})."
        )
        if sum(rank for name, rank in large.ranks.items() if name != "mean") > 1:
            notes.append("With further parameters in the variance, that is only a rough guide.")
    return Verdict(name, statistic, p, tuple(notes), df_resid)


def _takes_wald(pair: Nesting, likelihoods: bool) -> bool:
    """Whether Wald's test is possible, and no criterion would do as well."""
    fit, gained = pair.large.like, pair.gained.keys()
    if pair.boundary:
        return False
    if fit.model.method == "ml":
        of_variance = fit.model.correction == "cox-reid" and not gained & {"mean", "zero"}
        return (fit.model.sandwich or not likelihoods) and not of_variance
    if gained == {"mean"}:
        return fit.model.sandwich or bool(fit.covariance.freedom)
    return gained == {"dispersion"} and fit.model.method == "quadratic"


def wald_verdict(fit: Fitted, G: Array, gap: Array) -> Verdict:
    """The test of independent contrasts with derivatives G; NaN if their covariance is singular."""
    scale = fit.errors(G)
    V = G @ fit.covariance.chosen[0] @ G.T / np.outer(scale, scale)
    if not (np.isfinite(V).all() and np.linalg.eigvalsh(V).min() > _SINGULAR):
        return Verdict("Wald", np.nan, np.nan)
    df_resid, factor = fit.df, 1.0
    if fit.covariance.freedom:
        df_resid, factor = min(limit.joint(G) for limit in fit.covariance.freedom[0])
    statistic = factor * float(gap / scale @ np.linalg.solve(V, gap / scale))
    return Verdict("Wald", statistic, tail(statistic, len(G), df_resid), (), df_resid)


def _wald(pair: Nesting) -> Verdict:
    """The test that the larger fit's predictors lie in the smaller model's span."""
    fit, n = pair.large.fit, len(pair.large.design.y)
    G, gap = np.zeros((0, fit.covariance.chosen.shape[-1])), np.zeros(0)
    for name in pair.gained.keys() & fit.estimates.keys():
        e, inner, outer = fit.estimates[name], pair.inner(name), pair.large.parts[name]
        live = np.broadcast_to(np.isfinite(e.eta), n)
        X, Z = (np.broadcast_to(part.X, (n, len(part.names)))[live] for part in (outer, inner))
        shift = np.broadcast_to(outer.offset - inner.offset, n)[live]
        R, size, _ = np.linalg.svd(beyond(X @ e.transform, Z), full_matrices=False)
        R = R[:, size > _UNSEEN * np.linalg.norm(X @ e.transform)][:, : pair.gained[name]]
        G = np.vstack([G, R.T @ X @ fit.jacobian(name)])
        gap = np.append(gap, R.T @ (X @ e.coef + shift))
    test = wald_verdict(fit, G, gap) if len(gap) == pair.df else Verdict("Wald", np.nan, np.nan)
    source = "the sandwich" if fit.model.sandwich else "the fit's covariance"
    notes = [
        f"The p-values are from Wald tests with {source}, in the larger model of each pair.",
        *cautions.of_covariance(fit),
    ]
    notes += [] if "mean" in pair.gained else cautions.of_dispersion(fit)
    if np.isnan(test.statistic):
        notes.append("There is no such test of an infinite estimate, or from too few clusters.")
    return replace(test, notes=tuple(notes))


def with_any_sandwich(fits: list[Fitted]) -> list[Fitted]:
    """The fits, all with the sandwich that one of them has, so that their order cannot matter."""
    check_same_data(fits)
    robust = max(
        fits, key=lambda f: (f.model.sandwich, f.design.cluster is not None, f.parameter_count)
    )
    cov, cluster = robust.model.cov, robust.design.cluster
    if not all(f.design.cluster is None or same_groups(f.design.cluster, cluster) for f in fits):
        raise InputError("The fits have different clusters. Give them all the same cluster=.")

    def alike(fit: Fitted) -> Fitted:
        same = fit.model.sandwich and (cluster is None or fit.design.cluster is not None)
        if same or not robust.model.sandwich or fit.family.name != robust.family.name:
            return fit
        return refit(fit, replace(fit.design, cluster=cluster), cov=cov)

    return [alike(fit) for fit in fits]
