"""The criterion that each kind of parameter is profiled on, and the cutoff that suits it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import optimize

from ..common.arrays import Array
from ..design.build import Design
from ..design.coding import Part
from ..design.columns import check_choice
from ..errors import ConvergenceError, InputError
from ..methods.moments import Moments
from ..models import jets
from ..models.intercepts import LEVELS
from ..models.jets import Jet
from ..models.mass_points import MassPoints
from ..result import cautions
from ..result.fitted import Fitted
from ..result.table import number
from ..solver.matrices import variances
from .common import dispersion_held, refit
from .criteria import adjusted_value, by_pseudo_likelihood, kurtosis_factor, quasi_deviance
from .curve import FAR, Curve

_NO_ERROR, _FLAT = 1e-6, 1e-6  # a standard error, and a change in a criterion, that count as none
_STEP, _STEP_IN_RHO = 2.0, 0.05  # from an estimate with no standard error: in its log, or itself
_GRID = 13
_EXPONENT_RANGE = {"power": (-1.0, 5.0), "size_power": (0.0, 4.0), "mean_power": (0.0, 4.0)}


def curves(fit: Fitted, parameter: str, part: str = "mean") -> tuple[Curve, Curve, str]:
    """The curve of the fit's own criterion, the one that gives intervals, and their label."""
    fit.check_part(part)
    family, names = fit.family, fit.estimates[part].names
    spreads = {"dispersion": "dispersion"} if "dispersion" in fit.estimates else {}
    for name, grouping in zip(LEVELS, fit.design.groupings, strict=False):
        if name in fit.estimates:
            spreads |= {f"σ({grouping.name})": name, grouping.name: name}
        elif "dispersion" in spreads:  # the family's own effect is the groups'
            spreads[grouping.name] = "dispersion"
    others = [*spreads, *family.exponents]
    constant = part == "dispersion" and not fit.design.part(part).varies
    check_choice("parameter", parameter, [*names, *(others if part == "mean" or constant else ())])
    if fit.model.profile_refusal:
        raise InputError(fit.model.profile_refusal)
    if parameter in names and part != "dispersion":
        curve = _coefficient(fit, parameter, part)
        return curve, curve, parameter if part == "mean" else f"{part}: {parameter}"
    if not fit.model.has_criterion:
        raise InputError(
            "This method maximises nothing: fit by 'ml', 'pl' or 'eql' to profile this."
        )
    trace: Callable[[Fitted], Curve] = partial(_exponent, name=parameter)
    label = parameter.replace("_", " ")
    if parameter in names:
        trace, label = partial(_of_dispersion_model, name=parameter), f"{part}: {parameter}"
    elif parameter in spreads and (known := family.parameter(spreads[parameter])):
        trace, label = partial(_dispersion, name=known.name), known.symbol
    curve = trace(fit)
    return curve, trace(by_pseudo_likelihood(fit)) if fit.model.biased else curve, label


def _with_sandwich(curve: Curve, fit: Fitted, G: Array) -> Curve:
    """The curve, stretched to the curvature that the sandwich implies (Chandler and Bate, 2007)."""
    notes = cautions.of_covariance(fit)
    if not fit.model.sandwich:
        return replace(curve, notes=notes)
    scale = (fit.errors(G) ** 2 / variances(G, fit.covariance.model_based[0])).item()
    if np.isnan(scale):
        raise InputError("The sandwich gives this no standard error, and so no interval.")
    note = f"The cutoff is multiplied by {scale:.2f}, the sandwich's variance over the model's."
    return replace(curve, scale=scale, notes=[note, *notes])


def _with_kurtosis(curve: Curve, fit: Fitted, inner: Array, extra: Array) -> Curve:
    """The curve of a parameter that acts as the columns ``extra`` of the dispersion's model do."""
    notes = cautions.of_independence(fit)
    if not fit.model.normal_criterion:
        return replace(curve, notes=notes)
    scale = kurtosis_factor(fit, inner, extra)
    note = f"The cutoff is multiplied by {scale:.2f}, for the kurtosis of the counts."
    return replace(curve, scale=scale, notes=[note, *notes])


def _holding(fit: Fitted, name: str, part: str) -> tuple[float, Array, Callable[[float], Design]]:
    """A coefficient's estimate and derivatives, and the design with it held at any value."""
    estimate, columns = fit.params(part)[name], fit.design.part(part)
    if np.isnan(estimate):
        raise InputError(f"{name!r} has no finite estimate to profile.")
    if (name, part) == ("Intercept", "mean") and isinstance(fit.family, MassPoints):
        raise InputError("The mass points absorb the intercept, so it has no profile.")
    j, rest = columns.names.index(name), columns.without((name, *fit.aliased(part)))

    def design(value: float) -> Design:
        offset = columns.offset + value * columns.X[:, j]
        return fit.design.with_part(part, replace(rest, offset=offset))

    return estimate, fit.jacobian(part)[[j]], design


