"""Average marginal effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..design.columns import check_choice
from ..design.specification import Predictors
from ..errors import warn
from ..models.jets import Jet
from ..models.layers import zeros_of
from ..result import cautions, exposure
from ..result.fit import Fit, fitted_of
from ..result.fitted import Fitted
from ..result.prediction import at_limit, check_row_by_row, of_blanks, of_level, quantity
from ..result.table import Table
from . import settings

_STEP = 1e-5  # of a variable's standard deviation, or of its value where that is needed
_SMOOTH = 1e-3  # the slopes on the two sides of a smooth curve agree to within this share
_ROUNDED_ZERO = 1e-12  # of the standard deviation


@quiet
def margins(
    fit: Fit,
    variables: str | Sequence[str] | None = None,
    alpha: float = 0.05,
    *,
    at: Mapping[str, Any] | None = None,
) -> Table:
    """Average marginal effects on the expected count or proportion.

    For a number, the effect is the derivative; for a factor, or a column of zeros and ones, it is
    the change from the first level. Each is averaged over the fitted rows, through every term,
    offset and exposure that uses the variable. Standard errors are by the delta method.

    A derivative leaves out any jump, such as that of ``I(age >= 65)``. An effect that does not
    exist, such as the slope of ``sqrt(dose)`` at zero, is NaN with a warning.

    Parameters
    ----------
    fit : Fit
    variables : str or list of str, optional
        By default, every covariate.
    alpha : float
    at : dict, optional
        Values to give some covariates in every row, such as ``{"age": 40}``. With a list of
        values, the table has a block of effects for each.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("articles ~ sex + mentor_articles", od.load("biochemists"), "nb2")
    >>> list(od.margins(fit).table.index)
    ['sex[male]', 'mentor_articles']
    """
    fitted = fitted_of(fit)
    choices = settings.variables(fitted)
    names = fitted.design.specification.uses if variables is None else variables
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        check_choice("variable", name, choices)
    check_row_by_row(fitted)
    values, notes, effects = settings.read(fitted, at), cautions.of_covariance(fitted), {}
    several = [name for name, each in values.items() if len(each) > 1]
    grid, frame = settings.grid(values), fitted.design.frame
    doubts = of_level(fitted, "mean")
    for k in range(len(grid)):
        everywhere = {name: grid[name].array.take(np.full(len(frame), k)) for name in grid}
        rows, setting = _Rows(fitted, frame.assign(**everywhere)), [grid[n][k] for n in several]
        if not exposure.columns(fitted).isdisjoint(values):
            doubts += exposure.of_extrapolation(fitted, _Setting.of(rows).rows, "mean")
        for name in names:
            for label, effect in _effects(rows, name, notes).items():
                effects[(*setting, label) if several else label] = effect
    found = np.reshape(list(effects.values()), (len(effects), 1 + len(fitted.covariance.chosen[0])))
    index = pd.Index(list(effects)).set_names([*several, None])
    table = fitted.wald(pd.Series(found[:, 0], index), found[:, 1:], alpha)
    if lost := list(table.index.get_level_values(-1)[table["estimate"].isna()].unique()):
        doubts.append(
            f"There is no average effect of {', '.join(lost)}: in some rows the mean is "
            "undetermined, has an infinite slope, or only jumps. Compare predictions instead, "
            "or for a nested factor use od.means."
        )
    known = ~np.isnan(found[:, 0])
    doubts += of_blanks(fitted, found[known, 1:], table["lower"].to_numpy()[known], "effects")
    for note in dict.fromkeys(doubts):
        warn(note)
    slopes = index.get_level_values(-1).isin(names)
    if fitted.design.proportions:
        table.loc[~slopes, ["lower", "upper"]] = table.loc[~slopes, ["lower", "upper"]].clip(-1, 1)
    if slopes.any():
        notes.insert(0, "For a number, the effect is a derivative, not the change for one unit.")
    table = table.rename(columns={"estimate": "effect"})[["effect", "se", "lower", "upper", "p"]]
    facts = settings.described({k: v for k, v in values.items() if k not in several})
    title = f"Average marginal effects on the {'overall ' if zeros_of(fitted.family) else ''}mean"
    title += f" with {100 * (1 - alpha):g}% intervals"
    return Table(table, title, list(dict.fromkeys(notes + doubts)), facts)


def _effects(rows: _Rows, name: str, notes: list[str]) -> dict[str, Array]:
    """One variable's effects, each followed by its gradient."""
    fitted = rows.fit.design.frame[name]
    if settings.is_factor(rows.fit, name) or fitted.isin([0, 1]).all():
        first, *others = fitted.drop_duplicates().sort_values()
        before, *after = (
            _Setting.of(rows, name, pd.Series(level, fitted.index, fitted.dtype))
            for level in (first, *others)
        )
        each = zip(others, after, strict=True)
        return {f"{name}[{k}]": _combined([before, setting], [-1.0, 1.0]) for k, setting in each}
    slope = _derivative(rows, name)
    if "step" in rows.fit.design.specification.uses.get(name, ()):
        notes.append(f"The effect of {name} is its slope between the jumps, and leaves them out.")
        slope *= 1 if slope.any() else np.nan
    return {name: slope}


