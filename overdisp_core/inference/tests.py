"""Likelihood-ratio and Wald tests, and measures of fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from formulaic.utils.constraints import LinearConstraints
from scipy import special

from ..design.columns import check_choice, unknown
from ..design.rank import find_basis
from ..errors import InputError
from ..guards import quiet
from ..result import cautions
from ..result.fit import Fit, record
from ..result.fitted import Fitted
from ..result.table import Table
from .common import Test, base_fit, intercept_only
from .nesting import in_order, nest
from .validity import tail, valid_test, wald_statistic, with_any_sandwich


def _likelihood_of(fit: Fitted) -> float:
    if fit.llf is None or fit.model.correction != "none":
        raise InputError(
            f"This needs a maximised likelihood, and the {fit.family.name} fit by "
            f"{fit.model.method!r} has none. Use od.anova or od.wald_test, or fit by plain "
            "method='ml'."
        )
    return fit.llf


@quiet
def lr_test(fit: Fit, against: Fit | str = "base") -> Test:
    """Likelihood-ratio test between nested models.

    When the smaller model puts a parameter on its boundary, such as α = 0, the statistic is
    referred to an equal mixture of χ² on d and on d - 1 degrees of freedom. A likelihood
    ratio trusts the model's variance, so if a fit has a sandwich, p is from the Wald test with
    that sandwich wherever there is one, and the result says so.

    Parameters
    ----------
    fit : Fit
    against : Fit, "base" or "intercept"
        Another fit, smaller or larger; the Poisson or binomial model, which tests for
        overdispersion; or a constant mean with the same model for the dispersion.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("failures ~ mode", od.load("pumps"), "nb2", exposure="kilohours")
    >>> round(od.lr_test(fit).statistic, 1)
    45.2
    """
    fitted = record(fit)
    _likelihood_of(fitted)
    if isinstance(against, Fit):
        other = record(against)
    else:
        check_choice("comparison", against, ("base", "intercept"))
        other = base_fit(fitted) if against == "base" else intercept_only(fitted)
        if other is fitted:
            raise InputError(f"The {fit.family} fit is the base model: give a second fit to test.")
    pair = nest(*in_order(*with_any_sandwich([other, fitted])))
    small, large = pair.small.like, pair.large.like
    statistic = max(2 * (_likelihood_of(large) - _likelihood_of(small)), 0)
    inner, outer, name = small.family.name, large.family.name, "likelihood ratio"
    title = "Likelihood-ratio test of "
    title += f"nested {outer} models" if inner == outer else f"{inner} within {outer}"
    if pair.df == 0:
        note = "The two models have the same number of free parameters: there is no test."
        return Test(title, name, statistic, 0, 1.0, note)
    test = valid_test(pair)
    if test.name == name:
        return Test(title, name, test.statistic, pair.df, test.p, *test.notes)
    more = {test.name: test.statistic} if test.name else {}
    return Test(title, name, statistic, pair.df, test.p, *test.notes, **more)


@quiet
def wald_test(fit: Fit, hypothesis: str | Sequence[str] | None = None) -> Test:
    """Wald test of coefficients of the mean, with the fit's own covariance.

    Parameters
    ----------
    fit : Fit
    hypothesis : str or list of str, optional
        Terms or coefficients that are all zero, or equations such as ``"a = 2 * b"`` (put
        awkward names in backticks). The default is every coefficient but the intercept.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"), "nb2")
    >>> round(od.wald_test(fit, "log(dose + 10)").statistic ** 0.5, 2)
    3.6
    """
    fitted = record(fit)
    names, terms = list(fit.params.index), fitted.design.parts["mean"].terms
    if hypothesis is None:
        hypothesis = [name for name in fit.params.dropna().index if name != "Intercept"]
    rows, values = [], []
    for item in [hypothesis] if isinstance(hypothesis, str) else hypothesis:
        if item in terms or item in names:
            for name in terms[item][1] if item in terms else [item]:
                rows.append(np.array(names) == name)
                values.append(0.0)
            continue
        if "=" not in str(item):
            raise unknown("term or coefficient", item, dict.fromkeys([*terms, *names]))
        try:
            parsed = LinearConstraints.from_spec(item, variable_names=names)
        except Exception as error:
            raise InputError(f"Cannot read {item!r} as an equation in {names}.") from error
        rows.extend(parsed.constraint_matrix)
        values.extend(parsed.constraint_values)
    if not rows:
        raise InputError("There is no coefficient to test.")
    L, known = np.array(rows, float), fit.params.notna().to_numpy()
    if L[:, ~known].any():
        raise InputError(
            f"The hypothesis involves coefficients with no estimate: {fit.not_estimable}."
        )
    gap, independent = L[:, known] @ fit.params[known] - values, find_basis(L.T).kept
    if len(find_basis(np.column_stack([L, values]).T).kept) > len(independent) or not L.any():
        raise InputError("The equations of the hypothesis are empty, or contradict each other.")
    df, notes = len(independent), cautions.of_covariance(fitted)
    statistic = wald_statistic(fitted, L[independent] @ fitted.jacobian("mean"), gap[independent])
    if np.isnan(statistic):
        raise InputError("The covariance is singular for this hypothesis: too few clusters?")
    p = tail(statistic, df, fitted.df)
    if fitted.df < np.inf:
        return Test(
            "Wald test", "F", statistic / df, df, p, f"F on {df} and {fitted.df} df.", *notes
        )
    return Test("Wald test", "χ²", statistic, df, p, *notes)


def goodness_of_fit(fit: Fit) -> Table:
    """The deviance and Pearson's X² against their degrees of freedom.

    There are p-values only for independent rows with no estimated dispersion, and they need
    counts that are not small.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("faults ~ log(length)", od.load("fabric"))
    >>> od.goodness_of_fit(fit).table["statistic"].round(1).to_dict()
    {'deviance': 64.5, 'Pearson X²': 68.0}
    """
    fitted = record(fit)
    rows, df = fitted.rows, fitted.df_resid
    estimated = fitted.parameter_count > fitted.estimates["mean"].rank
    scale = 1 if estimated else rows.scale[0]
    statistic = np.array(
        [fitted.weights @ (r[0] ** 2 / scale) for r in (rows.deviance, rows.pearson)]
    )
    p = (
        np.nan
        if estimated or df == 0 or fitted.design.group is not None
        else special.chdtrc(df, statistic)
    )
    columns = {"statistic": statistic, "df": df, "ratio": statistic / (df or np.nan), "p": p}
    table = pd.DataFrame(columns, ["deviance", "Pearson X²"])
    note = "The dispersion was fitted to these residuals, so their size cannot test the model."
    notes = [note] if estimated else cautions.of_independence(fitted)
    return Table(table, "Goodness of fit", notes, shown=table.dropna(axis=1))


@quiet
def pseudo_r2(fit: Fit) -> float:
    """McFadden's 1 - ℓ/ℓ₀, where ℓ₀ has a constant mean and the same model for the dispersion.

    Examples
    --------
    >>> import overdisp_core as od
    >>> round(od.pseudo_r2(od.fit("faults ~ log(length)", od.load("fabric"))), 2)
    0.17
    """
    return float(
        1 - np.divide(_likelihood_of(record(fit)), _likelihood_of(intercept_only(record(fit))))
    )
