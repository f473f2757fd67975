"""Which of a predictor's coefficients the data determine, and why the others have no estimate.

A coefficient is lost if its column is aliased, or if the rows that bear on it are separated, or
drift: their likelihood is flat in the predictor, or rises without end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.arrays import ALL, Array
from ..design.build import Design
from ..design.rank import find_basis
from ..design.rows import blocks
from .findings import Finding, listed
from .matrices import variances
from .stack import Batch

_UNDETERMINED = 1e6  # a variance above this, on a logarithmic scale, says that the data say nothing
_FAR = 6  # an undetermined predictor beyond this is on its way to infinity
_FIRM = 1e3  # a coefficient with less variance, per s.d. of its column, is determined


@dataclass(frozen=True)
class Reading:
    """What the data say of one predictor, in some replicates that ended alike."""

    which: Array
    estimable: Array
    used: Array
    """The rows that have something finite to say."""
    drift: Array
    """For each row, -1 or +1 if the predictor drifts to that limit, else 0."""
    null: Array
    """The directions of the coefficients that the data leave open."""
    findings: list[Finding]
    undetermined: bool = False
    """Whether the criterion is flat in the predictor in some row, or rises without end."""


@dataclass(frozen=True)
class Reader:
    """For one predictor of a batch. Replicates that ended alike are read only once."""

    batch: Batch
    design: Design
    name: str
    covariance: Callable[[], Array]
    """Gives the model's own, which is needed only where a drift is possible."""
    present: Array
    """For each replicate, the rows that have no gap."""

    def readings(self) -> Iterator[Reading]:
        batch, X = self.batch, self.design.part(self.name).X
        lost, drift = self._drifting()
        used = ~lost
        if not batch.has_every_row:
            used = used & (batch.rows if len(X) > 1 else np.asarray(batch.rows).any())
        firm = self._firm(np.logical_and(lost.any(axis=1), ~used.any(axis=1)))
        rows = np.zeros(len(used), int)
        if not used.all():
            rows += np.broadcast_to(~used & self.present, (len(used), len(self.design.y))).sum(
                axis=1
            )
        for which in _alike(self._moving[:, None], used, drift, firm, rows[:, None]):
            r = which[0]
            reading = self._reading(which, used[r], drift[r], firm[r], rows[r])
            yield replace(reading, undetermined=True) if lost[r].any() else reading

    @cached_property
    def _moving(self) -> Array:
        """The replicates in which the predictor is neither fixed, on an edge, nor idle."""
        problem, coef = self.batch.problem, self.batch.solution.coef
        if problem.predictors[self.name].parameter is None:
            return np.ones(len(coef), bool)
        return np.asarray(problem.free(coef, [self.name]).any(axis=1))

    @cached_property
    def _own_covariance(self) -> Array:
        block = self.batch.problem.blocks[self.name]
        return self.covariance()[:, block, block]

    def _drifting(self) -> tuple[Array, Array]:
        """For each replicate: the rows in which the predictor is undetermined, and their limits."""
        batch, X, family = self.batch, self.design.part(self.name).X, self.batch.model.family
        parameter, possible = batch.problem.predictors[self.name].parameter, self._moving
        nowhere = np.zeros((len(possible), 1), bool)
        bounded = parameter is not None and not (parameter.link.unbounded or parameter.shape)
        if bounded or (self.name == "mean" and not family.mean_may_drift):
            return nowhere, nowhere
        eta, edges = batch.predictor(self.design, self.name), family.mean_edges
        if parameter:
            edges = parameter.edges
            if len(X) == 1:  # the search would have put a constant on an edge that it was nearing
                towards_edge = sum(np.sign(eta[:, 0]) == side for side in edges)
                possible = possible & (towards_edge == 0) & (not family.constant_factor)
        if not possible.any():
            return nowhere, nowhere
        T, C = batch.bases[self.name].transform, self._own_covariance
        lost = np.hstack([variances(X[some] @ T, C) > _UNDETERMINED for some in blocks(len(X))])
        lost &= possible[:, None] & (True if batch.has_every_row or len(X) == 1 else batch.rows)
        if not lost.any():
            return nowhere, nowhere
        far = lost & (np.abs(eta) > _FAR) & np.isin(np.sign(eta), edges)
        return lost, np.where(far, np.sign(eta), 0).astype(np.int8)

    def _firm(self, all_drift: Array) -> Array:
        """If every row drifts, it may be through the intercept alone: the slopes that stay firm."""
        X, T = self.design.part(self.name).X, self.batch.bases[self.name].transform
        if not all_drift.any():
            return np.zeros((len(all_drift), X.shape[1]), bool)
        spread = np.where(np.ptp(X, axis=0) > 0, X.var(axis=0), np.inf)
        return all_drift[:, None] & (variances(T, self._own_covariance) * spread < _FIRM)

    def _reading(self, which: Array, used: Array, drift: Array, firm: Array, rows: int) -> Reading:
        part, whole = self.design.part(self.name), self.batch.whole[self.name]
        names, kept = np.array(part.names, dtype=object), np.zeros(len(part.names), bool)
        kept[whole.kept] = True
        findings = [] if kept.all() else [self._aliased(which, names, kept)]
        if not self._moving[which[0]]:
            return Reading(which, kept & False, used, drift, whole.null[:, :0], findings)
        if used.all():
            return Reading(which, kept, used, drift, whole.null, findings)
        known, some = (part.X, used) if used.any() else (np.eye(len(kept))[kept & firm], ALL)
        lost = ~find_basis(known, some, whole.kept).determined
        if lost.any():
            findings.append(self._why_lost(which, names[lost], rows, used, drift))
        null = find_basis(known, some).null
        return Reading(which, kept & ~lost, used, drift, null, findings)

    def _aliased(self, which: Array, names: Array, kept: Array) -> Finding:
        others = names[kept & ~self.batch.whole[self.name].determined]
        why = f"a linear combination of {listed(others)}" if len(others) else "all zero"
        note = f"Dropped from the {self.name} model: {listed(names[~kept])}, {why}."
        return Finding(which, note, "aliased", self._terms(names[~kept]))

    def _terms(self, names: Array) -> tuple[str, ...]:
        return tuple(name if self.name == "mean" else f"{self.name}: {name}" for name in names)

    def _why_lost(
        self, which: Array, names: Array, rows: int, used: Array, drift: Array
    ) -> Finding:
        family = self.batch.model.family
        parameter = family.parameter(self.name)
        if rows == 0:
            note = f"The rows that have a response do not determine {listed(names)}."
            return Finding(which, note, "aliased", self._terms(names))
        if parameter is None or (self.name == "zero" and not parameter.vanishes):  # a hurdle
            kind = "all failures or all successes" if family.proportions else "zeros"
            why = (
                f"in {rows:,} rows the likelihood is flat, or rises without end"
                if family.mean_may_drift
                else f"the model can fit {rows:,} rows exactly, which are {kind}, and the rest is "
                "fitted to the other rows"
            )
            where = " in the zero part" if parameter else ""
            note = f"No finite estimate exists for {listed(names)}{where}: {why}."
            binary = family.proportions or parameter is not None  # then a term can part every row
            if set(names) != {"Intercept"} and (used.any() or binary):
                note += " Merge levels or drop a term to avoid this."
            elif family.mean_may_drift and parameter is None and not used.any():
                note += (
                    " The fit is a limit of the family, as the log-series distribution is of the "
                    "truncated negative binomial. Report its fitted means, or try another family."
                )
            return Finding(which, note, "separation", self._terms(names))
        if drift.any():
            note = (
                f"{parameter.symbol} is on the boundary in {rows:,} rows, so its model has no "
                f"finite estimate of {listed(names)}."
            )
            return Finding(which, note, "boundary")
        terms = f" ({listed(names)})" if len(self.batch.problem.predictors[self.name].X) > 1 else ""
        note = (
            f"The data do not determine {parameter.symbol}{terms}: the criterion is flat in it, or "
            "rises without end."
        )
        return Finding(which, note, "unidentified")


def _alike(*states: Array) -> Iterator[Array]:
    """The replicates, in sets whose rows of every array are equal."""
    left = np.arange(len(states[0]))
    while len(left) > 1:
        same = np.all([(state[left] == state[left[0]]).all(axis=1) for state in states], axis=0)
        yield left[same]
        left = left[~same]
    if len(left):
        yield left
