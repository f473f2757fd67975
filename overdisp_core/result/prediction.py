"""Fitted means and intervals for new rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import ALL, Array, Values
from ..common.guards import check_alpha
from ..design import columns
from ..design.coding import Part
from ..design.rank import outside
from ..design.response import counts
from ..design.rows import probe
from ..design.specification import Predictors, own_column
from ..errors import InputError, warn
from ..models import jets
from ..models.jets import Jet, constants
from ..models.layers import without_zeros, zeros_of
from ..models.links import IDENTITY, LOG, LOGIT, finite
from ..models.mass_points import MassPoints
from ..models.quadrature import normal_grid
from ..solver.findings import listed
from . import cautions, exposure
from .fitted import Fitted, critical
from .groups import Effects, given_effects
from .residuals import NOTHING

KINDS = ("mean", "link", "variance", "zero", "count", "probability")
_AT_END = 1e-6  # within this share of the end of its range, an estimate is on its way there
_FAR = 2  # the factor by which the fitted means may miss the data on average


def quantity(
    fit: Fitted, size: Array, eta: dict[str, Array], kind: str = "mean", count: Array | None = None
) -> Jet:
    """A prediction with its derivatives in the predictors; NaN if the data do not determine it."""
    family = fit.family
    if kind == "link":
        return Jet.variable("mean", eta["mean"])
    variables = {k: Jet.variable(k, np.nan_to_num(finite(value))) for k, value in eta.items()}
    if kind == "variance":
        f = family.variance(size, variables)
    elif kind == "zero":
        f = LOGIT.inverse(variables["zero"]) + np.zeros(len(eta["mean"]))
    elif count is not None:
        possible = count <= size if family.proportions else True
        log_p = family.log_density(np.where(possible, count, 0), size, variables)
        f = jets.where(possible & (log_p.value != -np.inf), jets.exp(log_p), Jet(0.0))
        if family.separable and not zeros_of(family):  # at a limit, the count is certain
            certain = np.where(eta["mean"] > 0, size, 0)
            f = jets.where(np.isinf(eta["mean"]), Jet(1.0 * (count == certain)), f)
    else:
        f = (without_zeros(family) if kind == "count" else family).mean(size, variables)
        f = f / (size if family.proportions else 1.0)
    needed = eta if kind == "variance" else f.grad
    unknown = sum(np.isnan(eta[name]) for name in needed) + (f.value < -NOTHING)
    if kind != "count" and np.any(zero := eta.get("zero", 0) == np.inf):  # nothing else matters
        unknown = np.where(zero, 0, unknown)
        f = Jet(f.value, {name: np.where(zero, 0.0, slope) for name, slope in f.grad.items()})
    nothing, value = f.value < NOTHING, f.value
    if count is not None:  # far in a tail, a probability is small without being at a limit
        nothing, value = nothing & (sum(map(np.isinf, eta.values())) > 0), np.minimum(value, 1)
    return Jet(np.where(unknown, np.nan, np.where(nothing, 0.0, value)), f.grad)


def delta(fit: Fitted, f: Jet, parts: dict[str, Part], eta: dict[str, Array], kind: str) -> Array:
    """A prediction's derivatives in the coefficients; NaN for a count part that only drifts."""
    G, ways = fit.gradient(f, parts, eta), fit.estimates["mean"].open_ended
    if ways and kind in ("count", "link"):
        G[outside(parts["mean"].X, ways[0]).any(axis=1) & np.isfinite(eta["mean"])] = np.nan
    return G


def at_limit(fit: Fitted, f: Jet, size: Array, eta: dict[str, Array], kind: str) -> Array:
    """Which predictions are at the end of their range, where the delta method fails."""
    found = np.isinf(eta["zero" if kind == "zero" else "mean"]) | np.zeros(f.value.shape, bool)
    if kind == "probability":
        found |= np.isinf(eta.get("zero", 0)) & ((f.value == 0) | (f.value > 1 - _AT_END))
    elif kind != "link":
        found |= f.value == 0
    if kind != "zero" and not fit.family.link.unbounded:
        found |= np.abs(eta["mean"]) < _AT_END * np.max(fit.eta["mean"])
    zeros = zeros_of(fit.family)
    if zeros and zeros.hurdle and kind in ("mean", "variance", "probability"):
        most = size if fit.family.proportions else np.inf
        mean = quantity(fit, size, eta).value * (size if fit.family.proportions else 1)
        certain = (mean < 1 + _AT_END) | (mean > most * (1 - _AT_END))
        found |= certain & (eta.get("zero", -np.inf) == -np.inf)
    return found


def of_blanks(fit: Fitted, G: Array, lower: Array, what: str) -> list[str]:
    """Why some intervals are blank, given the derivatives of what they are for."""
    lost, notes = np.isnan(G).any(axis=1), []
    if lost.any():
        notes.append(
            f"Some {what} have no interval. They are undetermined, or at a limit because the "
            "counts behind them are all as small or as large as they can be."
        )
    if np.any(np.isnan(lower) & ~lost):
        why = (
            "the residuals say too little of their variance for a sandwich, as when one cluster "
            "or row alone determines a coefficient"
            if fit.model.sandwich
            else "the data do not determine their variance"
        )
        notes.append(f"Some {what} have no interval, because {why}.")
    return notes


