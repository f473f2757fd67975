"""A formula and a table in, a Fit out."""

from __future__ import annotations

from dataclasses import replace
from threading import RLock
from typing import Any

import numpy as np

from .common.arrays import Array
from .common.guards import quiet
from .design.build import Design
from .design.coding import Part
from .errors import ConvergenceError, warn
from .estimators import npml
from .estimators.likelihood import log_likelihood
from .estimators.model import EMPIRICAL, EQL, Model
from .estimators.stack import Piece, solve
from .models.family import Family
from .options import check_observable, specify
from .result import cautions, spread
from .result.estimates import Findings, listed, read
from .result.fit import Fit
from .result.fitted import Fitted

_WORTH_MORE_POINTS = 0.01  # of Lindsay's gradient function
_RULE_ERROR = 0.01  # the most that quadrature may cost a log-likelihood
_MOST_NODES = 41
_READING = RLock()  # pandas swaps the warning filters as it converts types: one thread at a time


def fit(
    formula: str,
    data: Any,
    family: str | Family | None = None,
    method: str | EQL | None = None,
    *,
    correction: str | None = None,
    link: str | None = None,
    trials: Any = None,
    exposure: Any = None,
    offset: Any = None,
    weights: Any = None,
    cluster: Any = None,
    group: Any = None,
    dispersion: str | float | None = None,
    dispersion_link: str | None = None,
    zero: str | None = None,
    hurdle: str | None = None,
    cov: str | None = None,
    dispersion_cov: str | None = None,
    truncated: bool = False,
    small_sample: bool = False,
) -> Fit:
    """Fit a regression for counts or proportions, with a model for the variance.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ x + log(dose + 10)"`` or ``"cbind(dead, alive) ~ diet"``, as in R
        (see :doc:`formulas`). A formula is code and is evaluated: never build one from
        untrusted text.
    data : table
        A pandas or Polars DataFrame, or a dict of arrays. It is not changed. Rows with a gap
        in any column used are dropped.
    family : str or family object
        For counts: "poisson" (the default), "quasipoisson", "nb2", "nb1", "nbp",
        "poisson-lognormal", "poisson-invgauss", "poisson-npml", "double-poisson", "genpoisson",
        "com-poisson". For proportions: "binomial" (the default), "quasibinomial",
        "betabinomial", "logistic-normal", "binomial-npml", "double-binomial". Those with
        options are in :mod:`overdisp_core.families`.
    method : {"ml", "moments", "pl", "eql", "quadratic", "ql-ml"} or EQL
        Maximum likelihood; or quasi-likelihood for the mean, with the dispersion by moments,
        pseudo-likelihood, extended quasi-likelihood, the optimal quadratic estimating equation
        or (Brooks' method) the likelihood. The quadratic equation is weighted for the skewness
        and kurtosis of the negative binomial or beta-binomial, and stays consistent if those are
        wrong. The default is "ml" where there is a likelihood, else "moments", or "pl" if the
        variance has more than one parameter.
    correction : {"none", "df", "leverage"}
        Allows for the estimation of the mean when estimating the dispersion. The default is
        "df" for moments, else "none". With "ml", "leverage" is the Cox-Reid adjustment.
    link : str
        "log" (the default), "identity" or "sqrt" for counts; "logit" (the default), "probit",
        "cloglog" or "loglog" for proportions.
    trials, exposure, offset, weights : str, array or number
        With ``trials`` the response is the number of successes. ``exposure`` multiplies the
        mean, ``offset`` is added to the linear predictor, and ``weights`` are frequencies. A
        pandas Series is matched to the rows of a pandas table by label.
    cluster : str or array
        Labels for cluster-robust standard errors and for resampling.
    group : str or array
        Labels of rows that share a random intercept: the same as ``+ (1 | g)`` in the formula
        (see :doc:`groups`). In a normal mixture or mass points, it instead makes the family's
        own effect that of the group.
    dispersion : str or float
        A formula such as ``"~ treatment"``, or a value at which to hold the dispersion.
    dispersion_link : {"log", "identity", "logit"}
        The scale of that formula: logit for ρ and otherwise log. The quasi-likelihood methods
        also take "identity", which lets an excess variance be negative.
    zero, hurdle : str
        A formula for the logit of the probability of an extra zero, or of any zero. Either goes
        with any family that has a distribution.
    cov : str
        "observed" (the default for "ml") or "expected" information; the sandwiches "HC0",
        "HC1", "HC3", "stata" and "cluster" (the default with ``cluster``); or, for a Poisson
        or binomial fit, the sandwich whose middle is the "nb2" or "betabinomial" variance.
        With ``cluster``, the first five are their clustered forms.
    dispersion_cov : {"cumulants", "gamma", "curvature"}
        The standard error of a dispersion from a quasi-likelihood method. "cumulants" is
        Nakashima's formula, with the skewness and kurtosis of the negative binomial or
        beta-binomial. It goes with moments and pseudo-likelihood, and is their default for the
        negative binomial, for a dispersion formula and for estimated δ₁ or δ₂. The others treat
        the residuals as normal: the gamma model with scale 2, and the curvature of the criterion
        (the default for EQL's form i).
    truncated : bool
        Zeros cannot be observed, as with lengths of stay. The coefficients describe the
        distribution before truncation, and the fitted values the counts that are seen.
    small_sample : bool
        Use the adjustment and the degrees of freedom that suit this model when there are few
        observations, clusters or groups. The summary names them, every test and interval
        follows them, and :doc:`small_samples` explains them.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the data or the options cannot be used.
    ConvergenceError
        If no estimate was found.

    Examples
    --------
    >>> import overdisp_core as od
    >>> plates = od.load("salmonella")
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", plates, family="nb2")
    >>> round(fit.dispersion, 4)
    0.0488
    """
    given = dict(locals())
    with _READING:
        model, design = specify(formula, data, given)
    check_observable(model.family, design.y, design.frame.index, design.response)
    result = fit_design(model, design)
    for message in result.findings.warnings:
        warn(message)
    return Fit(result)


