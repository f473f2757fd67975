"""Profiles of a coefficient, the dispersion or an exponent, and their intervals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..arrays import Array
from ..design.coding import Part
from ..design.columns import check_choice
from ..design.rank import find_basis
from ..errors import ConvergenceError, InputError
from ..estimators.matrices import variances
from ..guards import check_alpha, quiet
from ..models import jets
from ..models.jets import Jet
from ..models.links import IDENTITY, Link
from ..result import cautions
from ..result.fit import Fit, record
from ..result.fitted import Fitted
from ..result.table import number
from .common import Plottable, dispersion_held, refit
from .criteria import by_pseudo_likelihood, kurtosis_factor, quasi_deviance
from .validity import has_likelihood_ratios

_FAR = 36.0  # on a logarithmic scale, beyond this a dispersion changes no digit of the criterion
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
        for _ in range(60):
            outer = float(np.clip(inner + side * step, *self.bounds))
            value = self.statistic(outer)
            if np.isnan(value):  # beyond what the model allows: creep up to that limit
                step /= 4
                if step < 1e-7 * self.step:
                    return inner
            elif value >= cutoff:
                return optimize.brentq(
                    lambda t: self.statistic(t) - cutoff, inner, outer, xtol=1e-7 * self.step
                )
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
    fit: Fit, parameter: str = "dispersion", values: Sequence[float] | None = None
) -> Profile:
    """Hold one parameter at each of many values, and refit the others.

    The criterion is the log-likelihood, the pseudo-likelihood or the extended quasi-likelihood.
    For a coefficient of a quasi-likelihood fit it is the quasi-deviance, with the dispersion
    held. A dispersion estimated on its boundary gets an interval that starts there.

    The interval's cutoff is scaled wherever the criterion would not hold its level: by the ratio
    of the variances for a fit with a sandwich, and for the kurtosis of the counts under
    pseudo-likelihood. Under EQL, a dispersion or an exponent takes pseudo-likelihood's interval.

    Parameters
    ----------
    fit : Fit
    parameter : str
        A coefficient's name; "dispersion"; "power", for p in μ + αμᵖ or b in cμᵇ, searched from
        -1 to 5; or "size_power" and "mean_power", for the δ₁ and δ₂ of
        :class:`~overdisp_core.families.ProportionVariance`, searched from 0 to 4.
    values : sequence of float, optional
        Where to tabulate the profile. The default spans the 99% interval.

    Examples
    --------
    >>> import overdisp_core as od
    >>> fit = od.fit("colonies ~ dose + log(dose + 10)", od.load("salmonella"), "nb2")
    >>> [round(end, 2) for end in od.profile(fit, "dispersion").conf_int()]
    [0.01, 0.14]
    """
    return Profile(*paths(record(fit), parameter), values)


def paths(fit: Fitted, parameter: str) -> tuple[_Path, _Path, str]:
    """The curve of the fit's own criterion, the one that gives intervals, and their label."""
    family, method, names = fit.family, fit.model.method, fit.estimates["mean"].names
    others = [name for name in ("dispersion",) if name in fit.estimates]
    check_choice("parameter", parameter, [*names, *others, *family.exponents])
    if method == "ml" and fit.model.correction != "none":
        raise InputError("Profile the plain maximum-likelihood fit, without a correction.")
    if parameter in names:
        path = _coefficient(fit, parameter)
        return path, path, parameter
    if method == "moments":
        raise InputError(
            "The moment method maximises nothing: fit by 'ml', 'pl' or 'eql' to profile this."
        )
    trace = _dispersion if parameter == "dispersion" else partial(_exponent, name=parameter)
    curve = trace(fit)
    path = trace(by_pseudo_likelihood(fit)) if method == "eql" else curve
    known = family.parameter(parameter) if parameter == "dispersion" else None
    return curve, path, known.symbol if known else parameter.replace("_", " ")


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


def _coefficient(fit: Fitted, name: str) -> _Path:
    estimate, part = fit.params()[name], fit.design.parts["mean"]
    if np.isnan(estimate):
        raise InputError(f"{name!r} has no finite estimate to profile.")
    if name == "Intercept" and fit.family.mass_points:
        raise InputError("The mass points absorb the intercept, so it has no profile.")
    j = part.names.index(name)
    aliased = np.delete(np.array(part.names, object), find_basis(part.X).kept)
    rest = part.without((name, *aliased))

    @cache
    def criterion(value: float) -> float:
        design = fit.design.with_part(
            "mean", replace(rest, offset=part.offset + value * part.X[:, j])
        )
        if has_likelihood_ratios(fit):
            return -2 * refit(fit, design).value
        return quasi_deviance(refit(fit, dispersion_held(design, fit), method="moments"))

    G = fit.jacobian("mean")[[j]]
    return _with_sandwich(_Path(criterion, estimate, 2 * fit.errors(G).item(), df=fit.df), fit, G)


def _dispersion(fit: Fitted) -> _Path:
    parameter = fit.family.parameter("dispersion")
    if parameter is None or fit.design.part("dispersion").varies or fit.fixed("dispersion"):
        raise InputError("Only an estimated, constant dispersion can be profiled.")
    link, se = parameter.link, fit.bse("dispersion").item()
    bounds = (-_FAR, _FAR) if link.unbounded else (-np.inf, np.inf)
    best = float(np.clip(fit.eta["dispersion"].item(), *bounds))

    @cache
    def criterion(level: float) -> float:
        if np.isnan(level):
            return np.nan
        value = refit(fit, fit.design.with_part("dispersion", Part.fixed(level))).value
        # A quasi-likelihood mean moves with the dispersion, and may gain a trifle by that alone.
        return -2 * (value if fit.model.method == "ml" else min(value, fit.value))

    step = min(2 * se, 2.0) if se > 1e-6 else 2.0 if link.unbounded else 0.05
    path = _Path(criterion, best, step, link, bounds)
    if fit.model.method == "ml" and np.isfinite(se):
        return _with_sandwich(path, fit, fit.jacobian("dispersion"))
    return _with_kurtosis(path, fit, np.ones((1, 0)), np.ones((1, 1)))


def _exponent(fit: Fitted, name: str) -> _Path:
    @cache
    def at(value: float) -> Fitted:
        return refit(fit, family=fit.family.with_exponent(name, float(value)))

    def criterion(value: float) -> float:
        return -2 * at(value).value

    def or_worst(value: float) -> float:
        try:
            return criterion(float(value))
        except ConvergenceError:
            return np.inf

    bounds = _EXPONENT_RANGE[name]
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
    return _with_kurtosis(
        path, at(best), fit.design.part("dispersion").X, _as_column(at(best), name)
    )


def _as_column(fit: Fitted, name: str, step: float = 1e-4) -> Array:
    """The column of the dispersion's model that would move the variance as an exponent does."""
    size, exponent = fit.design.size, fit.family.exponents[name]
    eta = {**fit.jets, "dispersion": Jet.variable("dispersion", fit.jets["dispersion"].value)}
    families = fit.family, fit.family.with_exponent(name, (exponent or 0) + step)
    here, there = (jets.log(family.variance(size, eta)) for family in families)
    column = (there.value - here.value) / step / here.grad["dispersion"]
    return np.nan_to_num(column, posinf=0, neginf=0)[:, None]
