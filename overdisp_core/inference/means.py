"""Estimated marginal means and their contrasts (Searle, Speed and Milliken, 1980)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..design.columns import check_choice
from ..design.specification import Predictors
from ..errors import InputError, warn
from ..models.jets import Jet
from ..models.layers import zeros_of
from ..models.links import IDENTITY, LOG, LOGIT, Link
from ..models.mixtures import SharedEffect
from ..result import cautions
from ..result.fit import Fit, fitted_of
from ..result.fitted import Fitted, critical
from ..result.prediction import check_kind, check_row_by_row, delta, ends, quantity
from ..result.table import Table, number
from . import settings
from .common import Plottable

_CURVE = 50  # points along a numeric variable
_MOST_COMPARED = 100
_ROUNDING = 1e-13  # all that is left of the average of a centred covariate, as a share of its size
_ADJUSTMENTS = {
    "tukey": "The p-values and intervals are adjusted by Tukey's method for {k} means.",
    "holm": "The p-values are adjusted by Holm's method, and the intervals by Bonferroni's, for "
    "{pairs} comparisons.",
    "none": "Neither the p-values nor the intervals allow for the number of comparisons.",
}


@dataclass(frozen=True)
class _Cells:
    """The means, with their derivatives in the solver's coefficients."""

    fit: Fitted
    value: Array
    G: Array
    link: Link
    """The scale on which they are compared."""