def of_level(fit: Fitted, kind: str) -> list[str]:
    """For fitted means that are far from the data even on average, as a mixture's can be."""
    if kind not in ("mean", "count") or fit.fixed("mean"):
        return []
    design, w = fit.design, fit.design.frequencies
    total = np.sum(w * (design.size if design.proportions else 1))
    fitted, seen = np.sum(w * fit.rows.mean[0]) / total, np.sum(w * design.y) / total
    note = (
        f"The fitted means average {fitted:,.4g} where the data average {seen:,.4g}, so do not "
        "rely on their level. The usual cause is the tail of a wide random effect. Compare with a "
        "Poisson or binomial fit with a sandwich, which needs no such distribution."
    )
    return [note] if max(fitted, seen) > _FAR * min(fitted, seen) + NOTHING else []


def check_kind(fit: Fitted, kind: str) -> None:
    if kind == "zero" or (kind == "count" and not zeros_of(fit.family)):
        fit.check_part("zero")
    if kind == "probability":
        fit.check_counts()
        held = fit.family.dispersion(fit.jets)
        negative = held is not None and not fit.model.has_likelihood and np.any(held.value < 0)
        if not fit.family.has_density or negative:
            raise InputError(
                f"This {fit.family.name} fit states a mean and a variance but no distribution, "
                "so it has no probabilities. Fit a family with a likelihood by method='ml'."
            )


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
    fit: Fitted, data: Any, options: dict[str, Any], needs_trials: bool, kind: str, grouped: bool
) -> tuple[Predictors, pd.Index, Array, Array | None]:
    """The predictors of the complete rows; the labels of all; which are complete; any counts."""
    design = fit.design
    other = "exposure" if design.proportions else "trials"
    if other in options:
        raise InputError(f"A {fit.family.name} fit takes no {other}.")
    data = design.frame if data is None else data
    table = columns.as_frame(data)
    given = {
        k: columns.option(table, columns.aligned(v, data, table, k), k) for k, v in options.items()
    }
    specification = design.specification.overridden(set(given) - {"count"}, fit.family.link is LOG)
    if not needs_trials and "trials" not in given:
        sources = {role: s for role, s in specification.sources.items() if role != "trials"}
        specification = replace(specification, sources=sources)
    if kind in ("zero", "count"):  # each needs only its own covariates
        own = {k: c for k, c in specification.codings.items() if (k == "zero") == (kind == "zero")}
        sources = {} if kind == "zero" else specification.sources
        specification = replace(specification, codings=own, sources=sources)
    if data is not design.frame:
        check_row_by_row(fit)
        given |= design.groupings[-1].labels_in(table) if grouped else {}
    frame, complete = specification.read(table, design.frame, given)
    count = None
    if "count" in given:
        count = counts(frame[own_column("count")], "count=", "")
    return specification.at(frame), table.index, complete, count


@dataclass(frozen=True)
class _Effect:
    """Each new row's predicted group effect, with its derivatives and its posterior sd."""

    value: Values = 0.0
    slopes: Values = 0.0
    sd: Values = 0.0

    @classmethod
    def of(cls, fit: Fitted, data: Any, complete: Array, errors: bool) -> _Effect:
        effects = Effects(fit)
        like = ALL if data is None else effects.rows_like(columns.as_frame(data)[complete])
        mode, _, sd = effects.summary()[:, -1, like]
        if errors and isinstance(fit.family, MassPoints):
            raise InputError("With mass points, a conditional prediction has no interval.")
        return cls(mode, effects.slopes()[like] if errors else 0.0, sd)

    def errors(self, fit: Fitted, f: Jet, G: Array, alpha: float) -> tuple[Array, Array]:
        """A prediction's standard error, and half the width of its interval."""
        slope = f.grad.get("mean", 0.0) + np.zeros(len(G))
        G = G + np.nan_to_num(slope)[:, None] * self.slopes
        se = np.hypot(fit.errors(G), np.nan_to_num(slope) * self.sd)
        return se, critical(alpha, fit.df_of(G)) * se


