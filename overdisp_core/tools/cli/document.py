"""A fit as the JSON that ``overdisp fit --json`` prints."""

import json
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import pandas as pd

from overdisp_core.result.fit import Fit, fitted_of
from overdisp_core.result.spelling import spelt
from overdisp_core.result.summary import notes

FORMAT_VERSION = 1
"""Raised when a key is removed or changes its meaning, and not when one is added."""

_ATTRIBUTES = (
    *("nobs", "df_resid", "params", "bse", "tvalues", "pvalues", "llf", "aic", "bic"),
    *("quasi_llf", "deviance", "pearson_chi2", "sandwich_dispersion", "flags", "not_estimable"),
)


def as_json(fit: Fit, warnings: Sequence[str] = ()) -> str:
    """Strict JSON in ASCII. Every key is always there; a number that is not finite is null."""
    fitted = fitted_of(fit)
    model, design = fitted.model, fitted.design
    constant = not design.part("dispersion").varies
    table = fit.dispersion_table().rename(lambda symbol: spelt(symbol, "ascii").split()[0])
    document = {
        "format_version": FORMAT_VERSION,
        "formula": fit.formula,
        "family": fit.family,
        "link": model.family.link.name,
        "variance": model.family.variance_formula,
        "method": fit.method,
        "correction": model.correction,
        "cov": model.cov,
        "small_sample": model.small_sample,
        "df": dict(zip(fit.params.index, fitted.df_of(fitted.jacobian("mean")), strict=True)),
        **{name: getattr(fit, name) for name in _ATTRIBUTES},
        "conf_int": fit.conf_int(),
        "dispersion": fit.dispersion if constant else None,
        "dispersion_se": fit.dispersion_se if constant else None,
        "dispersion_table": table,
        "dispersion_model": None if constant else fit.tidy("dispersion"),
        "zero_model": fit.tidy("zero") if "zero" in design.parts else None,
        "groups": {grouping.name: len(grouping.labels) for grouping in design.groupings},
        "dropped": design.left_out,
        "notes": notes(fitted),
        "warnings": warnings,
    }
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict(orient="index")
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    return value
