"""Values at which a user sets the covariates, and the grid of their combinations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design import columns
from ..design.specification import own_column
from ..errors import InputError
from ..result.exposure import columns_of
from ..result.fitted import Fitted
from ..result.table import number

_MOST_CELLS = 1_000_000


def variables(fit: Fitted) -> list[str]:
    """The columns on which a fitted mean can depend, apart from the trials."""
    specification = fit.design.specification
    sizes = (s for role, s in specification.sources.items() if role != "trials")
    return list(dict.fromkeys([*specification.uses, *(s for s in sizes if isinstance(s, str))]))


def is_factor(fit: Fitted, name: str) -> bool:
    declared = "factor" in fit.design.specification.uses.get(name, ())
    return declared or fit.design.frame[name].dtype.kind not in "if"


def has_levels(fit: Fitted, name: str) -> bool:
    """Whether it is a factor, or a term uses it and it has just two values."""
    terms = (v for c in fit.design.specification.codings.values() for v in c.variables.values())
    two_values = name in columns_of(terms) and fit.design.frame[name].nunique() <= 2
    return is_factor(fit, name) or two_values


def read(fit: Fitted, at: Mapping[str, Any] | None) -> dict[str, pd.Series]:
    """Each variable's values, typed as the fit saw it. "exposure" and "offset" name themselves."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"at= must be a dict such as {{'dose': [1, 10]}}; got {at!r:.60}.")
    names, frame, found = {name: name for name in variables(fit)}, fit.design.frame, {}
    for role, source in fit.design.specification.sources.items():
        if role != "trials" and isinstance(source, str):
            names.pop(own_column(role), None)
            names.setdefault(role, source)
    for key, given in (at or {}).items():
        columns.check_choice("variable in at=", key, names)
        name = names[key]
        values = pd.Series(list(given) if pd.api.types.is_list_like(given) else [given], name=key)
        if values.empty or values.isna().any():
            raise InputError(f"at= needs at least one value for {key!r}, and no gaps.")
        found[name] = columns.like(values.drop_duplicates(ignore_index=True), frame[name])
        if not is_factor(fit, name):
            found[name] = found[name].sort_values()
        else:
            unseen = ~found[name].isin(frame[name])
            columns.refuse(unseen, found[name], found[name].index, f"{key!r} has a new level")
    return found


def check_size(cells: int) -> None:
    if cells > _MOST_CELLS:
        raise InputError(
            f"The covariates have {cells:,} combinations, and the limit is {_MOST_CELLS:,}. Give "
            "fewer values of some in at=."
        )


def grid(values: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Every combination, with the last variable moving fastest."""
    shape = [len(each) for each in values.values()]
    check_size(cells := math.prod(shape))
    positions = np.indices(shape).reshape(len(shape), cells)
    each = zip(values.items(), positions, strict=True)
    return pd.DataFrame({name: v.array.take(rows) for (name, v), rows in each}, range(cells))


def described(values: Mapping[str, pd.Series]) -> list[tuple[str, str]]:
    """The facts that say where variables with one value are held."""
    held = [f"{name.strip('()')} = {number(v.tolist()[0])}" for name, v in values.items()]
    return [("At", ", ".join(held))] if held else []
