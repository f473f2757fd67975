"""Profiles of a coefficient, the dispersion or an exponent, and their intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..arrays import Array
from ..design.build import Design
from ..design.coding import Part
from ..design.columns import check_choice
from ..errors import ConvergenceError, InputError
from ..estimators.matrices import variances
from ..guards import check_alpha, quiet
from ..models import jets
from ..models.intercepts import LEVELS
from ..models.jets import Jet
from ..models.links import IDENTITY, Link
from ..result import cautions
from ..result.fit import Fit, record
from ..result.fitted import Fitted
from ..result.table import number
from .common import Plottable, dispersion_held, refit
from .criteria import by_pseudo_likelihood, kurtosis_factor, quasi_deviance, restricted_value
from .validity import has_likelihood_ratios

_FAR = 36.0  # on a logarithmic scale, beyond this a dispersion changes no digit of the criterion
_SLIGHT = -8.0  # and below this it seldom changes much
_EXPONENT_RANGE = {"power": (-1.0, 5.0), "size_power": (0.0, 4.0), "mean_power": (0.0, 4.0)}


@dataclass(frozen=True)
class _Path:
    """Minus twice a criterion, as a function of one parameter on the scale of its link."""

    criterion: Callable[[float], float]
    best: float
    step: float
    link: Link = IDENTITY
    bounds: tuple[float, float] = (-np.inf, np.inf)
    df: float = np.inf
    scale: float = 1.0
    """By how much the statistic outruns χ² or F."""
    notes: Sequence[str] = ()

    def value(self, level: float) -> float:
        """The parameter on its own scale, and at its limit at the end of a logarithmic one."""
        far = self.link.unbounded and level in self.bounds
        return float(self.link.value(np.array(level * np.inf if far else level)))

    def cutoff(self, alpha: float) -> float:
        check_alpha(alpha)
        return self.scale * float(special.stdtrit(self.df, alpha / 2) ** 2)

    def statistic(self, level: float) -> float:
        try:
            return self.criterion(level) - self.criterion(self.best)
        except ConvergenceError:
            return np.nan

    def end(self, side: int, cutoff: float) -> float:
        """Where the statistic first reaches the cutoff, or the bound if it never does."""
        inner, step, bound = self.best, self.step, self.bounds[side > 0]
        if self.best == -_FAR and side > 0 and self.statistic(_SLIGHT) < cutoff:
            inner = _SLIGHT

        def excess(level: float) -> float:
            """On the scale of z, which is nearly straight."""
            return float(np.sqrt(np.maximum(self.statistic(level), 0)) - np.sqrt(cutoff))

        for _ in range(60):
            outer = float(np.clip(inner + side * step, *self.bounds))
            value = self.statistic(outer)
            if np.isnan(value):  # beyond what the model allows: creep up to that limit
                step /= 4
                if step < 1e-7 * self.step:
                    return inner
            elif value >= cutoff:
                return optimize.brentq(excess, inner, outer, xtol=1e-7 * self.step)
            elif outer == bound:
                break
            else:
                inner, step = outer, step * (1 if self.best in self.bounds else 1.6)
        return bound


class Profile(Plottable):
    """Twice the fall in the criterion as one parameter moves from its best value.

    Attributes
    ----------
    estimate : float
        That best value.
    """

    _picture = "profile"

    def __init__(
        self, curve: _Path, path: _Path, label: str, values: Sequence[float] | None
    ) -> None:
        """``curve`` is tabulated, and ``path`` gives the intervals."""
        self._path, self._label = path, label
        self._cutoff = path.cutoff(0.05) if curve is path else None
        self.estimate = curve.value(curve.best)
        lower, upper = self.conf_int()
        if values is None:
            ends = np.array(self.conf_int(0.01))
            wide = self.estimate + 4 * path.step * np.array([-1, 1]) * (abs(self.estimate) + 1)
            low, high = np.where(np.isfinite(ends), ends, wide)
            grid = np.union1d(np.linspace(low, high, 25), self.estimate)
        else:
            grid = np.asarray(values, float)
        levels = np.clip(curve.link.forward(grid), *curve.bounds) if curve.link.unbounded else grid
        table = pd.DataFrame({"value": grid, "statistic": [curve.statistic(t) for t in levels]})
        facts = [
            ("Estimate", number(self.estimate)),
            ("95% interval", f"{number(lower)} to {number(upper)}"),
        ]
        notes = list(path.notes)
        if curve is not path:
            notes.append(
                "The interval is that of pseudo-likelihood, since EQL's estimate is biased."
            )
        if {lower, upper} & {path.value(bound) for bound in path.bounds}:
            notes.append(
                "The data do not close the interval: it runs to the end of the range searched."
            )
        super().__init__(table, f"Profile of {label}", notes, facts, shown=pd.DataFrame())

    @quiet
    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The values that a test at level ``alpha`` would not reject.

        For an exponent, an end that is not reached within the range searched is given as the
        end of that range, and the displayed result says so.
        """
        path = self._path
        lower, upper = (path.value(path.end(s, path.cutoff(alpha))) for s in (-1, 1))
        return lower, upper