def _coefficient(fit: Fitted, name: str, part: str) -> Curve:
    estimate, G, design = _holding(fit, name, part)

    @cache
    def criterion(value: float) -> float:
        if fit.model.maximises_likelihood:
            return -2 * refit(fit, design(value), warm=True).value
        held = dispersion_held(design(value), fit)
        if fit.model.joint:
            return -2 * refit(fit, held).value
        return quasi_deviance(refit(fit, held, kind=Moments))

    curve = Curve(criterion, estimate, 2 * fit.errors(G).item(), df=fit.df_of(G).item())
    curve = _with_sandwich(curve, fit, G)
    if fit.model.adjusts_likelihood:  # restore what holding the dispersion takes away
        held = refit(fit, dispersion_held(fit.design, fit))
        j = fit.estimates[part].names.index(name)
        curve = replace(curve, scale=(fit.bse(part)[j] / held.bse(part)[j]) ** 2)
    return curve


def _of_variance(fit: Fitted, design: Design) -> float:
    """Minus twice the criterion for the parameters of the variance, in a fit with one held."""
    other = refit(fit, design, warm=True)
    # A quasi-likelihood mean moves with the dispersion, and may gain a trifle by that alone.
    return -2 * (adjusted_value(other, fit) if fit.model.joint else min(other.value, fit.value))


def _of_dispersion_model(fit: Fitted, name: str) -> Curve:
    estimate, G, design = _holding(fit, name, "dispersion")
    criterion = cache(lambda value: _of_variance(fit, design(value)))
    curve = Curve(criterion, estimate, 2 * fit.errors(G).item())
    if fit.model.joint:
        return _with_sandwich(replace(curve, df=fit.df_of(G).item()), fit, G)
    columns = fit.design.part("dispersion")
    extra = columns.X[:, [columns.names.index(name)]]
    return _with_kurtosis(curve, fit, design(0).parts["dispersion"].X, extra)


def _dispersion(fit: Fitted, name: str) -> Curve:
    parameter = fit.family.parameter(name)
    if parameter is None or fit.design.part(name).varies or fit.fixed(name):
        raise InputError("Only an estimated, constant dispersion can be profiled.")
    link, se = parameter.link, fit.bse(name).item()
    bounds = (-FAR, FAR) if link.unbounded else (-np.inf, np.inf)
    best = float(np.clip(fit.eta[name].item(), *bounds))

    @cache
    def criterion(level: float) -> float:
        if np.isnan(level):
            return np.nan
        return _of_variance(fit, fit.design.with_part(name, Part.fixed(level)))

    step = min(2 * se, _STEP) if se > _NO_ERROR else _STEP if link.unbounded else _STEP_IN_RHO
    curve = Curve(criterion, best, step, link, bounds)
    if fit.model.joint and np.isfinite(se):
        return _with_sandwich(curve, fit, fit.jacobian(name))
    return _with_kurtosis(curve, fit, np.ones((1, 0)), np.ones((1, 1)))


def _exponent(fit: Fitted, name: str) -> Curve:
    @cache
    def at(value: float) -> Fitted:
        return refit(fit, family=fit.family.with_exponent(name, float(value)))

    def criterion(value: float) -> float:
        return -2 * adjusted_value(at(value), fit)

    def or_worst(value: float) -> float:
        try:
            return criterion(float(value))
        except ConvergenceError:
            return np.inf

    bounds = _EXPONENT_RANGE[name]
    if name in fit.estimates and not bounds[0] <= (own := fit.eta[name].item()) <= bounds[1]:
        bounds = min(bounds[0], own - 2), max(bounds[1], own + 2)
    grid = np.linspace(*bounds, _GRID)
    heights = np.array([or_worst(value) for value in grid])
    if np.ptp(heights) < _FLAT:
        raise InputError(
            f"Every value of {name} fits these data equally well: it needs dispersion, and rows "
            "that differ in their mean or size."
        )
    j = int(heights.argmin())
    around = grid[max(j - 1, 0)], grid[min(j + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(or_worst, bounds=around, method="bounded").x
    best = min(float(found), grid[j], key=or_worst)
    curve = Curve(criterion, best, 0.5, bounds=bounds)
    if not fit.model.normal_criterion:
        return replace(curve, notes=cautions.of_independence(fit))
    inner, extra = fit.design.part("dispersion").X, _as_column(at(best), name)
    curve = _with_kurtosis(curve, at(best), inner, extra)
    if name not in fit.estimates:
        return curve
    note = (
        "The mean is refitted at each value by quasi-likelihood, so the peak is not quite the "
        f"fit's own estimate. Report that one, which is {number(fit.eta[name].item())}."
    )
    return replace(curve, notes=[*curve.notes, note])


def _as_column(fit: Fitted, name: str, step: float = 1e-4) -> Array:
    """The column of the dispersion's model that would move the variance as an exponent does."""
    size, exponent = fit.design.size, fit.family.exponents[name]
    eta = {**fit.jets, "dispersion": Jet.variable("dispersion", fit.jets["dispersion"].value)}
    families = fit.family, fit.family.with_exponent(name, (exponent or 0) + step)
    here, there = (jets.log(family.variance(size, eta)) for family in families)
    column = (there.value - here.value) / step / here.grad["dispersion"]
    return np.nan_to_num(column, posinf=0, neginf=0)[:, None]
