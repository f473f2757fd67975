"""Fit a model to a stack of responses or weights on one design.

Most replicates are solved together. One that has lost a column's worth of rank, or in which
some rows are separated, is solved on the rows and columns that remain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import ALL, Array, Index
from ..design.build import Design
from ..design.coding import Part
from ..design.rank import Basis, find_basis
from ..design.rows import probe, take, take_columns
from ..design.separation import plainly_regular, separated_rows
from ..errors import InputError
from ..models.family import Family, Parameter
from ..models.jets import constants
from ..models.links import finite
from .alternation import alternate
from .covariance import Covariance, covariance
from .likelihood import log_likelihood, maximum_likelihood
from .matrices import variances
from .model import Model
from .newton import Solution
from .npml import mass_points
from .problem import Predictor, Problem, Rows, regroup
from .records import Stacked
from .restricted import restricted_likelihood

UNDETERMINED = 1e6
"""A variance above this, on a logarithmic scale, means that the data say nothing."""
_ONE_COLUMN = 1e-3  # stands for the variance of an intercept's column, which has none


@dataclass(frozen=True)
class Piece:
    """The replicates that were solved together, on the same rows."""

    replicates: Index
    rows: Index
    model: Model
    problem: Problem
    bases: dict[str, Basis]
    solution: Solution

    def coef(self, name: str) -> Array:
        own = self.solution.coef[:, self.problem.blocks[name]]
        return own @ self.bases[name].transform.T if name in self.bases else own

    def jacobian(self, name: str) -> Array:
        """The derivatives of one predictor's coefficients in the solver's."""
        block, T = self.problem.blocks[name], self.bases[name].transform
        return np.pad(T, ((0, 0), (block.start, self.problem.width - block.stop)))

    def estimate(self, design: Design, name: str, cov: Covariance | None) -> Array:
        """One predictor's coefficients, with NaN for those that the data do not determine.

        A covariance is needed to tell that, wherever they could drift without end.
        """
        basis, X = self.bases[name], design.part(name).X
        estimable = np.isin(np.arange(X.shape[1]), basis.kept) & self.solution.converged[:, None]
        if not isinstance(self.rows, slice):
            estimable &= basis.determined
        if cov is not None:
            spread = np.where(np.ptp(X, axis=0) > 0, X.var(axis=0), _ONE_COLUMN)
            estimable &= variances(self.jacobian(name), cov.model_based) * spread < UNDETERMINED
        edge = self.problem.on_edge(self.solution.coef, name)[:, None]
        estimable &= (edge == 0) | (len(X) == 1)
        return np.where(estimable, _at_limits(self.coef(name), edge), np.nan)

    def covariance(self, cluster: Array | None = None) -> Covariance:
        found, cluster = self.solution, take(cluster, self.rows)
        cluster = np.zeros(1, int) if cluster is not None and not len(cluster) else cluster
        with np.errstate(all="ignore"):
            return covariance(self.model, self.problem, found.coef, cluster, found.hess)

    def predictor(self, design: Design, name: str) -> Array:
        """One predictor at every row of the design. It is infinite where it is on an edge."""
        problem, part, coef = self.problem, design.part(name), self.solution.coef
        if isinstance(self.rows, slice) and part.names:
            eta = problem.predictors[name].at(coef[:, problem.blocks[name]])
        else:
            eta = self.coef(name) @ part.X.T + part.offset
        return _at_limits(eta, problem.on_edge(coef, name)[:, None])

    def eta(self, design: Design, y: Array) -> dict[str, Array]:
        """Every predictor, with an infinite one for the mean of each separated row."""
        eta = {name: self.predictor(design, name) for name in self.problem.predictors}
        if not isinstance(self.rows, slice):
            side = self.model.family.base.side(y, design.size)
            eta["mean"] = _at_limits(eta["mean"], side * ~self.rows)
        return eta


def _at_limits(eta: Array, side: Array) -> Array:
    return np.where(side, np.copysign(np.inf, side), eta) if side.any() else eta


def solve(
    model: Model,
    design: Design,
    y: Array | None = None,
    weights: Array | None = None,
    group_weights: Array | None = None,
    near: dict[str, Array] | None = None,
) -> list[Piece]:
    """Fit each replicate. Arguments left out are the design's own.

    ``near`` has the predictors of a well-determined fit to nearly the same data or model.
    """
    data = Rows(
        design.y[None] if y is None else y,
        design.weights[None] if weights is None else weights,
        design.size,
    )
    times = np.ones((1, 1)) if group_weights is None else group_weights
    with np.errstate(all="ignore"):
        whole, bases = _reduce(model.family, design, data, times, ALL, None)
        patterns, pieces = list(_patterns(model.family, whole)), []
        if isinstance(patterns[0][1], slice):
            replicates, rows = patterns.pop(0)
            whole = replace(whole, near=None if near is None else _closest(whole, near))
            pieces.append(Piece(replicates, rows, *_estimate(model, whole.take(replicates), bases)))
        del whole  # it may hold a copy of the design
        for replicates, rows in patterns:
            some = data.take(replicates), take(times, replicates)
            problem, own = _reduce(model.family, design, *some, rows, bases)
            pieces.append(Piece(replicates, rows, *_estimate(model, problem, own)))
        return pieces


def _closest(problem: Problem, eta: dict[str, Array]) -> Array:
    """The coefficients whose predictors are nearest to these."""
    rows, found = probe(problem.n), []
    for name, predictor in problem.predictors.items():
        X, target = take(predictor.X, rows), take(eta[name], rows) - take(predictor.offset, rows)
        target = np.broadcast_to(target, len(X)) if len(X) > 1 else target.mean(keepdims=True)
        found.append(np.linalg.lstsq(X.T @ X, X.T @ target, rcond=None)[0])
    return np.concatenate(found)[None]


def _estimate(
    model: Model, problem: Problem, bases: dict[str, Basis]
) -> tuple[Model, Problem, dict[str, Basis], Solution]:
    if model.family.mass_points:
        family, problem, solution = mass_points(model.family.mass_points, problem)
        return replace(model, family=family), problem, bases, solution
    if model.maximises_likelihood:
        return model, problem, bases, maximum_likelihood(model.family, problem)
    if model.correction == "cox-reid":
        return model, problem, bases, restricted_likelihood(model.family, problem)
    solution = alternate(model, problem)
    if model.has_likelihood:  # report it without any adjustment
        everyone = np.arange(problem.replicates)
        solution.value = log_likelihood(model.family, problem, [])(solution.coef, everyone)[0]
    return model, problem, bases, solution


def _patterns(family: Family, problem: Problem) -> Iterator[tuple[Index, Index]]:
    """The replicates, grouped by the rows on which they must be fitted."""
    data, X = problem.data, problem.predictors["mean"].X
    shape = (problem.replicates, problem.n)
    present = data.weights > 0
    if problem.group is not None:
        present = present & (take_columns(problem.group_weights, problem.group) > 0)
    side = family.base.side(data.y, data.size)
    if not (family.separable and family.link.unbounded):
        side = 0 * side  # there the limit is found by following the likelihood to it
    present, side = np.broadcast_to(present, shape), np.broadcast_to(side, shape)
    regular = plainly_regular(X, present & (side == 0))
    X = np.broadcast_to(X, (problem.n, X.shape[1]))
    others: dict[bytes, tuple[Array, list[int]]] = {}
    for r in np.flatnonzero(~regular).tolist():
        separated = separated_rows(X, side[r], present[r])
        whole = not separated.any()
        regular[r] = whole and (present[r].all() or find_basis(X, present[r]).determined.all())
        if not regular[r]:
            rows = present[r] & ~separated
            others.setdefault(rows.tobytes(), (rows, []))[1].append(r)
    if regular.any():
        yield np.flatnonzero(regular) if len(regular) > 1 else ALL, ALL
    for rows, replicates in others.values():
        yield np.array(replicates), rows


def _reduce(
    family: Family,
    design: Design,
    data: Rows,
    group_weights: Array,
    rows: Index,
    whole: dict[str, Basis] | None,
) -> tuple[Problem, dict[str, Basis]]:
    """The problem on some rows, with each predictor in a basis of the columns left."""
    nothing = not isinstance(rows, slice) and not rows.any()
    if nothing:  # one row that counts for nothing, so that no array is empty
        rows, data = np.arange(1), replace(data, weights=0 * data.weights)
    parameters: dict[str, Parameter | None] = {"mean": None}
    if not family.link.unbounded:
        parameters["mean"] = Parameter("mean", "β", family.link, edges=(), held=True)
    parameters |= {p.name: p for p in family.named_parameters}
    predictors, bases = {}, {}
    for name, parameter in parameters.items():
        part = design.part(name)
        X = 0 * part.X[:1] if nothing else part.X
        own = ALL if len(X) == 1 else rows
        basis = find_basis(X, own, None if whole is None else whole[name].kept)
        Q = basis.of(X, own)
        needed = name != "mean" or family.mass_points is not None
        unit = (
            _unit(Q, part, needed and (part.whole or name == "mean"))
            if needed or parameter
            else np.zeros(0)
        )
        predictors[name] = Predictor(Q, finite(take(part.offset, rows)), unit, parameter)
        bases[name] = basis
    group = take(design.group, rows)
    if group is not None and not isinstance(rows, slice):
        group, group_weights = regroup(group, group_weights)
    subgroup = take(design.subgroup, rows)
    return Problem(data.take(ALL, rows), predictors, group, group_weights, subgroup), bases


def _unit(Q: Array, part: Part, needed: bool) -> Array:
    """The coefficients that make a predictor equal to one."""
    if Q.shape[1] == 0 or (Q.shape == (1, 1) and Q[0, 0] == 1):
        return np.ones(Q.shape[1])
    unit = np.linalg.solve(Q.T @ Q, Q.sum(axis=0))
    if needed and np.abs(Q[probe(len(Q))] @ unit - 1).max() > 1e-4:
        raise InputError(f"This model needs an intercept in the formula '~ {part.formula}'.")
    return unit


def dispersion_of(family: Family, eta: dict[str, Array]) -> Array:
    """The reported dispersion, from the predictors."""
    if family.mass_points:
        values = constants({name: finite(e) for name, e in eta.items()})
        return family.mass_points.dispersion(values).value
    parameter = family.parameter("dispersion")
    return np.full(1, np.nan) if parameter is None else parameter.link.value(eta["dispersion"])


@dataclass(frozen=True)
class Summary(Stacked):
    """What most uses of a stack need, with NaN for whatever a replicate could not estimate."""

    params: Array
    bse: Array
    dispersion: Array
    value: Array
    converged: Array
    df: Array
    """For each coefficient's t statistic."""
    others: Array
    """The coefficients of the other predictors, one after another."""