@dataclass(frozen=True)
class _Rows:
    fit: Fitted
    frame: pd.DataFrame


@dataclass(frozen=True)
class _Setting:
    """The fitted rows with one variable changed."""

    fit: Fitted
    rows: Predictors
    eta: dict[str, Array]
    mean: Jet

    @classmethod
    def of(cls, start: _Rows, name: str | None = None, values: Any = None) -> _Setting:
        fit, design, frame = start.fit, start.fit.design, start.frame.copy(deep=False)
        if name is not None:
            frame[name] = getattr(values, "array", values)
        rows = design.specification.at(frame, strict=False)
        rows = replace(rows, size=design.size) if design.proportions else rows
        eta = fit.eta_at(rows.parts, len(frame))
        return cls(fit, rows, eta, quantity(fit, rows.size, eta))

    def average(self, times: Array | float) -> Array:
        """The average of the means, each multiplied by ``times``; then its gradient."""
        w = self.fit.design.frequencies * times / self.fit.design.nobs
        both = np.column_stack(
            [self.mean.value, self.fit.gradient(self.mean, self.rows.parts, self.eta)]
        )
        return w[w != 0] @ both[w != 0]


def _combined(tried: list[_Setting], times: Sequence[Array | float] | Array) -> Array:
    """A sum of averages, then its gradient. That is NaN if every mean is at a limit."""
    found = np.sum([s.average(t) for s, t in zip(tried, times, strict=True)], axis=0)
    if all(at_limit(s.fit, s.mean, s.rows.size, s.eta, "mean").all() for s in tried):
        found[1:] = np.nan
    return found


def _derivative(rows: _Rows, name: str) -> Array:
    """The average slope of the mean, then its gradient.

    Each row has three slopes, over short steps below, across and above its value. Their median
    is the middle one on a smooth curve, and skips a step in which the mean jumps.
    """

    def three_slopes(h: Array) -> tuple[list[_Setting], Array, Array]:
        points = x + h * np.array([-2, -1, 1, 2])[:, None]
        tried = [_Setting.of(rows, name, values) for values in points]
        widths = np.diff(points, axis=0)
        return tried, widths, np.diff([s.mean.value for s in tried], axis=0) / widths

    x = rows.frame[name].to_numpy(float)
    spread = rows.fit.design.frame[name].to_numpy(float).std() or max(abs(x[0]), 1)
    h = np.full(len(x), _STEP * spread)
    tried, widths, slopes = three_slopes(h)
    rough = ~(np.abs(slopes[2] - slopes[0]) <= _SMOOTH * np.abs(slopes[1]))
    if rough.any():  # as log(x) is near zero, where only a shorter step will do
        least = np.abs(x)[np.abs(x) > _ROUNDED_ZERO * spread].min(initial=spread)
        shorter = np.minimum(h / 4, _STEP * np.maximum(np.abs(x), least))
        before = np.fmax.reduce(np.abs(slopes))
        tried, widths, slopes = three_slopes(np.where(rough, shorter, h))
        one_sided = np.isnan(slopes[0]) != np.isnan(slopes[2])
        slopes[:, one_sided & (np.fmax.reduce(np.abs(slopes)) > 1.1 * before)] = np.nan
    count = np.isfinite(slopes).sum(axis=0)
    median = np.argsort(slopes, axis=0)[(count - 1) // 2, np.arange(len(x))]
    chosen = np.where(count > 0, (np.arange(3)[:, None] == median) / widths, np.nan)
    chosen *= np.any(slopes[median, np.arange(len(x))] != 0)  # flat is exactly flat
    times = -np.diff(chosen, axis=0, prepend=0, append=0)
    return _combined(tried, times)
