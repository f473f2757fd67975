"""Average marginal effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design.coding import Part
from ..design.columns import check_choice
from ..errors import warn
from ..guards import quiet
from ..models.jets import Jet
from ..result import cautions
from ..result.fit import Fit, record
from ..result.fitted import Fitted
from ..result.prediction import check_row_by_row, quantity
from ..result.table import Table

_STEP = 1e-5  # of a variable's standard deviation, or of its value where that is needed
_SMOOTH = 1e-3  # the slopes on the two sides of a smooth curve agree to within this share
_ROUNDED_ZERO = 1e-12  # of the standard deviation


@quiet
def margins(fit: Fit, variables: str | Sequence[str] | None = None, alpha: float = 0.05) -> Table:
    """Average marginal effects on the expected count or proportion.

    For a number, the effect is the derivative; for a factor, or a column of zeros and ones, it is
    the change from the first level. Each is averaged over the fitted rows, through every term,
    offset and exposure that uses the variable. Standard errors are by the delta method.

    A derivative leaves out any jump, such as that of ``I(age >= 65)``. An effect that does not
    exist, such as the slope of ``sqrt(dose)`` at zero, is NaN with a warning.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("articles ~ sex + mentor_articles", od.load("biochemists"), "nb2")
    >>> list(od.margins(fit).table.index)
    ['sex[male]', 'mentor_articles']
    """
    fitted = record(fit)
    frame, specification = fitted.design.frame, fitted.design.specification
    offsets = (s for role, s in specification.sources.items() if role != "trials")
    choices = [*specification.uses, *(s for s in offsets if isinstance(s, str))]
    names = specification.uses if variables is None else variables
    check_row_by_row(fitted)
    effects, notes = {}, cautions.of_covariance(fitted)
    for name in [names] if isinstance(names, str) else names:
        check_choice("variable", name, dict.fromkeys(choices))
        x, uses = frame[name], specification.uses.get(name, set())
        if x.dtype.kind not in "if" or "factor" in uses or x.isin([0, 1]).all():
            first, *others = x.drop_duplicates().sort_values()
            before = _Setting.of(fitted, name, pd.Series(first, x.index, x.dtype))
            for level in others:
                after = _Setting.of(fitted, name, pd.Series(level, x.index, x.dtype))
                effects[f"{name}[{level}]"] = after.average(1.0) - before.average(1.0)
            continue
        effects[name] = _derivative(fitted, name, x.to_numpy(float))
        if "step" in uses:
            notes.append(
                f"The effect of {name} is its slope between the jumps, and leaves them out."
            )
            effects[name] *= 1 if effects[name].any() else np.nan
    found = np.reshape(list(effects.values()), (len(effects), 1 + len(fitted.covariance.chosen[0])))
    se = np.where(np.isnan(found[:, 0]), np.nan, fitted.errors(found[:, 1:]))
    table = fitted.wald(pd.Series(found[:, 0], list(effects)), se, alpha)
    if lost := list(table.index[table["estimate"].isna()]):
        notes.append(
            f"There is no average effect of {', '.join(lost)}: in some rows the mean is "
            "undetermined, has an infinite slope, or only jumps. Compare predictions instead."
        )
        warn(notes[-1])
    table = table.rename(columns={"estimate": "effect"})[["effect", "se", "lower", "upper", "p"]]
    return Table(table, "Average marginal effects", notes)


@dataclass(frozen=True)
class _Setting:
    """The fitted rows with one variable changed."""

    fit: Fitted
    parts: dict[str, Part]
    eta: dict[str, Array]
    mean: Jet

    @classmethod
    def of(cls, fit: Fitted, name: str, values: pd.Series | Array) -> _Setting:
        design, frame = fit.design, fit.design.frame.copy(deep=False)
        frame[name] = getattr(values, "array", values)
        rows = design.specification.at(frame, strict=False)
        eta = fit.eta_at(rows.parts, len(frame))
        mean = quantity(fit, design.size if design.proportions else rows.size, eta)
        return cls(fit, rows.parts, eta, mean)

    def average(self, times: Array | float) -> Array:
        """The average of the means, each multiplied by ``times``; then its gradient."""
        w = self.fit.design.frequencies * times / self.fit.design.nobs
        both = np.column_stack(
            [self.mean.value, self.fit.gradient(self.mean, self.parts, self.eta)]
        )
        return w[w != 0] @ both[w != 0]


def _derivative(fit: Fitted, name: str, x: Array) -> Array:
    """The average slope of the mean, then its gradient.

    Each row has three slopes, over short steps below, across and above its value. Their median
    is the middle one on a smooth curve, and skips a step in which the mean jumps.
    """

    def three_slopes(h: Array) -> tuple[list[_Setting], Array, Array]:
        points = x + h * np.array([-2, -1, 1, 2])[:, None]
        settings = [_Setting.of(fit, name, values) for values in points]
        widths = np.diff(points, axis=0)
        return settings, widths, np.diff([s.mean.value for s in settings], axis=0) / widths

    spread = x.std() or max(abs(x[0]), 1)
    h = np.full(len(x), _STEP * spread)
    settings, widths, slopes = three_slopes(h)
    rough = ~(np.abs(slopes[2] - slopes[0]) <= _SMOOTH * np.abs(slopes[1]))
    if rough.any():  # as log(x) is near zero, where only a shorter step will do
        least = np.abs(x)[np.abs(x) > _ROUNDED_ZERO * spread].min(initial=spread)
        shorter = np.minimum(h / 4, _STEP * np.maximum(np.abs(x), least))
        before = np.fmax.reduce(np.abs(slopes))
        settings, widths, slopes = three_slopes(np.where(rough, shorter, h))
        one_sided = np.isnan(slopes[0]) != np.isnan(slopes[2])
        slopes[:, one_sided & (np.fmax.reduce(np.abs(slopes)) > 1.1 * before)] = np.nan
    count = np.isfinite(slopes).sum(axis=0)
    median = np.argsort(slopes, axis=0)[(count - 1) // 2, np.arange(len(x))]
    chosen = np.where(count > 0, (np.arange(3)[:, None] == median) / widths, np.nan)
    chosen *= np.any(slopes[median, np.arange(len(x))] != 0)  # flat is exactly flat
    times = -np.diff(chosen, axis=0, prepend=0, append=0)
    return np.sum([s.average(t) for s, t in zip(settings, times, strict=True)], axis=0)