@quiet
def profile(
    fit: Fit,
    parameter: str = "dispersion",
    values: Sequence[float] | None = None,
    *,
    part: str = "mean",
) -> Profile:
    """Hold one parameter at each of many values, and refit the others.

    The criterion is the log-likelihood, the pseudo-likelihood or the extended quasi-likelihood.
    For a coefficient of a quasi-likelihood fit it is the quasi-deviance, with the dispersion
    held. A dispersion estimated on its boundary gets an interval that starts there.

    The interval's cutoff is scaled wherever the criterion would not hold its level: by the ratio
    of the variances for a fit with a sandwich, and for the kurtosis of the counts under
    pseudo-likelihood. Under EQL, a dispersion or an exponent takes pseudo-likelihood's interval.
    With ``small_sample``, a coefficient's cutoff is from t, with the dispersion held, and the
    dispersion's criterion is the adjusted likelihood.

    Parameters
    ----------
    fit : Fit
    parameter : str
        A coefficient's name; "dispersion"; the name of the groups, for the standard deviation of
        their random intercept; "power", for p in μ + αμᵖ or b in cμᵇ, searched from
        -1 to 5; or "size_power" and "mean_power", for the δ₁ and δ₂ of
        :class:`~overdisp_core.families.ProportionVariance`, searched from 0 to 4. A range is
        widened if the fit's own estimate is outside it.
    values : sequence of float, optional
        Where to tabulate the profile. The default spans the 99% interval.
    part : {"mean", "zero", "dispersion"}
        The predictor to which a coefficient belongs.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"), "nb2")
    >>> [round(end, 2) for end in od.profile(fit, "dispersion").conf_int()]
    [0.01, 0.14]
    """
    return Profile(*paths(record(fit), parameter, part), values)


def paths(fit: Fitted, parameter: str, part: str = "mean") -> tuple[_Path, _Path, str]:
    """The curve of the fit's own criterion, the one that gives intervals, and their label."""
    fit.check_part(part)
    family, method, names = fit.family, fit.model.method, fit.estimates[part].names
    spreads = {"dispersion": "dispersion"} if "dispersion" in fit.estimates else {}
    for name, grouping in zip(LEVELS, fit.design.groupings, strict=False):
        spreads |= (
            {f"σ({grouping.name})": name, grouping.name: name} if name in fit.estimates else {}
        )
    others = [*spreads, *family.exponents]
    constant = part == "dispersion" and not fit.design.part(part).varies
    check_choice("parameter", parameter, [*names, *(others if part == "mean" or constant else ())])
    if method == "ml" and fit.model.correction == "leverage":
        raise InputError("Profile the plain maximum-likelihood fit, or one with small_sample=True.")
    if parameter in names and part != "dispersion":
        path = _coefficient(fit, parameter, part)
        return path, path, parameter if part == "mean" else f"{part}: {parameter}"
    if not fit.model.has_criterion:
        raise InputError(
            "This method maximises nothing: fit by 'ml', 'pl' or 'eql' to profile this."
        )
    trace: Callable[[Fitted], _Path] = partial(_exponent, name=parameter)
    label = parameter.replace("_", " ")
    if parameter in names:
        trace, label = partial(_of_dispersion_model, name=parameter), f"{part}: {parameter}"
    elif parameter in spreads and (known := family.parameter(spreads[parameter])):
        trace, label = partial(_dispersion, name=known.name), known.symbol
    curve = trace(fit)
    return curve, trace(by_pseudo_likelihood(fit)) if method == "eql" else curve, label