class Means(Plottable):
    """Estimated marginal means. ``plot`` draws them with their intervals, over the data.

    Attributes
    ----------
    table : pandas.DataFrame
        The columns mean, se, lower and upper, indexed by the variables.
    observed : pandas.DataFrame
        The points that the plot shows: those variables and the response in each fitted row. A
        count is rescaled to the exposure at which the means are given.
    """

    _picture = "means"
    _cells_of: _Cells
    _by: list[str]
    _curve: bool
    _alpha: float
    observed: pd.DataFrame

    @quiet
    def contrasts(self, adjust: str = "tukey", alpha: float | None = None) -> Table:
        """Compare each pair of means, within each level of ``by``.

        With the log link they are compared by their ratio, and with the logit by their odds
        ratio. Otherwise it is by their difference on the scale of the link. The overall means
        of a model for the zeros are compared by their plain difference.

        Parameters
        ----------
        adjust : {"tukey", "holm", "none"}
            How to allow for the number of comparisons within a level of ``by``.
        alpha : float, optional
            By default, that of the means.

        Returns
        -------
        Table
            With columns ratio or difference, se, lower, upper, statistic and p.
        """
        check_choice("adjustment", adjust, _ADJUSTMENTS)
        alpha, link = self._alpha if alpha is None else alpha, self._cells_of.link
        table, k = differences(self, link, adjust, alpha), self._count
        if link in (LOG, LOGIT):
            logs = ["difference", "lower", "upper"]
            table[logs] = np.exp(table[logs])
            table["se"] *= table["difference"]
            table = table.rename(columns={"difference": "ratio"})
        title = {LOG: "Ratios", LOGIT: "Odds ratios", IDENTITY: "Differences"}.get(link)
        title = title or f"Differences on the {link.name} scale"
        title += f" with {100 * (1 - alpha):g}% intervals"
        notes = [_ADJUSTMENTS[adjust].format(k=k, pairs=k * (k - 1) // 2)] if k > 2 else []
        return Table(table, title, [*notes, *self._notes], self._facts)

    @property
    def _count(self) -> int:
        """The number of means within each level of ``by``."""
        return self.table.index.droplevel(self._by).nunique()


@quiet
def differences(means: Means, link: Link, adjust: str, alpha: float) -> pd.DataFrame:
    """Each mean less each later one on the scale of ``link``, within each level of ``by``."""
    cells, by, k = means._cells_of, means._by, means._count
    if means._curve or not 2 <= k <= _MOST_COMPARED:
        raise InputError(
            f"Contrasts need from 2 to {_MOST_COMPARED} means. For a numeric variable, give "
            "the values to compare in at=."
        )
    index = means.table.index.to_frame(index=False)
    centre = link.predictor(cells.value)
    slope = link.inverse(Jet.variable("mean", centre)).grad["mean"]
    G = cells.G / np.reshape(slope, (-1, 1))
    pairs = np.array(list(combinations(range(k), 2)))
    first, second = np.vstack([start + pairs for start in range(0, len(index), k)]).T
    names = index.drop(columns=by).astype(str).agg(" ".join, axis=1).to_numpy()
    labels = names[first] + (" / " if link in (LOG, LOGIT) else " - ") + names[second]
    keys = index[by].iloc[first].assign(contrast=labels).set_index([*by, "contrast"]).index
    G = G[first] - G[second]
    gap = np.where(np.isnan(G).any(axis=1), np.nan, centre[first] - centre[second])
    found = cells.fit.wald(pd.Series(gap, keys), G, alpha)
    p, multiple = _adjusted(adjust, found, cells.fit.df_of(G), k, alpha)
    reach = multiple * found["se"]
    table = found[["estimate", "se"]].assign(lower=gap - reach, upper=gap + reach)
    table = table.join(found.filter(["statistic", "df"])).assign(p=p)
    return table.rename(columns={"estimate": "difference"})


def _adjusted(adjust: str, found: pd.DataFrame, df: Array, k: int, alpha: float) -> list[Array]:
    """The p-values, and the multiple of the standard error that gives the intervals."""
    pairs, p = k * (k - 1) // 2, found["p"].to_numpy()
    if adjust == "none" or k == 2:
        return [p, critical(alpha, df)]
    if adjust == "holm":
        p = p.reshape(-1, pairs)
        order = np.argsort(p, axis=1)
        stepped = np.take_along_axis(p, order, 1) * np.arange(pairs, 0, -1)
        p = np.take_along_axis(np.maximum.accumulate(stepped, 1), np.argsort(order, axis=1), 1)
        return [np.minimum(p, 1).ravel(), critical(alpha / pairs, df)]
    from scipy.stats import studentized_range  # slow to import, and seldom needed

    distinct, which = np.unique(df.round(4), return_inverse=True)
    multiple = studentized_range.isf(alpha, k, distinct)[which] / np.sqrt(2)
    exact = studentized_range.sf(found["statistic"].abs() * np.sqrt(2), k, df)
    return [np.clip(exact, p, np.minimum(pairs * p, 1)), multiple]  # the bounds mend a far tail


@quiet
def means(
    fit: Fit,
    variables: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    *,
    kind: str = "mean",
    alpha: float = 0.05,
) -> Means:
    """The fitted mean at each level of some variables, adjusted for all the others.

    As in R's emmeans, the other numeric covariates are held at their averages. The linear
    predictor is then averaged with equal weights over the levels of the other factors, and of
    any column with just two values, and turned into a mean. With a model for the zeros, the
    means themselves are averaged. Like ``predict``, a mean includes any random effect's share.

    Parameters
    ----------
    fit : Fit
    variables : str or list of str
        The means are for each combination of these. A numeric variable gets a curve over its
        range, unless ``at`` gives its values.
    by : str or list of str, optional
        More such variables, within whose levels the means are compared.
    at : dict, optional
        Other values for any covariate, such as ``{"dose": [1, 10]}``. An offset is held at its
        average, and so an exposure at its geometric mean. Set the exposure to 1 for rates.
    kind : {"mean", "count", "zero"}
        As for :meth:`Fit.predict`.
    alpha : float

    Examples
    --------
    >>> import overdisp_core as od
    >>> seeds = od.load("orobanche")
    >>> fit = od.fit("germinated ~ species * extract", seeds, "quasibinomial", trials="seeds")
    >>> od.means(fit, "extract", by="species").contrasts().table["ratio"].round(2).tolist()
    [0.58, 0.27]
    """
    fitted = fitted_of(fit)
    check_choice("kind of mean", kind, ("mean", "count", "zero"))
    check_kind(fitted, kind)
    check_row_by_row(fitted)
    variables, by = ([v] if isinstance(v, str) else list(v or ()) for v in (variables, by))
    shown, given = [*by, *variables], settings.read(fitted, at)
    for name in shown:
        check_choice("variable", name, settings.variables(fitted))
    if not variables or len(set(shown)) < len(shown):
        raise InputError("Name at least one variable, and none twice.")
    values = {
        name: given[name] if name in given else _usual(fitted, name, variables, by)
        for name in dict.fromkeys([*shown, *settings.variables(fitted)])
    }
    index = settings.grid({name: values[name] for name in shown}).set_index(shown).index
    in_offsets = _columns(fitted, offsets=True)
    usual_offset = in_offsets.isdisjoint([*given, *shown])
    rows = _predictors(fitted, settings.grid(values), usual_offset)
    cells, size = _averaged(fitted, rows, len(index), kind)
    lower, upper = ends(fitted, kind, size, cells.value, fitted.reach(cells.G, alpha))
    columns = {"mean": cells.value, "se": fitted.errors(cells.G), "lower": lower, "upper": upper}

    hidden = {*shown, *(in_offsets - _columns(fitted, offsets=False) if usual_offset else ())}
    others = {name: v for name, v in values.items() if name not in hidden}
    facts = settings.described({name: v for name, v in others.items() if len(v) == 1})
    offset = rows.parts["mean"].offset.mean()
    exposure = size.mean() * np.exp(offset * (fitted.family.link is LOG))
    if in_offsets and usual_offset:
        facts += [("Offset", number(offset))] if offset and fitted.family.link is not LOG else []
        facts += [("Exposure", number(exposure))] if not fitted.design.proportions else []
    averaged = [name for name, v in others.items() if len(v) > 1]
    facts += [("Averaged over", ", ".join(averaged))] if averaged else []
    notes = cautions.of_covariance(fitted) + _of_interactions(fitted, variables, averaged)
    if isinstance(fitted.family, SharedEffect) and fitted.family.link is not LOG:
        notes.append("These average over the random effect; the coefficients hold it fixed.")
    if np.isnan(cells.G).any():
        notes.append("Some means are zero, one or undetermined, and so have no interval.")
        warn(notes[-1])
    what = {"mean": "means", "count": "means of the count part", "zero": "zero probabilities"}
    title = f"Estimated {what[kind]} with {100 * (1 - alpha):g}% intervals"
    result = Means(pd.DataFrame(columns, index), title, notes, facts)
    last = variables[-1]
    result._cells_of, result._by, result._alpha = cells, by, alpha
    result._curve = last not in given and not _has_levels(fitted, last)
    result.observed = _observed(fitted, shown, kind, exposure)
    result._label = result.observed.columns[-1] if kind == "mean" else what[kind].capitalize()
    return result


def _columns(fit: Fitted, offsets: bool) -> set[str]:
    """The columns that the mean's offsets and exposure use, or else those that any term does."""
    codings, sources = fit.design.specification.codings, fit.design.specification.sources
    terms = [v for coding in codings.values() for v in coding.variables.values()]
    each = codings["mean"].offsets if offsets else terms
    names = {name for variable in each for name, _ in variable.expression.uses()}
    return {k for k in settings.variables(fit) if k in names or (offsets and k in sources.values())}


def _has_levels(fit: Fitted, name: str) -> bool:
    two_values = name in _columns(fit, offsets=False) and fit.design.frame[name].nunique() <= 2
    return settings.is_factor(fit, name) or two_values


def _usual(fit: Fitted, name: str, variables: list[str], by: list[str]) -> pd.Series:
    """A factor's levels; or a number's range, quartiles or average, by the part that it plays."""
    x = fit.design.frame[name]
    if _has_levels(fit, name):
        return x.drop_duplicates().sort_values()
    if name == variables[-1]:
        return pd.Series(np.linspace(x.min(), x.max(), _CURVE))
    w = fit.design.frequencies
    if name in variables + by:
        quartiles = np.quantile(x, [0.25, 0.5, 0.75], weights=w, method="inverted_cdf")
        return pd.Series(np.unique(quartiles))
    average = np.average(x, weights=w)
    return pd.Series([0.0 if abs(average) < _ROUNDING * x.abs().max() else average])


def _predictors(fit: Fitted, grid: pd.DataFrame, usual_offset: bool) -> Predictors:
    design, sources = fit.design, dict(fit.design.specification.sources)

    def usual(a: Array) -> Array:
        return np.full(1, np.average(np.broadcast_to(a, len(design.y)), weights=design.frequencies))

    if design.proportions:  # only a hurdle, truncation or a tilt makes the trials matter
        sources["trials"] = usual(design.size).round().item()
    rows = replace(design.specification, sources=sources).at(grid)
    if not usual_offset:
        return rows
    mean = replace(rows.parts["mean"], offset=usual(design.parts["mean"].offset))
    size = rows.size if design.proportions else np.exp(usual(np.log(design.size)))
    return Predictors(rows.parts | {"mean": mean}, size, len(grid))


def _averaged(fit: Fitted, rows: Predictors, count: int, kind: str) -> tuple[_Cells, Array]:
    """The average over each of ``count`` consecutive runs of rows, and its trials or exposure."""

    def average(a: Array) -> Array:
        return a if len(a) == 1 else a.reshape(count, -1, *a.shape[1:]).mean(axis=1)

    parts, size = rows.parts, np.exp(average(np.log(rows.size)))
    of_means = zeros_of(fit.family) and (kind == "mean" or "zero" in fit.estimates)
    if not of_means:
        parts = {k: replace(p, X=average(p.X), offset=average(p.offset)) for k, p in parts.items()}
    eta = fit.eta_at(parts, rows.count if of_means else count)
    f = quantity(fit, rows.size if of_means else size, eta, kind)
    G = delta(fit, f, parts, eta, kind)
    value, G = (average(f.value), average(G)) if of_means else (f.value, G)
    link = LOGIT if kind == "zero" else IDENTITY if of_means and kind == "mean" else fit.family.link
    return _Cells(fit, value, G, link), size


def _of_interactions(fit: Fitted, variables: list[str], averaged: list[str]) -> list[str]:
    coding = fit.design.specification.codings["mean"]
    crossed: set[str] = set()
    for _, _, members in coding.blocks:
        used = {name for key, _ in members for name, _ in coding.variables[key].expression.uses()}
        crossed |= used & set(averaged) if used & set(variables) else set()
    names = ", ".join(sorted(crossed))
    return [f"The effect differs with {names}, and these are averages."] if crossed else []


def _observed(fit: Fitted, shown: list[str], kind: str, exposure: float) -> pd.DataFrame:
    design = fit.design
    y, label = design.y / design.size, "proportion"
    if not design.proportions:
        offset = design.parts["mean"].offset if fit.family.link is LOG else 0.0
        y, label = y * exposure / np.exp(offset), design.response
    points = pd.concat([design.frame[shown], pd.Series(y, design.frame.index, name=label)], axis=1)
    return points if kind == "mean" else points[:0]