def predict(
    fit: Fitted,
    data: Any,
    kind: str,
    interval: str | None,
    alpha: float,
    options: dict[str, Any],
    conditional: bool = False,
) -> pd.Series | pd.DataFrame:
    columns.check_choice("kind of prediction", kind, KINDS)
    check_kind(fit, kind)
    check_alpha(alpha)
    if interval is not None:
        choices = ("confidence", "prediction") if kind == "mean" else ("confidence",)
        columns.check_choice("interval", interval, choices)
        _warn_of_interval(fit, interval)
    whole, fit = fit, given_effects(fit) if conditional else fit
    family = fit.family
    of_count = interval == "prediction" or kind in ("variance", "probability")
    needs_trials = of_count or (kind in ("mean", "count") and not family.mean_scales)
    options = {role: value for role, value in options.items() if value is not None}
    if ("count" in options) != (kind == "probability"):
        raise InputError("kind='probability' and count= go together: they give P(Y = count).")
    rows, index, complete, count = _new_rows(fit, data, options, needs_trials, kind, conditional)
    eta = fit.eta_at(rows.parts, rows.count)
    effect = _Effect.of(whole, data, complete, bool(interval)) if conditional else _Effect()
    eta["mean"] = eta["mean"] + effect.value
    f = quantity(fit, rows.size, eta, kind, count)
    known = ~np.isnan(f.value)

    result, notes = {kind: f.value}, [] if conditional else of_level(fit, kind)
    notes += exposure.of_extrapolation(fit, rows, kind)
    if options.keys() & {"exposure", "offset"} and (shared := sorted(exposure.shared(fit))):
        notes.append(
            f"The model also uses {listed(shared)} elsewhere, which exposure= and offset= do not "
            "change. To change it everywhere, set its column in the new rows instead."
        )
    if interval == "confidence":
        if not f.grad:
            raise InputError(f"The {family.name} family has no interval for its {kind}.")
        G = delta(fit, f, rows.parts, eta, kind)
        G[~known | at_limit(fit, f, rows.size, eta, kind)] = np.nan
        se, reach = effect.errors(fit, f, G, alpha)
        lower, upper = ends(fit, kind, rows.size, f.value, reach)
        result |= {"se": se, "lower": lower, "upper": upper}
        notes += of_blanks(fit, G[known], lower[known], "predictions")
    elif interval == "prediction":
        known &= ~np.isnan(quantity(fit, rows.size, eta, "variance").value)
        lower, upper = _count_interval(fit, rows, eta, known, alpha, effect)
        expected = f.value * (rows.size if family.proportions else 1)
        result = {"mean": expected, "lower": lower, "upper": upper}
        notes += of_blanks(fit, np.zeros((known.sum(), 0)), lower[known], "new counts")
    if not known.all():
        notes.append(
            f"The data do not determine this for {np.sum(~known):,} of the new rows, or the model "
            "gives them a negative mean or variance. They are given as NaN."
        )
    for note in notes:
        warn(note)
    table = np.full((len(index), len(result)), np.nan)
    table[complete] = np.where(known, np.broadcast_arrays(*result.values()), np.nan).T
    frame = pd.DataFrame(table, index, list(result))
    return frame if interval else frame[kind]


def _warn_of_interval(fit: Fitted, interval: str) -> None:
    if interval == "prediction" and fit.model.sandwich:
        warn(
            f"A prediction interval takes the {fit.family.name} variance of a new count on trust, "
            "which a sandwich does not mend. If that is too small, fit an overdispersed family."
        )
    if cautions.MASS_POINTS in cautions.of_covariance(fit):
        warn(cautions.MASS_POINTS)


def ends(fit: Fitted, kind: str, size: Values, value: Array, reach: Array) -> Array:
    """An interval that is symmetric on the scale that suits the quantity, such as the link's.

    For a truncated mean, that is the scale of its excess over a count of 1.
    """
    suited = {"link": IDENTITY, "variance": LOG, "zero": LOGIT, "probability": LOGIT}
    link = suited.get(kind, fit.family.link)
    scale = 1.0 if kind in suited or fit.family.proportions else size
    least: Values = 0.0
    if kind == "mean" and (zeros := zeros_of(fit.family)) and zeros.truncates:
        least = 1 / size if fit.family.proportions else 1.0
        scale = 1 - least if fit.family.proportions else scale
    centre = link.predictor((value - least) / scale)
    slope = scale * link.inverse(Jet.variable("mean", centre)).grad["mean"]
    both = centre + np.array([[-1], [1]]) * np.where(reach == 0, 0, reach / slope)
    found = scale * link.value(both if link.unbounded or kind == "link" else np.maximum(both, 0))
    return np.where(reach == 0, value, least + found)


def _count_interval(
    fit: Fitted,
    rows: Predictors,
    eta: dict[str, Array],
    known: Array,
    alpha: float,
    effect: _Effect,
) -> list[Array]:
    """Quantiles of a new count, averaged over the uncertainty in the mean's predictor."""
    family = fit.distribution
    link = Jet.variable("mean", eta["mean"])
    se, reach = effect.errors(fit, link, fit.gradient(link, rows.parts, eta), alpha)
    se = reach / critical(alpha, np.inf) if fit.model.small_sample else se
    z, weight = normal_grid(4.5, 25, se)
    eta = {name: np.nan_to_num(finite(value)) for name, value in eta.items()}
    centre = np.where(known, eta["mean"] + z * np.nan_to_num(se), 1.0)
    spread = constants({**eta, "mean": centre if family.link.unbounded else centre.clip(1e-12)})
    ends = (family.quantile(u, rows.size, spread, weight) for u in (alpha / 2, 1 - alpha / 2))
    return [np.where(np.isnan(se), np.nan, end) for end in ends]
