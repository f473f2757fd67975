"""One predictor of a single fit, and its value in new rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.arrays import TINY, Array
from ..design.coding import Part
from ..design.rank import outside
from ..design.rows import in_blocks
from ..solver.finish import Finished

_DIGITS = 9  # to which two places must agree to be one
_SAME_PLACE = 1e-6
_UNSIZED = 1e3  # no log of a length


@dataclass(frozen=True)
class Estimate:
    """One linear predictor's coefficients."""

    names: tuple[str, ...]
    coef: Array
    """Finite even where the data do not determine it."""
    estimable: Array
    transform: Array
    block: slice
    """With ``transform``, where to find its covariance."""
    eta: Array
    """In each fitted row. It is infinite where the estimate is at a limit."""
    rank: int
    """How many coefficients are not aliased."""
    edge: int = 0
    """-1 or +1 if the whole predictor is at that limit."""
    open_ended: tuple[Array, Array] | None = None
    """The directions that the data leave open; and the fitted rows that lie in them. Each has its
    `_place` there, followed by its side if it is infinite, else 0."""

    def at(self, part: Part) -> Array:
        """The predictor for new rows: NaN unless the data determine it or its limit."""
        eta = part.X @ self.coef + part.offset
        if self.edge or self.open_ended is None:
            return np.full_like(eta, self.edge * np.inf) if self.edge else eta
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        null, seen = self.open_ended
        new, known = outside(part.X, null), KDTree(seen[:, :-1])
        if not new.any():
            return eta
        # A row is infinite if it points the way of one that is, and finite if it is a fitted one.
        far, same = (
            known.query(_place(new, sized), distance_upper_bound=_SAME_PLACE)[1]
            for sized in (False, True)
        )
        side = np.append(seen[:, -1], np.nan)  # the last is for a place that no row has
        limit = np.where(side[same] == 0, eta, side[far] * np.inf)
        return np.where(new.any(axis=1), limit, eta)


def _place(rows: Array, sized: Array | bool) -> Array:
    """Each row's direction, and where its size matters, the log of that."""
    length = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)
    return np.hstack(
        [rows / length, np.where(np.reshape(sized, (-1, 1)), np.log(length), _UNSIZED)]
    )


def _places(X: Array, eta: Array, null: Array, unused: Array) -> Array:
    """The distinct places of the rows that lie in the open directions, each with its side."""
    side = np.sign(eta) * np.isinf(eta)
    X, unused = np.broadcast_to(X, (len(eta), X.shape[1])), np.broadcast_to(unused, len(eta))
    rows = in_blocks(lambda some: _place(outside(X[some], null), side[some] == 0), len(X), unused)
    seen = np.column_stack([rows, side[unused]])
    return seen[~pd.DataFrame(seen.round(_DIGITS), copy=False).duplicated().to_numpy()]


def estimate(done: Finished, name: str) -> Estimate:
    """One predictor of a stack of one."""
    batch, part, eta = done.batch, done.design.part(name), done.eta[name][0]
    block, coef = batch.problem.blocks[name], batch.coef(name)[0]
    if name not in batch.bases:  # a mass point
        return Estimate(part.names, coef, np.ones(1, bool), np.eye(1), block, eta, 1)
    (reading,), T = done.readings[name], batch.bases[name].transform
    rank, edge = (
        len(batch.whole[name].kept),
        batch.problem.on_edge(batch.solution.coef, name).item(),
    )
    null = reading.null
    open_ended = (null, _places(part.X, eta, null, ~reading.used)) if null.size else None
    return Estimate(part.names, coef, reading.estimable, T, block, eta, rank, edge, open_ended)
