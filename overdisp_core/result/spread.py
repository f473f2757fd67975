"""The parameters besides the mean, on their own scales."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.guards import quiet
from ..models.family import Parameter
from ..models.jets import Jet
from ..models.links import finite
from ..models.mass_points import MassPoints
from .fitted import Fitted, critical


@quiet
def natural(fit: Fitted, parameter: Parameter) -> tuple[Array, Array]:
    """A parameter on its own scale, and its standard error."""
    name, e = parameter.name, fit.estimates[parameter.name]
    f, value = parameter.link.inverse(Jet.variable(name, e.eta)), parameter.link.value(e.eta)
    se = fit.errors(fit.gradient(f, fit.design.parts, fit.eta))
    if fit.fixed(name):
        return value, se * np.nan
    determined = e.estimable.any() or fit.design.part(name).varies
    at_limit = np.isinf(e.eta)
    value = np.where(determined | at_limit, value, np.nan)
    return value, np.where(determined & ~at_limit, se, np.nan)


@quiet
def dispersion(fit: Fitted) -> tuple[Array, Array] | None:
    """The dispersion, in each row if it has a formula, and its standard error."""
    if isinstance(fit.family, MassPoints):
        f = fit.family.dispersion(
            {k: Jet.variable(k, finite(e.eta)) for k, e in fit.estimates.items()}
        )
        se = fit.errors(fit.gradient(f, fit.design.parts, fit.eta))
        return f.value, np.where(np.isfinite(f.value) & (f.value > 0), se, np.nan)
    parameter = fit.family.parameter("dispersion")
    return None if parameter is None else natural(fit, parameter)


@quiet
def table(fit: Fitted, alpha: float = 0.05) -> pd.DataFrame:
    """Each constant parameter's estimate, standard error and interval."""
    family, q, rows = fit.family, critical(alpha, fit.df), {}
    if isinstance(family, MassPoints):
        sigma, se = np.ravel(dispersion(fit) or ())
        rows["σ"] = [sigma, se, *(sigma * np.exp(side * q * se / sigma) for side in (-1, 1))]
    for parameter in family.named_parameters:
        name = parameter.name
        if not fit.design.part(name).varies:
            value, se = np.ravel(natural(fit, parameter))
            reach = fit.reach(fit.jacobian(name), alpha).item() if np.isfinite(se) else np.nan
            ends = parameter.link.value(fit.eta[name] + np.array([-reach, reach]))
            rows[parameter.symbol] = [value, se, *ends]
    if family.reciprocal and "α" in rows:
        value, se, lower, upper = np.array(rows["α"])
        rows[family.reciprocal] = [1 / value, se / value**2, 1 / upper, 1 / lower]
    names = ["estimate", "se", "lower", "upper"]
    return pd.DataFrame(list(rows.values()), list(rows), names, dtype=float)
