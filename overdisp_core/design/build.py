"""Everything that a fit needs to know about its data, checked."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..arrays import Array, Index
from ..errors import InputError
from . import columns, formula, response
from .coding import Coding, Part
from .rows import take
from .specification import Specification, own_column

_MOST_REPEATS = 5_000_000


@dataclass(frozen=True)
class Design:
    """The rows in use. An array of length one stands for all rows alike."""

    response: str
    y: Array
    size: Array
    """Trials for proportions, exposure for counts."""
    weights: Array
    parts: dict[str, Part]
    frame: pd.DataFrame
    """The columns that the specification reads, under the caller's index."""
    specification: Specification
    proportions: bool
    cluster: Array | None = None
    group: Array | None = None
    group_labels: pd.Index | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    success: str | None = None
    """The word in the response that counts as a success, if it holds words."""

    @property
    def formula(self) -> str:
        return f"{self.response} ~ {self.parts['mean'].formula}"

    @property
    def frequencies(self) -> Array:
        return np.broadcast_to(self.weights, self.y.shape)

    @property
    def nobs(self) -> int:
        return int(self.frequencies.sum())

    def part(self, name: str) -> Part:
        return self.parts.get(name) or Part()

    def with_part(self, name: str, part: Part) -> Design:
        return replace(self, parts={**self.parts, name: part})

    def take(self, rows: Index) -> Design:
        return replace(
            self,
            y=self.y[rows],
            frame=self.frame.iloc[rows],
            parts={name: part.take(rows) for name, part in self.parts.items()},
            size=take(self.size, rows),
            weights=take(self.weights, rows),
            cluster=take(self.cluster, rows),
            group=take(self.group, rows),
        )

    def repeats(self) -> Array:
        """Each row's position, as many times as its frequency."""
        if self.nobs > limits.EXPANDED_ROWS:
            raise InputError(
                f"This needs a row for each of the {self.nobs:,} observations, and the limit "
                f"is {limits.EXPANDED_ROWS:,}."
            )
        return np.repeat(np.arange(len(self.y)), self.weights.astype(np.intp))


def build_design(
    table: pd.DataFrame,
    left: str,
    sides: dict[str, str],
    options: dict[str, Any],
    whole: bool,
    not_in_dot: Collection[str] = (),
) -> Design:
    """Select, check and encode the data.

    ``sides`` has each predictor's formula, ``options`` the arguments that name a column or give
    an array, and ``whole`` says that the counts must be integers.
    """
    outcomes = formula.responses(left)
    read_by_response = formula.columns_used(outcomes, table.columns)
    taken = {*read_by_response, *not_in_dot, *(v for v in options.values() if isinstance(v, str))}
    terms = {
        name: formula.read_terms(formula.spelt_out(side, table.columns, taken))
        for name, side in sides.items()
    }
    every = (e for side in terms.values() for e in (*side.expressions.values(), *side.offsets))
    uses = formula.columns_used(every, table.columns)
    used = {name: columns.column(table, name) for name in (*read_by_response, *uses)}
    given = {role: columns.option(table, value, role) for role, value in options.items()}
    frame, left_out = pd.DataFrame(used, table.index, copy=False), {}

    def leave_out(rows: Array, reason: str) -> Array:
        nonlocal frame, given
        if rows.any():
            left_out[reason] = int(rows.sum())
            frame, given = frame[~rows], {role: values[~rows] for role, values in given.items()}
        if len(frame) == 0:
            why = "; ".join(f"{n:,} had {reason}" for reason, n in left_out.items())
            raise InputError(f"No rows are left to fit: {why or 'the table is empty'}.")
        return ~rows

    leave_out(columns.gaps([*used.values(), *given.values()], len(table)), "gaps")
    weights = np.ones(1)
    if "weights" in given:
        weights = response.frequencies(given["weights"])
        weights = weights[leave_out(weights == 0, "zero weight")]
    y, trials, success = response.read(outcomes, frame, given, whole)
    if trials is not None:
        kept = leave_out(trials == 0, "no trials")
        y, weights = y[kept], take(weights, kept)
        given["trials"] = pd.Series(trials[kept], frame.index)
        if "exposure" in given:
            raise InputError("exposure= is for counts. With trials, give its log as offset=.")

    sources: dict[str, Any] = {}
    typed = {name: columns.covariate(frame[name], uses[name] == {"factor"}) for name in uses}
    for role in (role for role in ("trials", "exposure", "offset") if role in given):
        source = options.get(role, ())
        sources[role] = source if np.isscalar(source) else own_column(role)
        if isinstance(name := sources[role], str):
            typed.setdefault(name, given[role])
    frame = pd.DataFrame(typed, frame.index, copy=not columns.COPY_ON_WRITE)

    @cache
    def repeated() -> pd.DataFrame:
        """Each row as often as it was observed, or in proportion to that if there are millions."""
        share = min(1, (_MOST_REPEATS + len(y)) / weights.sum())
        times = np.ceil(weights * share).astype(int)
        return frame if times.max() == 1 else frame.iloc[np.repeat(np.arange(len(y)), times)]

    codings = {name: Coding.learn(side, frame, repeated) for name, side in terms.items()}
    specification = Specification(codings, sources, uses)
    predictors = specification.at(frame)
    group, group_labels = _codes(given.get("group"), "group")
    return Design(
        response=left,
        y=y,
        size=predictors.size,
        weights=weights,
        parts=predictors.parts,
        frame=frame,
        specification=specification,
        proportions=trials is not None,
        cluster=_codes(given.get("cluster"), "cluster")[0],
        group=group,
        group_labels=group_labels,
        left_out=left_out,
        success=success,
    )


def _codes(values: pd.Series | None, role: str) -> tuple[Array | None, pd.Index | None]:
    if values is None:
        return None, None
    codes, levels = pd.factorize(values, sort=True)
    if len(levels) < 2:
        raise InputError(f"{role}= needs at least two different values, and has one.")
    return codes, pd.Index(levels, name=values.name)
