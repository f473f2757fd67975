"""Which rows belong together: clusters, groups, and subgroups within them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..common.arrays import Array, Index
from ..errors import InputError
from . import columns
from .elsewhere import MIXED_MODELS
from .rank import find_basis


@dataclass(frozen=True)
class Grouping:
    columns: tuple[str, ...]
    """Together, their values label a group."""
    codes: Array
    labels: pd.Index

    @classmethod
    def of(cls, values: list[pd.Series], role: str) -> Grouping:
        codes, labels = _keys(values).factorize(sort=True)
        if len(labels) < 2:
            raise InputError(f"{role} needs at least two different values, and has one.")
        names = [column.name for column in values]
        return cls(tuple(names), codes, labels.set_names(names))

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def take(self, rows: Index) -> Grouping:
        return replace(self, codes=self.codes[rows])

    def check_not_within(self, X: Array) -> None:
        """Refuse groups whose every difference the columns of X can fit."""
        if len(self.labels) > X.shape[1]:
            return
        both = np.hstack([X, np.eye(len(self.labels))[self.codes]])
        if len(find_basis(both).kept) == len(find_basis(X).kept):
            raise InputError(
                f"The fixed terms already give each level of {self.name!r} a mean of its own, so "
                "the data say nothing of a random intercept for it. Keep one or the other."
            )

    def labels_in(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        for name in (name for name in self.columns if name not in table):
            raise InputError(f"The new rows need their groups, in a column named {name!r}.")
        return {f"label {name}": columns.column(table, name) for name in self.columns}

    def find(self, table: pd.DataFrame) -> Array:
        """The group of each new row."""
        keys = _keys(list(self.labels_in(table).values()))
        codes = self.labels.get_indexer(keys)
        problem = f"{self.name!r} has a group that the fit did not see"
        remedy = "Without conditional=True, a prediction is for a new group."
        columns.refuse(codes < 0, keys.to_numpy(object), table.index, problem, remedy)
        return codes


def _keys(values: list[pd.Series]) -> pd.Index:
    return pd.MultiIndex.from_arrays(values) if len(values) > 1 else pd.Index(values[0])


def nested(groupings: list[Grouping]) -> tuple[Grouping, ...]:
    """The outer level first. Labels are nested if the data show it, however they were written."""
    groupings = sorted(groupings, key=lambda grouping: len(grouping.labels))
    if len(groupings) > 2:
        message = f"There are {len(groupings)} random intercepts. {MIXED_MODELS}"
        if len(groupings[-1].labels) == len(groupings[-1].codes):
            message += (
                " An effect for each row is the family 'poisson-lognormal' or 'logistic-normal'."
            )
        raise InputError(message)
    if len(groupings) == 2:
        outer, inner = groupings
        if np.unique([outer.codes, inner.codes], axis=1).shape[1] > len(inner.labels):
            raise InputError(
                f"{outer.name!r} and {inner.name!r} are crossed. {MIXED_MODELS} If the labels of "
                "one start afresh within the other, write (1 | outer/inner)."
            )
        if len(outer.labels) == len(inner.labels):
            raise InputError(f"{outer.name!r} and {inner.name!r} make the same groups. Keep one.")
    return tuple(groupings)