@quiet
def fit_design(asked: Model, design: Design, near: dict[str, Array] | None = None) -> Fitted:
    """Fit a checked model to a checked design, keeping any warnings in the result."""
    found = Findings()
    model, design = identifiable(asked, design, found)
    (piece,) = solve(model, design, near=near if model is asked else None)
    saturated = piece.problem.nobs.item() <= piece.problem.blocks["mean"].stop
    if saturated and _estimates_something(model.family, design):
        model = _base(model, found, "no observation is left once the mean is fitted")
        (piece,) = solve(model, design)
    if not piece.solution.converged[0]:
        raise ConvergenceError(_why_not(model))
    cov = piece.covariance(design.cluster)
    estimates = read(piece, design, cov, found)
    result = Fitted(
        piece.model, asked, design, estimates, cov, float(piece.solution.value[0]), found
    )
    if (finer := result.family.finer) and (error := _rule_error(result, finer)) > _RULE_ERROR:
        if finer.effect and finer.effect.nested_nodes <= _MOST_NODES:
            again = replace(asked, family=asked.family.finer or finer)
            return fit_design(again, design, result.near)
        found.add(None, f"Quadrature leaves an error of about {error:.2g} in the log-likelihood.")
    for note in (*result.family.cautions(design.size, result.jets), *_sandwich_notes(result)):
        found.add(None, note)
    _check_mass_points(result, piece)
    return result


def _rule_error(fit: Fitted, finer: Family) -> float:
    """How far a larger rule moves the log-likelihood at the estimates."""
    problem = fit.problem()
    at = np.zeros((1, problem.width)), np.arange(1)
    coarse, fine = (log_likelihood(f, problem, [])(*at)[0].item() for f in (fit.family, finer))
    return abs(fine - coarse)


def _estimates_something(family: Family, design: Design) -> bool:
    others = (p for p in family.parameters if p not in family.without_dispersion.parameters)
    return bool(family.mass_points) or any(design.part(p.name).names for p in others)


