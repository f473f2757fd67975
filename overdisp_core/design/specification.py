"""The one route from a table to predictors, for the fitted rows and for any others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..errors import InputError
from . import columns
from .coding import Coding, Part
from .response import ROUNDING


@dataclass(frozen=True)
class Predictors:
    parts: dict[str, Part]
    size: Array
    """Trials for proportions, exposure for counts."""
    count: int
    """How many rows they describe."""


def own_column(role: str) -> str:
    """The name under which an array of trials, exposures or offsets joins the covariates."""
    return f"({role})"


@dataclass(frozen=True)
class Specification:
    codings: dict[str, Coding]
    sources: dict[str, str | float]
    """For the trials, exposure and offset: a column's name, or the one number for all rows."""
    uses: dict[str, set[str]]
    """The covariates, each with the ways in which the formulas use it."""

    def at(self, frame: columns.Frame, strict: bool = True) -> Predictors:
        """The predictors of complete rows, whose columns have the types that the fit saw."""
        parts = {name: coding.at(frame, strict) for name, coding in self.codings.items()}
        size = np.ones(1)
        for role, source in self.sources.items():
            named = source if isinstance(source, str) and source != own_column(role) else role
            label = f"The {role} {named!r}"
            values = columns.numbers(columns.option(frame, source, role), label)
            if role == "offset":
                parts["mean"] = replace(parts["mean"], offset=parts["mean"].offset + values)
                continue
            size = values
            if strict:
                problem = f"{label} is zero or negative"
                columns.refuse(size <= 0, size, frame.index, problem, "Leave those rows out.")
            if strict and role == "trials":
                columns.refuse(size % 1 > ROUNDING, size, frame.index, f"{label} is not a count")
        return Predictors(parts, size, len(frame.index))

    def overridden(self, roles: set[str], log_link: bool) -> Specification:
        """The specification with these of the trials, exposure and offset given afresh.

        exposure=, offset= and offset() spell one thing. So a value that the fit did not take
        under that name replaces the one that it took under another.
        """
        mean, sources = self.codings["mean"], dict(self.sources)
        alike = {"offset", "exposure"} if log_link else {"offset"}
        if (roles & alike) - sources.keys():
            others = (sources.keys() & alike) - roles
            if len(others) + len(mean.offsets) > 1:
                raise InputError(
                    f"The fit has several offsets, so {min(roles & alike)}= could replace any of "
                    "them. Set their columns in the new rows instead."
                )
            mean = replace(mean, offsets=())
            sources = {role: source for role, source in sources.items() if role not in others}
        sources |= {role: own_column(role) for role in roles}
        return replace(self, codings={**self.codings, "mean": mean}, sources=sources)

    def read(
        self, table: pd.DataFrame, fitted: pd.DataFrame, given: dict[str, pd.Series]
    ) -> tuple[pd.DataFrame, Array]:
        """The complete rows of a new table, typed like the ``fitted`` ones; and which they are."""
        needed: dict[str, Any] = {own_column(role): values for role, values in given.items()}
        for role, source in self.sources.items():
            if role not in given and isinstance(source, str):
                if source not in table:
                    column = "" if source == own_column(role) else f"a column {source!r}, or "
                    raise InputError(f"The new rows need their {role}: give {column}{role}=.")
                needed[source] = columns.column(table, source)
        variables = (v for coding in self.codings.values() for v in coding.every)
        names = {name for v in variables for name, _ in v.expression.uses()}
        covariates = [name for name in self.uses if name in names]
        needed |= {name: columns.column(table, name) for name in covariates}
        complete = ~columns.gaps(needed.values(), len(table))
        if not complete.any():
            raise InputError("There is no complete row to predict.")
        needed = {name: values[complete] for name, values in needed.items()}
        needed |= {name: columns.like(needed[name], fitted[name]) for name in covariates}
        return pd.DataFrame(needed, table.index[complete]), complete
