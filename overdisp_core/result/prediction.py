"""Fitted means and intervals for new rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..design import columns
from ..design.rows import probe
from ..design.specification import Predictors
from ..errors import InputError, warn
from ..models.jets import Jet, constants
from ..models.links import LOG, finite
from ..models.quadrature import normal_grid
from .fitted import Fitted
from .residuals import NOTHING


def quantity(fit: Fitted, size: Array, eta: dict[str, Array], kind: str = "mean") -> Jet:
    """A prediction with its derivatives in the predictors; NaN if the data do not determine it."""
    family = fit.family
    if kind == "link":
        return Jet.variable("mean", eta["mean"])
    variables = {k: Jet.variable(k, np.nan_to_num(finite(value))) for k, value in eta.items()}
    if kind == "variance":
        f = family.variance(size, variables)
    else:
        f = family.mean(size, variables) / (size if family.proportions else 1.0)
    needed = f.grad if kind == "mean" else eta
    unknown = sum(np.isnan(eta[name]) for name in needed) + (f.value < -NOTHING)
    return Jet(np.where(unknown, np.nan, np.where(f.value < NOTHING, 0.0, f.value)), f.grad)


def check_row_by_row(fit: Fitted) -> None:
    """Warn of a term, such as a rank or a running total, whose value depends on the other rows."""
    design, few = fit.design, 5
    if all(v.expression.plain for c in design.specification.codings.values() for v in c.every):
        return
    rows = np.arange(len(design.y))[probe(len(design.y), few)][::-1]
    alone = design.specification.at(design.frame.iloc[rows], strict=False)
    for name, part in alone.parts.items():
        among = design.parts[name].take(rows)
        a, b = (np.append(p.X, p.offset) for p in (part, among))
        if not np.allclose(a, b, rtol=1e-7, atol=1e-9):
            warn(
                f"A term of {part.formula!r} depends on the other rows of the table, so it need "
                "not mean for these rows what it meant in the fit. Make it a column instead."
            )


def _new_rows(
    fit: Fitted, data: Any, options: dict[str, Any], needs_trials: bool
) -> tuple[Predictors, pd.Index, Array]:
    """The predictors of the complete rows; the labels of all; and which are complete."""
    design = fit.design
    other = "exposure" if design.proportions else "trials"
    if other in options:
        raise InputError(f"A {fit.family.name} fit takes no {other}.")
    data = design.frame if data is None else data
    table = columns.as_frame(data)
    given = {
        k: columns.option(table, columns.aligned(v, data, table, k), k) for k, v in options.items()
    }
    specification = design.specification.overridden(set(given), fit.family.link is LOG)
    if not needs_trials and "trials" not in given:
        sources = {role: s for role, s in specification.sources.items() if role != "trials"}
        specification = replace(specification, sources=sources)
    if data is not design.frame:
        check_row_by_row(fit)
    frame, complete = specification.read(table, design.frame, given)
    return specification.at(frame), table.index, complete


def predict(
    fit: Fitted, data: Any, kind: str, interval: str | None, alpha: float, options: dict[str, Any]
) -> pd.Series | pd.DataFrame:
    columns.check_choice("kind of prediction", kind, ("mean", "link", "variance"))
    if interval is not None:
        choices = ("confidence", "prediction") if kind == "mean" else ("confidence",)
        columns.check_choice("interval", interval, choices)
    family, q = fit.family, fit.critical(alpha)
    of_count = interval == "prediction" or kind == "variance"
    needs_trials = of_count or (kind == "mean" and not family.mean_scales)
    options = {role: value for role, value in options.items() if value is not None}
    rows, index, complete = _new_rows(fit, data, options, needs_trials)
    eta = fit.eta_at(rows.parts, complete.sum())
    f = quantity(fit, rows.size, eta, kind)
    known = ~np.isnan(f.value)

    result = {kind: f.value}
    if interval == "confidence":
        if not f.grad:
            raise InputError(f"The {family.name} family has no interval for its {kind}.")
        se = np.where(np.isinf(eta["mean"]), np.nan, fit.errors(fit.gradient(f, rows.parts, eta)))
        lower, upper = (_end(fit, kind, rows.size, f.value, side * q * se) for side in (-1, 1))
        result |= {"se": se, "lower": lower, "upper": upper}
    elif interval == "prediction":
        known &= ~np.isnan(quantity(fit, rows.size, eta, "variance").value)
        lower, upper = _count_interval(fit, rows, eta, known, alpha)
        expected = f.value * (rows.size if family.proportions else 1)
        result = {"mean": expected, "lower": lower, "upper": upper}
    if not known.all():
        warn(
            f"The data do not determine this for {np.sum(~known):,} of the new rows, or the model "
            "gives them a negative mean or variance. They are given as NaN."
        )
    table = np.full((len(index), len(result)), np.nan)
    table[complete] = np.where(known, np.broadcast_arrays(*result.values()), np.nan).T
    frame = pd.DataFrame(table, index, list(result))
    return frame if interval else frame[kind]


def _end(fit: Fitted, kind: str, size: Array, value: Array, reach: Array) -> Array:
    """One end of an interval that is symmetric in the log of a variance, or on the link's scale."""
    if kind != "mean":
        return value + reach if kind == "link" else value * np.exp(reach / value)
    link, scale = fit.family.link, 1.0 if fit.family.proportions else size
    centre = link.predictor(value / scale)
    end = centre + reach / (scale * link.inverse(Jet.variable("mean", centre)).grad["mean"])
    return scale * link.value(end if link.unbounded else np.maximum(end, 0))


def _count_interval(
    fit: Fitted, rows: Predictors, eta: dict[str, Array], known: Array, alpha: float
) -> list[Array]:
    """Quantiles of a new count, averaged over the uncertainty in the mean's predictor."""
    family = fit.distribution
    se = fit.errors(fit.gradient(Jet.variable("mean", eta["mean"]), rows.parts, eta))
    z, weight = normal_grid(4.5, 25, se)
    eta = {name: np.nan_to_num(finite(value)) for name, value in eta.items()}
    centre = np.where(known, eta["mean"] + z * np.nan_to_num(se), 1.0)
    spread = constants({**eta, "mean": centre if family.link.unbounded else centre.clip(1e-12)})
    ends = (family.quantile(u, rows.size, spread, weight) for u in (alpha / 2, 1 - alpha / 2))
    return [np.where(np.isnan(se), np.nan, end) for end in ends]