def _base(model: Model, found: Findings, reason: str) -> Model:
    base = model.family.without_dispersion
    note = f"The dispersion cannot be estimated, because {reason}. This is the {base.name} fit."
    found.add("unidentified", note)
    return Model(base, cov=model.cov, small_sample=model.small_sample)


def identifiable(model: Model, design: Design, found: Findings) -> tuple[Model, Design]:
    """Drop whatever the design could not show, whatever the counts."""
    family, mean = model.family, design.parts["mean"]
    alone = design.group is None or np.bincount(design.group, design.frequencies).max() == 1
    if family.within_groups and family.parameter("dispersion"):  # that one acts on single rows
        alone = True
    continuous = family.constant_factor and np.any(design.y % 1)
    binary = family.proportions and design.size.max() == 1 and not continuous
    if binary and alone and _estimates_something(family, design):
        reason = "every row has one trial, so its mean fixes its variance"
        return identifiable(_base(model, found, reason), design, found)
    same_size = np.ptp(design.size) == 0
    one_mean = all(np.ptp(a, axis=0).max(initial=0) == 0 for a in (mean.X, mean.offset))
    alike = {
        "power": (one_mean and same_size, "mean"),
        "quadratic": (one_mean and same_size, "mean"),
        "size_power": (same_size, "number of trials"),
        "mean_power": (one_mean, "probability"),
    }
    for second in family.parameters:
        constant, what = alike.get(second.name, (False, ""))
        if constant and design.part(second.name).names:
            found.add(
                "unidentified",
                f"Every row has the same {what}, so the data cannot tell {second.symbol} from the "
                "dispersion: any value fits equally well. It is held at "
                f"{np.round(second.link.value(second.starts[0]), 12):g}.",
            )
            design = design.with_part(second.name, Part.fixed(second.starts[0]))
    return model, design


def _why_not(model: Model) -> str:
    family = model.family
    if not family.link.unbounded:
        advice = f"With the {family.link.name} link a mean may be reaching zero; try the log link."
    elif any(p.shape for p in family.parameters):
        advice = "The data may not determine the power; try holding it fixed."
    elif not model.has_likelihood:
        advice = "The equations may have no solution for these data; try another method."
    elif family.effect and family.proportions:
        advice = "If each group has only successes or only failures, σ has no finite estimate."
    else:
        advice = "The likelihood may have no maximum for these data; try a simpler model."
    return f"The {family.name} fit by {model.method!r} did not converge. {advice}"


def _sandwich_notes(fit: Fitted) -> list[str]:
    if fit.model.cov not in EMPIRICAL:
        return cautions.of_independence(fit)
    lost = [
        name
        for part, e in fit.estimates.items()
        for name in np.array(e.names, object)[e.estimable & np.isnan(fit.bse(part))]
    ]
    unit = "row" if fit.design.cluster is None and fit.design.group is None else "cluster"
    note = (
        f"There is no sandwich for {listed(lost)}: too few {unit}s bear on the estimate for their "
        f"residuals to show its variance. Drop any term that singles out a {unit}, or use the "
        "model's own standard errors."
    )
    return [note] if lost else []


def _check_mass_points(fit: Fitted, piece: Piece) -> None:
    family, asked, coef = fit.family.mass_points, fit.asked.family.mass_points, piece.solution.coef
    if not (family and asked):
        return
    if family.points == 1:
        note = f"One mass point is enough, so this is the {family.conditional.name} fit."
        fit.findings.add("boundary", note)
    elif spread.table(fit).loc["σ", "estimate"] == np.inf:
        fit.findings.add(
            "boundary",
            "A mass point is at infinity, where the count is certain, so σ is infinite. "
            "The intercept is the mean of the other points.",
        )
    if asked.points is None:
        grid = npml.candidates(family, piece.problem, coef, 401)
        if npml.gradient_function(family, piece.problem, coef, grid).max() > _WORTH_MORE_POINTS:
            note = f"The search stopped at {family.points} mass points, and more would fit better."
            fit.findings.add(None, note)