def summarise(pieces: list[Piece], design: Design, count: int, errors: bool = False) -> Summary:
    width, rest = len(design.parts["mean"].names), list(pieces[0].bases)[1:]
    params, bse = np.full((2, count, width), np.nan)
    dispersion, value = np.full((2, count), np.nan)
    others = np.full((count, sum(len(design.part(name).names) for name in rest)), np.nan)
    converged, df = np.zeros(count, bool), np.full((count, width), np.inf)
    for piece in pieces:
        family, basis, r = piece.model.family, piece.bases["mean"], piece.replicates
        may_drift = [name for name in rest if design.part(name).varies]
        may_drift += [] if family.separable else ["mean"]
        cov = piece.covariance(design.cluster) if errors or may_drift else None
        found = {k: piece.estimate(design, k, cov if k in may_drift else None) for k in piece.bases}
        params[r], others[r] = np.hsplit(np.hstack(list(found.values())), [width])
        if family.constant_factor and design.part("dispersion").names:
            df[r] = piece.problem.nobs - len(basis.kept)
        if cov is not None:
            bse[r] = np.sqrt(cov.variances(piece.jacobian("mean")))
            df[r] = cov.df(piece.jacobian("mean")) if cov.freedom else df[r]
        if not design.part("dispersion").varies:
            names = (name for name in piece.problem.predictors if name != "mean")
            with np.errstate(all="ignore"):
                eta = {name: piece.predictor(design, name)[:, :1] for name in names}
                dispersion[r] = np.ravel(dispersion_of(family, eta))
        value[r], converged[r] = piece.solution.value, piece.solution.converged
    dispersion[~converged], value[~converged], bse[np.isnan(params)] = np.nan, np.nan, np.nan
    return Summary(params, bse, dispersion, value, converged, df, others)
