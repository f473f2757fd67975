"""The exposure of a count, and whether the mean is in proportion to it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..common.arrays import Array
from ..design.coding import Part, Variable
from ..design.specification import Predictors
from ..models.layers import without_zeros
from ..models.links import LOG
from .fitted import Fitted

_BEYOND = 2  # an exposure is far from the data if it is outside their range by this factor


def columns_of(variables: Iterable[Variable]) -> set[str]:
    return {name for variable in variables for name, _ in variable.expression.uses()}


def columns(fit: Fitted) -> set[str]:
    """Those that make the exposure and the mean's offsets."""
    specification = fit.design.specification
    named = {s for k, s in specification.sources.items() if k != "trials" and isinstance(s, str)}
    return named | (columns_of(specification.codings["mean"].offsets) & set(specification.uses))


def shared(fit: Fitted) -> set[str]:
    """Those of them that a term, or another part's offset, uses too."""
    codings = fit.design.specification.codings.items()
    others = (v for k, c in codings for v in (c.variables.values() if k == "mean" else c.every))
    return columns(fit) & columns_of(others)


def of(fit: Fitted, size: Array, mean: Part) -> Array:
    """Each row's exposure. With the log link, an offset is part of it."""
    return size * np.exp(mean.offset * (fit.family.link is LOG))


def proportional(fit: Fitted, kind: str) -> bool:
    """False if a count's mean, divided by its exposure, still depends on that exposure."""
    if fit.design.proportions or kind not in ("mean", "count"):
        return True
    family = without_zeros(fit.family) if kind == "count" else fit.family
    return family.mean_scales and not shared(fit)


def of_extrapolation(fit: Fitted, rows: Predictors, kind: str) -> list[str]:
    """A caution for exposures unlike the data's, unless the mean is in proportion to them."""
    if proportional(fit, kind):
        return []
    seen, new = (of(fit, each.size, each.parts["mean"]) for each in (fit.design, rows))
    note = (
        "This model's mean is not proportional to the exposure, and the data's exposures run only "
        f"from {seen.min():.4g} to {seen.max():.4g}. A mean far outside that range is an "
        "extrapolation, and is no rate. For rates, use od.means with rate=True and no exposure."
    )
    return [note] if np.any((new < seen.min() / _BEYOND) | (new > seen.max() * _BEYOND)) else []
