"""Score tests: Dean's for overdispersion, and one for the power in the variance."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..common.guards import quiet
from ..design.columns import check_choice
from ..errors import InputError
from ..methods.likelihood import fisher, log_likelihood
from ..models.intercepts import RandomIntercepts
from ..models.jets import Jet
from ..result import cautions
from ..result.fit import Fit, fitted_of
from ..result.fitted import Fitted
from .common import Test, base_fit
from .validity import tail

_LEAST_SHARE, _NO_INFORMATION = 1e-9, 1e-20  # below these, what is known of the power is rounding


@quiet
def score_test(fit: Fit, alternative: str | None = None, adjusted: bool = False) -> Test:
    """Dean's (1992) one-sided score test for overdispersion, or a score test for the power.

    Dean's tests use the Poisson or binomial fit, which is made if ``fit`` is of another family.

    Parameters
    ----------
    fit : Fit
    alternative : str
        For counts, "quadratic" (the default: variance μ + αμ²) or "constant" (φμ). For
        proportions, "betabinomial" (the default), "logistic-normal" or "constant". For a
        negative binomial fit by maximum likelihood, "power" tests its p in μ + αμᵖ.
    adjusted : bool
        Add back what fitting the mean takes from each squared residual, by its leverage.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"))
    >>> round(od.score_test(fit, "quadratic", adjusted=True).statistic, 2)
    5.3
    """
    fitted = fitted_of(fit)
    if isinstance(fitted.family, RandomIntercepts):
        raise InputError(
            "A score test takes the rows as independent, so it cannot allow for a random "
            "intercept. To test for overdispersion within groups, fit a family such as 'nb2' or "
            "'betabinomial' with the same intercept, and give that fit to od.lr_test."
        )
    choices = (
        ("betabinomial", "logistic-normal") if fitted.design.proportions else ("quadratic", "power")
    )
    alternative = choices[0] if alternative is None else alternative
    check_choice("alternative", alternative, (*choices, "constant"))
    if alternative == "power":
        if adjusted:
            raise InputError("adjusted= is for Dean's tests, and not for the test of the power.")
        return _power(fitted)
    notes, fitted = cautions.of_groups(fitted), base_fit(fitted)
    design, rows, family = fitted.design, fitted.rows, fitted.family
    m = design.size if design.proportions else np.inf
    mu, V, w = rows.mean[0], rows.variance[0], fitted.weights * (m > 1)
    if not w.any():
        raise InputError(
            "No row can show overdispersion: each has one trial, or is fitted exactly."
        )
    e, V = design.y - mu, np.where(V > 0, V, 1)
    q = e**2 - (1 - 2 * mu / m) * e - V  # uncorrelated with e; for counts it is e² - y
    q = np.where(w > 0, q + adjusted * rows.leverage[0] * V, 0)
    weight = {
        "quadratic": 1.0,
        "constant": 1 / (V * np.maximum(1 - 1 / m, 0.5)),
        "betabinomial": m / V,
    }
    a, shift, extra = weight.get(alternative), 0.0, 0.0
    if a is None:  # noise on the link's scale also moves the mean, in a way that β may not absorb
        mean = family.mean(design.size, {"mean": Jet.variable("mean", fitted.jets["mean"].value)})
        a, b = (mean.grad["mean"] / V) ** 2, mean.hess["mean", "mean"] / V
        root = np.sqrt(fitted.weights * V)
        X = rows.X @ rows.transform * (root * mean.grad["mean"] / V)[:, None]
        rest = root * b - X @ np.linalg.lstsq(X, root * b, rcond=None)[0]
        shift, extra = fitted.weights @ (b * e), rest @ rest
    z = (w @ (a * q) + shift) / np.sqrt(w @ (2 * (a * V) ** 2 * (1 - 1 / m)) + extra)
    kind = "adjusted score" if adjusted else "score"
    title = f"Dean's {kind} test of {family.name} against {alternative} variance"
    notes += cautions.of_independence(fitted)
    return Test(title, "z", z, np.nan, special.ndtr(-z), *notes)


def _power(fit: Fitted) -> Test:
    """Paul and Zaihra's statistic, with covariates and with the expected information."""
    power, notes = fit.family.exponents.get("power"), cautions.of_independence(fit)
    if power is None or not fit.model.joint:
        raise InputError(
            "The test for the power needs a negative binomial with a fixed power, by 'ml'."
        )
    free = fit.family.with_exponent("power", None)
    problem = fit.problem(free, power=power)
    active, at = list(problem.predictors), np.zeros((1, problem.width))
    title = f"Score test of p = {power:g} in μ + αμ^p"
    if not fit.estimates["dispersion"].edge:
        U = log_likelihood(free, problem, active)(at)[1][0, -1]
        info = fisher(free, problem, active, at)[0]
        left = info[-1, -1] - info[-1, :-1] @ np.linalg.pinv(info[:-1, :-1]) @ info[:-1, -1]
        if left > _LEAST_SHARE * info[-1, -1] + _NO_INFORMATION:
            return Test(title, "χ²", U * U / left, 1, tail(U * U / left, 1), *notes)
    note = "These data say nothing about the power: it needs dispersion, and means that differ."
    return Test(title, "χ²", 0.0, 0, 1.0, note)
