"""Each covariate of the formula, and the fitted means that show what it does."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import overdisp_core as od
from overdisp_core.design.build import Design
from overdisp_core.inference import nests, settings
from overdisp_core.inference.contrasts import differences
from overdisp_core.inference.means import Means
from overdisp_core.result.fit import Fit, fitted_of
from overdisp_core.result.table import LEVEL
from overdisp_core.tools.report.analysis import Analysis

_MOST_AVERAGED = 500  # combinations of the factors' levels
_MOST_PARTNERS = 2  # with more, a picture has too many lines to read
_MOST_STEPS = 10  # whole numbers, beyond which a curve is clearer


@dataclass(frozen=True)
class Covariate:
    """A column on which the mean depends."""

    name: str
    by: list[str]
    """The covariates with which it interacts."""
    at: dict[str, list[Any]]
    """The values at which any others are set."""
    pair: list[Any] | None
    """Two of its values, if one comparison shows its effect."""
    numeric: bool
    steps: list[int] | None
    """Every whole number in its range, if it takes no values between them and they are few."""

    def arguments(self, curve: bool = False) -> dict[str, Any]:
        """The options of `od.means`. A number is set at its two values, unless for a `curve`."""
        values = self.steps if curve else self.pair or self.steps
        own = {self.name: values} if self.numeric and values else {}
        return {k: v for k, v in {"by": self.by, "at": own | self.at}.items() if v}

    def means(self, fit: Fit, curve: bool = False, kind: str = "mean") -> Means:
        """The means of the response, over this covariate and those with which it interacts."""
        return od.means(fit, self.name, **self.arguments(curve), kind=kind)

    def on_average(self, fit: Fit, kind: str = "mean") -> Means:
        """The same, averaged over those with which it interacts."""
        at = {name: values for name, values in self.at.items() if name not in self.by}
        return replace(self, by=[], at=at).means(fit, kind=kind)

    def on_zeros(self, fit: Fit) -> list[float] | None:
        """The zero part's probabilities at the two values, if they clearly differ."""
        design = fitted_of(fit).design
        if not (self.pair and design.part("zero").terms):
            return None
        if not any(self.name in used for used, _ in terms(design, "zero")):
            return None
        chances = self.on_average(fit, "zero")
        clear = chances.contrasts().table["p"].item() < LEVEL
        return chances.table["mean"].tolist() if clear else None


def compared(means: Means, fit: Fit) -> pd.DataFrame:
    """Each later mean against each earlier one, on the scale of the link, whatever the model.

    Tukey's method allows for the number of pairs, and changes nothing if there is only one.
    """
    table, _ = differences(means._compared, fitted_of(fit).family.link, "tukey", LEVEL)
    return table[["se", "p"]].assign(
        estimate=-table["difference"], lower=-table["upper"], upper=-table["lower"]
    )


def on_scale(fit: Fit, values: Any) -> tuple[str, Any]:
    """What a comparison is called, and its values as they are reported."""
    link = fitted_of(fit).family.link.name
    if ratio := {"log": "ratio", "logit": "odds ratio"}.get(link):
        return ratio, np.exp(values)
    return "difference" if link == "identity" else f"difference on the {link} scale", values


def terms(design: Design, part: str = "mean") -> list[tuple[list[str], tuple[str, ...]]]:
    """For each term of a predictor, the covariates that it uses and its coefficients."""
    known = design.specification.uses
    variables = design.specification.codings[part].variables.values()
    uses = {v.expression.name: {name for name, _ in v.expression.uses()} for v in variables}
    return [
        ([name for name in known if any(name in uses.get(f, ()) for f in factors)], columns)
        for factors, columns in design.parts[part].terms.values()
    ]


def covariates(analysis: Analysis) -> list[Covariate]:
    """In the order of the formula."""
    fitted = fitted_of(analysis.base)
    design, every = fitted.design, terms(fitted.design)
    frame = design.frame
    names = list(dict.fromkeys(name for used, _ in every for name in used))
    levels = {k: frame[k].drop_duplicates().sort_values().tolist() for k in names}
    levels = {k: v for k, v in levels.items() if settings.is_factor(fitted, k) or len(v) <= 2}
    held, around = {}, nests.find(fitted, list(levels))
    nested = {k for name, outer in around.items() if outer for k in (name, *outer)}
    crossed = {k: v for k, v in levels.items() if k not in nested}
    # An average over all levels is undetermined if one of them is, and slow if they are many.
    if analysis.base.not_estimable or math.prod(map(len, crossed.values())) > _MOST_AVERAGED:
        row = _typical_row(analysis.base)
        held = {k: frame[k].iloc[[row]].tolist() for k in crossed}
    found = []
    for name in names:
        own = [(used, columns) for used, columns in every if name in used]
        partners = dict.fromkeys(other for used, _ in own for other in used if other != name)
        by = [other for other in partners if name not in around.get(other, ())][:_MOST_PARTNERS]
        at = {k: v for k, v in held.items() if k not in (name, *by)}
        at |= {k: _low_and_high(design, k) for k in by if k not in levels}
        if name in levels:
            pair = levels[name] if len(levels[name]) == 2 else None
        else:
            alone = sum(len(columns) for used, columns in own if used == [name])
            straight = alone == 1 and "step" not in design.specification.uses[name]
            pair = _low_and_high(design, name) if straight else None
        steps = None if name in levels else _steps(frame[name])
        found.append(Covariate(name, by, at, pair, name not in levels, steps))
    return found


def _steps(x: pd.Series) -> list[int] | None:
    few = (x % 1 == 0).all() and x.max() - x.min() < _MOST_STEPS
    return list(range(int(x.min()), int(x.max()) + 1)) if few else None


def _typical_row(fit: Fit) -> int:
    """The position of the row whose fitted value is the median of those not at a limit."""
    usable = np.flatnonzero(fit.variance > 0)
    order = usable[np.argsort(fit.fittedvalues.to_numpy()[usable], kind="stable")]
    return int(order[len(order) // 2]) if len(order) else 0


def _low_and_high(design: Design, name: str) -> list[Any]:
    """A number's quartiles or, if they are equal, values that are further out."""
    x, w = design.frame[name], design.frequencies
    for tail in (0.25, 0.1, 0.01, 0):
        low, high = np.quantile(x, [tail, 1 - tail], weights=w, method="inverted_cdf").tolist()
        if low < high:
            break
    return [low, high]