def _with_sandwich(path: _Path, fit: Fitted, G: Array) -> _Path:
    """The path, stretched to the curvature that the sandwich implies (Chandler and Bate, 2007)."""
    notes = cautions.of_covariance(fit)
    if not fit.model.sandwich:
        return replace(path, notes=notes)
    scale = (fit.errors(G) ** 2 / variances(G, fit.covariance.model_based[0])).item()
    if np.isnan(scale):
        raise InputError("The sandwich gives this no standard error, and so no interval.")
    note = f"The cutoff is multiplied by {scale:.2f}, the sandwich's variance over the model's."
    return replace(path, scale=scale, notes=[note, *notes])


def _with_kurtosis(path: _Path, fit: Fitted, inner: Array, extra: Array) -> _Path:
    """The path of a parameter that acts as the columns ``extra`` of the dispersion's model do."""
    notes = cautions.of_independence(fit)
    if fit.model.method != "pl":
        return replace(path, notes=notes)
    scale = kurtosis_factor(fit, inner, extra)
    note = f"The cutoff is multiplied by {scale:.2f}, for the kurtosis of the counts."
    return replace(path, scale=scale, notes=[note, *notes])


def _holding(fit: Fitted, name: str, part: str) -> tuple[float, Array, Callable[[float], Design]]:
    """A coefficient's estimate and derivatives, and the design with it held at any value."""
    estimate, columns = fit.params(part)[name], fit.design.part(part)
    if np.isnan(estimate):
        raise InputError(f"{name!r} has no finite estimate to profile.")
    if (name, part) == ("Intercept", "mean") and fit.family.mass_points:
        raise InputError("The mass points absorb the intercept, so it has no profile.")
    j, rest = columns.names.index(name), columns.without((name, *fit.aliased(part)))

    def design(value: float) -> Design:
        offset = columns.offset + value * columns.X[:, j]
        return fit.design.with_part(part, replace(rest, offset=offset))

    return estimate, fit.jacobian(part)[[j]], design


def _coefficient(fit: Fitted, name: str, part: str) -> _Path:
    estimate, G, design = _holding(fit, name, part)

    @cache
    def criterion(value: float) -> float:
        if has_likelihood_ratios(fit):
            return -2 * refit(fit, design(value), near=True).value
        held = dispersion_held(design(value), fit)
        if fit.model.method == "ml":
            return -2 * refit(fit, held).value
        return quasi_deviance(refit(fit, held, method="moments"))

    path = _Path(criterion, estimate, 2 * fit.errors(G).item(), df=fit.df_of(G).item())
    path = _with_sandwich(path, fit, G)
    if fit.model.correction == "cox-reid":  # restore what holding the dispersion takes away
        held = refit(fit, dispersion_held(fit.design, fit))
        j = fit.estimates[part].names.index(name)
        path = replace(path, scale=(fit.bse(part)[j] / held.bse(part)[j]) ** 2)
    return path


def _of_variance(fit: Fitted, design: Design) -> float:
    """Minus twice the criterion for the parameters of the variance, in a fit with one held."""
    other = refit(fit, design, near=True)
    if fit.model.correction == "cox-reid":
        return -2 * restricted_value(other)
    # A quasi-likelihood mean moves with the dispersion, and may gain a trifle by that alone.
    return -2 * (other.value if fit.model.method == "ml" else min(other.value, fit.value))


