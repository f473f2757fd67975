"""Estimated marginal means and their contrasts (Searle, Speed and Milliken, 1980)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..common.arrays import Array
from ..common.guards import quiet
from ..design.columns import check_choice
from ..design.rank import outside
from ..design.specification import Predictors
from ..errors import InputError, warn
from ..models.layers import zeros_of
from ..models.links import IDENTITY, LOG, LOGIT, Link
from ..models.mixtures import SharedEffect
from ..result import cautions, exposure, prediction
from ..result.estimates import Estimate
from ..result.fit import Fit, fitted_of
from ..result.fitted import Fitted
from ..result.table import Table, number
from . import nests, settings
from .common import Plottable
from .contrasts import Cells, differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE = 50  # points along a numeric variable
_ROUNDING = 1e-13  # all that is left of the average of a centred covariate, as a share of its size
_SCALES = {"ratio": LOG, "difference": IDENTITY, "odds ratio": LOGIT}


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
    _compared: Cells
    _link: Link
    _what: str
    _proportions: bool
    _cautions: list[str]
    """The notes that hold for its contrasts too."""
    _curve: bool
    _alpha: float
    observed: pd.DataFrame

    @quiet
    def contrasts(
        self,
        adjust: str = "tukey",
        alpha: float | None = None,
        *,
        scale: str | None = None,
        control: Any = None,
    ) -> Table:
        """Compare each pair of means, or each mean with a control, within each level of ``by``.

        A contrast is given whenever the data determine it, even if they determine neither mean.

        Parameters
        ----------
        adjust : {"tukey", "holm", "none"}
            How to allow for the number of comparisons that exist within a level of ``by``.
            Tukey's method is for all pairs, so with a control Šidák's takes its place.
        alpha : float, optional
            By default, that of the means.
        scale : {"ratio", "difference", "odds ratio"}, optional
            By default it is the ratio with the log link, the odds ratio with the logit, and
            otherwise the difference on the scale of the link. For the overall means of a model
            for the zeros, it is their plain difference.
        control : optional
            The level with which each other is compared; a tuple, if there are several variables.

        Returns
        -------
        Table
            With columns ratio or difference, se, lower, upper, statistic and p.
        """
        check_choice("adjustment", adjust, ("tukey", "holm", "none"))
        if scale is not None:
            check_choice("scale", scale, _SCALES)
        alpha, link = self._alpha if alpha is None else alpha, _SCALES.get(scale or "", self._link)
        if link is LOGIT and not self._proportions:
            raise InputError("Only proportions have odds. For counts, use scale='ratio'.")
        if self._curve:
            raise InputError("For a numeric variable, give the values to compare in at=.")
        table, notes = differences(self._compared, link, adjust, alpha, control)
        gaps = table[["difference"]].to_numpy()
        blanks = prediction.of_blanks(self._compared.fit, gaps, table["lower"].array, "contrasts")
        if link in (LOG, LOGIT):
            logs = ["difference", "lower", "upper"]
            table[logs] = np.exp(table[logs])
            table["se"] *= table["difference"]
            table = table.rename(columns={"difference": "ratio"})
        elif link is IDENTITY and self._proportions:
            table[["lower", "upper"]] = table[["lower", "upper"]].clip(-1, 1)
        title = {LOG: "Ratios", LOGIT: "Odds ratios"}.get(link, "Differences") + f" of {self._what}"
        title += "" if link in _SCALES.values() else f" on the {link.name} scale"
        title += f" with {100 * (1 - alpha):g}% intervals"
        return Table(table, title, [*notes, *self._cautions, *blanks], self._facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw on ``ax``, or on a new figure, and return the axes."""
        padded, index = copy(self), self.table.index
        if index.nlevels > 1:  # a nested factor leaves gaps in each series
            every = pd.MultiIndex.from_product([index.unique(k) for k in range(index.nlevels)])
            padded.table = self.table.reindex(every)
        return Plottable.plot(padded, ax)


