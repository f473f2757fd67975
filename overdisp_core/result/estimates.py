"""Read a solved problem: which coefficients the data determine, and what must be said about it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..common.arrays import ALL, Array
from ..design.build import Design
from ..design.coding import Part
from ..design.rank import find_basis, outside
from ..design.rows import in_blocks
from ..errors import ConvergenceError
from ..estimators.covariance import Covariance
from ..estimators.matrices import variances
from ..estimators.stack import UNDETERMINED, Piece
from ..models.jets import constants
from ..models.links import finite

_FAR = 6  # an undetermined predictor beyond this is on its way to infinity
_FIRM = 1e3  # a coefficient with less variance, per s.d. of its column, is determined
_TOUCHING = 1e-5  # a constraint with less slack than this binds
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
    length = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return np.hstack(
        [rows / length, np.where(np.reshape(sized, (-1, 1)), np.log(length), _UNSIZED)]
    )


@dataclass
class Findings:
    """Flags, with the sentences that explain them; some are also raised as warnings."""

    flags: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    not_estimable: list[str] = field(default_factory=list)

    def add(self, flag: str | None, note: str) -> None:
        if flag and flag not in self.flags:
            self.flags.append(flag)
        self.notes.append(note)
        if flag != "boundary":
            self.warnings.append(note)


def listed(names: object) -> str:
    every = [repr(str(name)) for name in np.ravel(np.array(names, dtype=object))]
    return ", ".join(every[:12]) + (f" and {len(every) - 12} more" if len(every) > 12 else "")


def read(piece: Piece, design: Design, cov: Covariance, found: Findings) -> dict[str, Estimate]:
    """The estimates of a single fit."""
    family, problem = piece.model.family, piece.problem
    eta = piece.eta(design, design.y)
    if not np.isfinite(cov.model_based).all():
        raise ConvergenceError("The search ended at a point that is not a maximum.")
    estimates = {name: _one(piece, design, name, eta[name][0], cov, found) for name in eta}
    for parameter in (p for p in problem.parameters if not p.atom):
        estimate = estimates[parameter.name]
        if estimate.edge:
            value = parameter.link.value(estimate.edge * np.inf)
            found.add(
                "boundary",
                f"{parameter.symbol} = {value:g} is on the boundary, so this is the limiting "
                f"model, and {parameter.symbol} has no standard error.",
            )
        elif parameter.shape and estimates["dispersion"].edge:
            found.add("unidentified", f"With no dispersion, {parameter.symbol} has no effect.")
    values = constants({name: finite(e.eta) for name, e in estimates.items()})
    slacks = [s.value for s in family.slack(design.size, values)]
    binds = any(s.min() < _TOUCHING * (1 if family.proportions else s.max()) for s in slacks)
    if piece.model.has_likelihood and binds:
        found.add(
            "boundary",
            "The maximum is on the boundary: beyond it some mean or probability would be "
            "negative. The standard errors are for estimates held to that boundary.",
        )
    return estimates


def _one(
    piece: Piece, design: Design, name: str, eta: Array, cov: Covariance, found: Findings
) -> Estimate:
    problem, family, part = piece.problem, piece.model.family, design.part(name)
    block, coef, width = problem.blocks[name], piece.coef(name)[0], len(part.names)
    if name not in piece.bases:  # a mass point
        return Estimate(part.names, coef, np.ones(1, bool), np.eye(1), block, eta, 1)
    basis, parameter = piece.bases[name], problem.predictors[name].parameter
    T, X, names = basis.transform, part.X, np.array(part.names, dtype=object)
    prefix = "" if name == "mean" else f"{name}: "

    whole = basis if isinstance(piece.rows, slice) else find_basis(X)
    estimable = np.isin(np.arange(width), whole.kept)
    if not estimable.all():
        found.not_estimable += [prefix + n for n in names[~estimable]]
        others = names[estimable & ~whole.determined]
        why = f"a linear combination of {listed(others)}" if len(others) else "all zero"
        found.add("aliased", f"Dropped from the {name} model: {listed(names[~estimable])}, {why}.")
    rank, edge = len(whole.kept), int(problem.on_edge(piece.solution.coef, name)[0])
    if width == 0 or edge or (parameter and not problem.free(piece.solution.coef, [name]).any()):
        return Estimate(part.names, coef, estimable & False, T, block, eta, rank, edge)

    # The rows that have something finite to say about this predictor.
    used = np.ones(len(X), bool)
    if not isinstance(piece.rows, slice):
        used = piece.rows if len(X) > 1 else np.array([piece.rows.any()])
    firm = np.zeros((0, width))
    may_drift = name != "mean" or family.mean_may_drift
    if parameter and len(X) == 1 and np.sign(eta[0]) in parameter.edges:
        may_drift = False  # the search would have put it on that edge
    if may_drift and (parameter is None or parameter.link.unbounded or parameter.shape):
        C = cov.model_based[0, block, block]
        lost = used & (in_blocks(lambda some: variances(X[some] @ T, C), len(X)) > UNDETERMINED)
        sides = parameter.edges if parameter else family.mean_edges
        far = lost & (np.abs(eta) > _FAR) & np.isin(np.sign(eta), sides)
        eta, used = np.where(far, np.sign(eta) * np.inf, eta), used & ~lost
        if not used.any():  # every row drifts, perhaps only through the intercept
            spread = np.where(np.ptp(X, axis=0) > 0, X.var(axis=0), np.inf)
            firm = np.eye(width)[estimable & (variances(T, C) * spread < _FIRM)]
    null, side = whole.null, np.sign(eta) * np.isinf(eta)
    if not used.all():
        known, some = (X, used) if used.any() else (firm, ALL)
        null, lost = find_basis(known, some).null, ~find_basis(known, some, whole.kept).determined
        estimable = estimable & ~lost
        if lost.any():
            count = int(np.broadcast_to(~used, len(design.y)).sum())
            _explain(found, piece, name, names[lost], count, bool(side.any()))
    if not null.size:
        return Estimate(part.names, coef, estimable, T, block, eta, rank)
    others, X = np.broadcast_to(~used, len(eta)), np.broadcast_to(X, (len(eta), width))
    rows = in_blocks(lambda some: _place(outside(X[some], null), side[some] == 0), len(X), others)
    seen = np.column_stack([rows, side[others]])
    seen = seen[~pd.DataFrame(seen.round(9), copy=False).duplicated().to_numpy()]
    return Estimate(part.names, coef, estimable, T, block, eta, rank, 0, (null, seen))


def _explain(found: Findings, piece: Piece, name: str, names: Array, rows: int, far: bool) -> None:
    """Say why some coefficients have no estimate."""
    family = piece.model.family
    parameter = family.parameter(name)
    if parameter is None or (name == "zero" and not parameter.vanishes):  # a hurdle
        found.not_estimable += [("zero: " if parameter else "") + n for n in names]
        part = " in the zero part" if parameter else ""
        kind = "all failures or all successes" if family.proportions else "zeros"
        why = f"the model can fit {rows:,} rows exactly, which are {kind}, and the rest is fitted "
        why += "to the other rows"
        if family.mean_may_drift:
            why = f"in {rows:,} rows the likelihood is flat, or rises without end"
        found.add(
            "separation",
            f"No finite estimate exists for {listed(names)}{part}: {why}. "
            "Merge levels or drop a term to avoid this.",
        )
    elif far:
        found.add(
            "boundary",
            f"{parameter.symbol} is on the boundary in {rows:,} rows, so its model has no finite "
            f"estimate of {listed(names)}.",
        )
    else:
        terms = f" ({listed(names)})" if len(piece.problem.predictors[name].X) > 1 else ""
        found.add(
            "unidentified",
            f"The data do not determine {parameter.symbol}{terms}: the criterion is flat in it, or "
            "rises without end.",
        )
