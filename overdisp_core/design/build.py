"""Everything that a fit needs to know about its data, checked."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..common import limits
from ..common.arrays import Array, Index
from ..errors import InputError, warn
from . import columns, formula, response
from .coding import Coding, Part
from .groups import Grouping, nested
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
    groupings: tuple[Grouping, ...] = ()
    """The groups that share a random intercept, and then any subgroups."""
    random: str = ""
    """The terms of the formula that name them."""
    left_out: dict[str, int] = field(default_factory=dict)
    success: str | None = None
    """The word in the response that counts as a success, if it holds words."""

    @property
    def formula(self) -> str:
        return f"{self.response} ~ {self.parts['mean'].formula}{self.random}"

    @property
    def group(self) -> Array | None:
        return self.groupings[0].codes if self.groupings else None

    @property
    def subgroup(self) -> Array | None:
        return self.groupings[1].codes if len(self.groupings) > 1 else None

    @property
    def units(self) -> pd.Index:
        """The labels of the groups, or of the rows if there are none."""
        return self.groupings[0].labels if self.groupings else self.frame.index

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
            groupings=tuple(grouping.take(rows) for grouping in self.groupings),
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
    random: Sequence[tuple[str, ...]] = (),
) -> Design:
    """Select, check and encode the data.

    ``sides`` has each predictor's formula, ``options`` the arguments that name a column or give
    an array, and ``whole`` says that the counts must be integers. ``random`` has the columns
    that label the groups of each random intercept in the formula.
    """
    outcomes = formula.responses(left)
    read_by_response = formula.columns_used(outcomes, table.columns)
    taken = {*read_by_response, *not_in_dot, *(v for v in options.values() if isinstance(v, str))}
    labelling = [name for names in random for name in names]
    taken.update(labelling)
    terms = {
        name: formula.read_terms(formula.spelt_out(side, table.columns, taken))
        for name, side in sides.items()
    }
    if outcomes[0].name in (e.name for e in terms["mean"].expressions.values()):
        warn(f"The response {outcomes[0].name!r} is also a term, and is fitted to itself.")
    every = (e for side in terms.values() for e in (*side.expressions.values(), *side.offsets))
    uses = formula.columns_used(every, table.columns)
    used = {name: columns.column(table, name) for name in (*read_by_response, *uses, *labelling)}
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
    outcome = {name: columns.without_strays(frame[name], table[name]) for name in read_by_response}
    outcome_frame = pd.DataFrame(outcome, frame.index, copy=False)
    y, trials, success = response.read(outcomes, outcome_frame, given, whole)
    if trials is not None:
        kept = leave_out(trials == 0, "no trials")
        y, weights = y[kept], take(weights, kept)
        given["trials"] = pd.Series(trials[kept], frame.index)
        if "exposure" in given:
            raise InputError("exposure= is for counts. With trials, give its log as offset=.")

    groupings = [Grouping.of(frame[list(names)], f"(1 | {':'.join(names)})") for names in random]
    if "group" in given:
        groupings.append(Grouping.of(given["group"].to_frame(), "group="))
    cluster = Grouping.of(given["cluster"].to_frame(), "cluster=") if "cluster" in given else None

    sources: dict[str, Any] = {}
    typed = {}
    for name in uses:
        declared = uses[name] == {"factor"}
        values = frame[name] if declared else columns.without_strays(frame[name], table[name])
        typed[name] = columns.covariate(values, declared)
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
    return Design(
        response=left,
        y=y,
        size=predictors.size,
        weights=weights,
        parts=predictors.parts,
        frame=frame,
        specification=specification,
        proportions=trials is not None,
        cluster=cluster.codes if cluster else None,
        groupings=nested(groupings),
        random="".join(f" + (1 | {':'.join(map(formula.quoted, names))})" for names in random),
        left_out=left_out,
        success=success,
    )