@quiet
def means(
    fit: Fit,
    variables: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    *,
    kind: str = "mean",
    alpha: float = 0.05,
    rate: bool = False,
) -> Means:
    """The fitted mean at each level of some variables, adjusted for all the others.

    As in R's emmeans, the other numeric covariates are held at their averages. The linear
    predictor is then averaged with equal weights over the levels of the other factors, and of
    any column with just two values, and turned into a mean. With a model for the zeros, the
    means themselves are averaged. Like ``predict``, a mean includes any random effect's share.

    A factor that is nested in another, in the data or by ``zone/site``, takes only the levels
    that it has in each nest.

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
        average, and so an exposure at its geometric mean, in every part of the model.
    kind : {"mean", "count", "zero"}
        As for :meth:`Fit.predict`.
    alpha : float
    rate : bool
        Divide each mean by the exposure at which it is given. This is the way to a rate with a
        hurdle or truncation, whose mean is not proportional to the exposure.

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
    prediction.check_kind(fitted, kind)
    prediction.check_row_by_row(fitted)
    in_offsets, proportions = exposure.columns(fitted), fitted.design.proportions or kind == "zero"
    if rate and (proportions or not (in_offsets or fitted.design.specification.sources)):
        raise InputError("rate=True needs the means of a count that has an exposure or an offset.")
    variables, by = ([v] if isinstance(v, str) else list(v or ()) for v in (variables, by))
    shown, given = [*by, *variables], settings.read(fitted, at)
    for name in shown:
        check_choice("variable", name, settings.variables(fitted))
    if not variables or len(set(shown)) < len(shown):
        raise InputError("Name at least one variable, and none twice.")
    usual_offset = in_offsets.isdisjoint([*given, *shown])
    values = {
        name: given[name] if name in given else _usual(fitted, name, variables, by, usual_offset)
        for name in dict.fromkeys([*shown, *settings.variables(fitted)])
    }
    # A column that the rest of the model uses has the same values in the exposure.
    own_offset = usual_offset and not exposure.shared(fitted)
    grid, cell, weight = nests.grid(fitted, values, shown)
    keys = grid[shown].iloc[np.unique(cell, return_index=True)[1]].reset_index(drop=True)
    rows = _predictors(fitted, grid, own_offset)
    average = _Average(fitted, rows, sparse.csr_array((weight, (cell, range(len(cell))))), kind)
    value, G = average.found(fitted)
    lower, upper = prediction.ends(fitted, kind, average.size, value, fitted.reach(G, alpha))
    columns = {"mean": value, "se": fitted.errors(G), "lower": lower, "upper": upper}
    per = average.exposure if rate else np.ones(1)
    table = pd.DataFrame({k: v / per for k, v in columns.items()}, keys.set_index(shown).index)

    hidden = {*shown, *(in_offsets if own_offset else ())}
    others = [name for name in values if name not in hidden]
    averaged = [name for name in others if grid[name].groupby(cell).nunique().max() > 1]
    held = {name: values[name] for name in others if len(values[name]) == 1}
    if fitted.design.proportions and not fitted.family.mean_scales and np.ptp(rows.size) == 0:
        held.setdefault("trials", pd.Series(rows.size[:1].astype(int)))
    facts = settings.described(held)
    if in_offsets and usual_offset:
        offset = rows.parts["mean"].offset.mean()
        facts += [("Offset", number(offset))] if offset and fitted.family.link is not LOG else []
        facts += (
            [] if fitted.design.proportions else [("Exposure", number(average.exposure.mean()))]
        )
    over = [f"{k} ({', '.join(map(number, given[k]))})" if k in given else k for k in averaged]
    facts += [("Averaged over", ", ".join(over))] if over else []

    doubts = prediction.of_level(fitted, kind) + exposure.of_extrapolation(fitted, rows, kind)
    blanks = prediction.of_blanks(fitted, G, lower, "means")
    if averaged and not average.of_means and (np.isfinite(value) & np.isnan(G[:, 0])).any():
        blanks.append(
            f"The linear predictor is averaged over {', '.join(averaged)}, so one level that is at "
            "a limit, such as one with no events, takes the mean with it. Leave it out with at=."
        )
    for note in doubts + blanks:
        warn(note)
    notes = _notes(fitted, variables, averaged) + doubts
    notes += ["A rate is the mean for each unit of exposure."] if rate else []
    if (rate or not usual_offset) and not exposure.proportional(fitted, kind):
        notes.append("In this model, the mean for each unit of exposure changes with the exposure.")
    what = _name(fitted, kind, rate)
    title = f"Estimated {what} with {100 * (1 - alpha):g}% intervals"
    result = Means(table, title, notes + blanks, facts)
    versions = [(v / per, slopes / per[:, None]) for v, slopes in average.versions(value, G)]
    result._compared = Cells(fitted, keys, by, versions)
    overall = zeros_of(fitted.family) and kind == "mean"
    result._link = LOGIT if kind == "zero" else IDENTITY if overall else fitted.family.link
    result._what, result._proportions, result._cautions = what, proportions, notes
    result._curve = variables[-1] not in given and not settings.has_levels(fitted, variables[-1])
    result._alpha = alpha
    result.observed = _observed(fitted, shown, kind, 1.0 if rate else average.exposure.mean())
    result._label = result.observed.columns[-1] if kind == "mean" else what.capitalize()
    result._label += " for each unit of exposure" if rate and kind == "mean" else ""
    return result


def _name(fit: Fitted, kind: str, rate: bool) -> str:
    what, zeros = "rates" if rate else "means", zeros_of(fit.family)
    if kind != "mean":
        return "zero probabilities" if kind == "zero" else f"{what} of the count part"
    if zeros is None:
        return what
    return f"{what} of the counts above zero" if zeros.truncates else f"{what} (overall)"


def _notes(fit: Fitted, variables: list[str], averaged: list[str]) -> list[str]:
    notes = cautions.of_covariance(fit)
    if crossed := sorted(nests.crossed_with(fit, variables, averaged)):
        notes.append(f"The effect differs with {', '.join(crossed)}, and these are averages.")
    if isinstance(fit.family, SharedEffect) and fit.family.link is not LOG:
        notes.append("These average over the random effect; the coefficients hold it fixed.")
    return notes


def _usual(fit: Fitted, name: str, variables: list[str], by: list[str], offsets: bool) -> pd.Series:
    """A factor's levels; or a number's range, quartiles or average, by the part that it plays.

    If the ``offsets`` are at their averages, a column whose log is one is at its geometric mean.
    """
    x, w, specification = fit.design.frame[name], fit.design.frequencies, fit.design.specification
    if settings.has_levels(fit, name):
        return x.drop_duplicates().sort_values()
    if name == variables[-1]:
        return pd.Series(np.linspace(x.min(), x.max(), _CURVE))
    if name in variables + by:
        quartiles = np.quantile(x, [0.25, 0.5, 0.75], weights=w, method="inverted_cdf")
        return pd.Series(np.unique(quartiles))
    every = (v for coding in specification.codings.values() for v in coding.offsets)
    logged = exposure.columns_of(v for v in every if "log(" in v.expression.name)
    if offsets and name in (*logged, specification.sources.get("exposure")) and x.min() > 0:
        return pd.Series([np.exp(np.average(np.log(x), weights=w))])
    average = np.average(x, weights=w)
    return pd.Series([0.0 if abs(average) < _ROUNDING * x.abs().max() else average])


def _predictors(fit: Fitted, grid: pd.DataFrame, usual_offset: bool) -> Predictors:
    design, sources = fit.design, dict(fit.design.specification.sources)

    def usual(a: Array) -> Array:
        return np.full(1, np.average(np.broadcast_to(a, len(design.y)), weights=design.frequencies))

    trials = sources.pop("trials", None)
    rows = replace(design.specification, sources=sources).at(grid)
    if design.proportions:  # only a hurdle, truncation or a tilt makes the trials matter
        size = grid[trials].to_numpy(float) if trials in grid else usual(design.size)
        rows = replace(rows, size=np.maximum(size.round(), 1))
    if not usual_offset:
        return rows
    mean = replace(rows.parts["mean"], offset=usual(design.parts["mean"].offset))
    size = rows.size if design.proportions else np.exp(usual(np.log(design.size)))
    return Predictors(rows.parts | {"mean": mean}, size, len(grid))


class _Average:
    """Averages over the rows of the grid: of the predictors or, with a zero part, of the means."""

    def __init__(self, fit: Fitted, rows: Predictors, weights: sparse.csr_array, kind: str) -> None:
        self.fit, self.rows, self.weights, self.kind = fit, rows, weights, kind
        self.of_means = zeros_of(fit.family) and (kind == "mean" or "zero" in fit.estimates)
        self.size = np.exp(self.of(np.log(rows.size)))
        each = exposure.of(fit, rows.size, rows.parts["mean"])
        self.exposure = self.of(each) if self.of_means else np.exp(self.of(np.log(each)))

    def of(self, a: Array) -> Array:
        return a if len(a) == 1 else self.weights @ a

    def found(self, fit: Fitted) -> tuple[Array, Array]:
        """The means, and their derivatives in the coefficients."""
        kind, parts, size = self.kind, self.rows.parts, self.rows.size
        eta = fit.eta_at(parts, self.rows.count)
        if not self.of_means:
            parts = {
                k: replace(p, X=self.of(p.X), offset=self.of(p.offset)) for k, p in parts.items()
            }
            # Rows that go to one limit take their average with them, by whichever way they go.
            direct, size = fit.eta_at(parts, self.weights.shape[0]), self.size
            eta = {k: np.where(np.isnan(v), self.of(eta[k]), v) for k, v in direct.items()}
        f = prediction.quantity(fit, size, eta, kind)
        inside = 1.0 * ~prediction.at_limit(fit, f, size, eta, kind)
        found = f.value, prediction.delta(fit, f, parts, eta, kind), inside
        value, G, inside = map(self.of, found) if self.of_means else found
        return value, np.where((np.isnan(value) | (inside == 0))[:, None], np.nan, G)

    def versions(self, value: Array, G: Array) -> Iterator[tuple[Array, Array]]:
        """The means, with stand-ins for any that have no derivatives.

        Those come from two arbitrary places in the directions that the data leave open. What is
        the same in both does not depend on the place, and so is determined.
        """
        lost: Array = np.asarray(np.isnan(G).any(axis=1))
        if not lost.any():
            yield value, G
            return
        for step in (0, 1):
            moved = {k: self._moved(k, step) for k in self.fit.estimates}
            stand_in, slopes = self.found(replace(self.fit, estimates=moved))
            yield np.where(lost, stand_in, value), np.where(lost[:, None], slopes, G)

    def _moved(self, name: str, step: int) -> Estimate:
        estimate = self.fit.estimates[name]
        if estimate.open_ended is None or name not in self.rows.parts:
            return estimate
        null, coef = estimate.open_ended[0], estimate.coef
        reach = np.abs(outside(self.rows.parts[name].X, null)).max(axis=0)
        place = step * np.cos(np.arange(len(reach))) / np.where(reach > 0, reach, np.inf)
        coef = coef + null @ (place - np.linalg.lstsq(null, coef)[0])
        return replace(estimate, coef=coef, open_ended=None)


def _observed(fit: Fitted, shown: list[str], kind: str, at: float) -> pd.DataFrame:
    design = fit.design
    y, label = design.y / design.size, "proportion"
    if not design.proportions:
        y = design.y * at / exposure.of(fit, design.size, design.parts["mean"])
        label = design.response
    points = pd.concat([design.frame[shown], pd.Series(y, design.frame.index, name=label)], axis=1)
    return points if kind == "mean" else points[:0]