def _of_dispersion_model(fit: Fitted, name: str) -> _Path:
    estimate, G, design = _holding(fit, name, "dispersion")
    criterion = cache(lambda value: _of_variance(fit, design(value)))
    path = _Path(criterion, estimate, 2 * fit.errors(G).item())
    if fit.model.method == "ml":
        return _with_sandwich(replace(path, df=fit.df_of(G).item()), fit, G)
    columns = fit.design.part("dispersion")
    extra = columns.X[:, [columns.names.index(name)]]
    return _with_kurtosis(path, fit, design(0).parts["dispersion"].X, extra)


def _dispersion(fit: Fitted, name: str) -> _Path:
    parameter = fit.family.parameter(name)
    if parameter is None or fit.design.part(name).varies or fit.fixed(name):
        raise InputError("Only an estimated, constant dispersion can be profiled.")
    link, se = parameter.link, fit.bse(name).item()
    bounds = (-_FAR, _FAR) if link.unbounded else (-np.inf, np.inf)
    best = float(np.clip(fit.eta[name].item(), *bounds))

    @cache
    def criterion(level: float) -> float:
        if np.isnan(level):
            return np.nan
        return _of_variance(fit, fit.design.with_part(name, Part.fixed(level)))

    step = min(2 * se, 2.0) if se > 1e-6 else 2.0 if link.unbounded else 0.05
    path = _Path(criterion, best, step, link, bounds)
    if fit.model.method == "ml" and np.isfinite(se):
        return _with_sandwich(path, fit, fit.jacobian(name))
    return _with_kurtosis(path, fit, np.ones((1, 0)), np.ones((1, 1)))


def _exponent(fit: Fitted, name: str) -> _Path:
    adjusted = fit.model.correction == "cox-reid"

    @cache
    def at(value: float) -> Fitted:
        return refit(fit, family=fit.family.with_exponent(name, float(value)))

    def criterion(value: float) -> float:
        return -2 * (restricted_value(at(value)) if adjusted else at(value).value)

    def or_worst(value: float) -> float:
        try:
            return criterion(float(value))
        except ConvergenceError:
            return np.inf

    bounds = _EXPONENT_RANGE[name]
    if name in fit.estimates and not bounds[0] <= (own := fit.eta[name].item()) <= bounds[1]:
        bounds = min(bounds[0], own - 2), max(bounds[1], own + 2)
    grid = np.linspace(*bounds, 13)
    heights = np.array([or_worst(value) for value in grid])
    if np.ptp(heights) < 1e-6:
        raise InputError(
            f"Every value of {name} fits these data equally well: it needs dispersion, and rows "
            "that differ in their mean or size."
        )
    j = int(heights.argmin())
    around = grid[max(j - 1, 0)], grid[min(j + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(or_worst, bounds=around, method="bounded").x
    best = min(float(found), grid[j], key=or_worst)
    path = _Path(criterion, best, 0.5, bounds=bounds)
    if fit.model.method != "pl":
        return replace(path, notes=cautions.of_independence(fit))
    inner, extra = fit.design.part("dispersion").X, _as_column(at(best), name)
    path = _with_kurtosis(path, at(best), inner, extra)
    if name not in fit.estimates:
        return path
    note = (
        "The mean is refitted at each value by quasi-likelihood, so the peak is not quite the "
        f"fit's own estimate. Report that one, which is {number(fit.eta[name].item())}."
    )
    return replace(path, notes=[*path.notes, note])


def _as_column(fit: Fitted, name: str, step: float = 1e-4) -> Array:
    """The column of the dispersion's model that would move the variance as an exponent does."""
    size, exponent = fit.design.size, fit.family.exponents[name]
    eta = {**fit.jets, "dispersion": Jet.variable("dispersion", fit.jets["dispersion"].value)}
    families = fit.family, fit.family.with_exponent(name, (exponent or 0) + step)
    here, there = (jets.log(family.variance(size, eta)) for family in families)
    column = (there.value - here.value) / step / here.grad["dispersion"]
    return np.nan_to_num(column, posinf=0, neginf=0)[:, None]
