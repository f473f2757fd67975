"""Solve the equations for the mean and for the dispersion in turn, until both hold."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..common.arrays import Array
from ..models.family import Family
from ..models.jets import constants
from ..models.links import EDGE, LOG
from ..models.quadrature import decreasing_root
from . import equations
from .likelihood import base_fit, least_squares, log_likelihood, maximum_likelihood
from .matrices import standardise, variances, weighted_gram
from .model import Model
from .newton import Solution, maximise
from .objective import Objective
from .problem import Problem
from .search import Search, climb_to_edges

_MODERATE = -2.0  # a dispersion, on the scale of its link, from which to leave an edge
_ROUNDS = 200
_SETTLED = 1e-10  # the relative change in the mean's predictor at which the rounds end
_SLOWEST, _FASTEST = 0.02, 4  # the shares of a move that a round may take
_ROUNDS_OF_SEARCH = 4  # later rounds follow the maximum that these found


def leverages(family: Family, size: Array, eta: dict[str, Array], X: Array, w: Array) -> Array:
    """The diagonal of the weighted least-squares hat matrix, for one copy of each row."""
    W = family.information(size, constants(eta))
    information = weighted_gram(w * W, X, X)
    scaled, scale = standardise(information, np.ones(information.shape[:2], bool))
    inverse = np.linalg.pinv(scaled, 1e-15, hermitian=True) * scale[:, :, None] * scale[:, None, :]
    return W * variances(X, inverse)


def corrected(model: Model, problem: Problem, coef: Array, kind: str | None = None) -> Problem:
    """The problem with the factors c that allow for the estimation of the mean."""
    kind, X, data = kind or model.correction, problem.predictors["mean"].X, problem.data
    if kind == "none":
        return problem
    if kind == "df":
        c = 1 - X.shape[1] / problem.nobs
    else:
        w = np.broadcast_to(data.weights, (len(coef), problem.n))
        c = 1 - leverages(model.family, data.size, problem.eta(coef), X, w)
    return replace(problem, data=replace(data, c=c))


def by_moments(model: Model, problem: Problem, coef: Array) -> Solution:
    """Set Pearson's X² to its expectation. It falls as the dispersion rises: there is one root."""
    (parameter,), which = problem.parameters, np.arange(len(coef))
    at, data = problem.blocks["dispersion"].start, problem.data
    target = np.broadcast_to(data.weights * data.c, (len(coef), problem.n)).sum(axis=1)
    if model.family.constant_factor and parameter.link is LOG:  # X² is inversely proportional to φ
        X2 = Objective(problem, equations.squares(model))
        ratio = X2(problem.at_level(coef, "dispersion", 0.0), which)[0] / target
        coef = problem.at_level(coef, "dispersion", np.maximum(np.log(ratio), -EDGE))
        return Solution.at(coef, np.zeros(len(coef)), (target > 0) & np.isfinite(ratio))
    X2 = Objective(problem, equations.squares(model), ["dispersion"])

    def excess(level: Array, some: Array = which) -> tuple[Array, Array]:
        value, grad, _ = X2(problem.at_level(coef[some], "dispersion", level), some)
        return np.log(value / target[some]), grad[:, at] / value

    level = coef[:, at].copy()
    level[problem.on_edge(coef, "dispersion") != 0] = _MODERATE
    inside = np.ones(len(coef), bool)
    for side in parameter.edges:
        beyond = side * excess(np.full(len(coef), side * EDGE))[0] >= 0
        level[beyond], inside = side * EDGE, inside & ~beyond
    solved = target > 0
    if inside.any():
        some, longest = which[inside], 4.0 if parameter.link.unbounded else 1e12
        level[some], miss = decreasing_root(
            partial(excess, some=some), level[some], 1e-16, longest, undefined=1
        )
        solved[some] &= np.abs(miss) < 1e-6
    coef = problem.at_level(coef, "dispersion", level)
    return Solution.at(coef, np.zeros(len(coef)), solved)


def update_dispersion(model: Model, problem: Problem, coef: Array, search: bool = True) -> Solution:
    """The dispersion for the current mean."""
    if model.by_moments and problem.parameters:
        return by_moments(model, problem, coef)
    if model.method == "quadratic":
        return _by_quadratic(model, problem, coef, search)
    return _by_criterion(model, problem, coef, search)


def _by_quadratic(model: Model, problem: Problem, coef: Array, search: bool) -> Solution:
    """Repeat the least squares, with a copy of the last coefficients for its weights."""
    names = [p.name for p in problem.parameters]
    copies = {f"last {name}": replace(problem.predictors[name], parameter=None) for name in names}
    wide = replace(problem, predictors=problem.predictors | copies)

    def log_variance(coef: Array) -> Array:
        return np.log(model.family.variance(problem.data.size, constants(problem.eta(coef))).value)

    previous, pace = np.zeros((len(coef), 1)), np.ones((len(coef), 1))
    for done in range(_ROUNDS):
        last = np.hstack([coef, *(coef[:, problem.blocks[name]] for name in names)])
        found = _by_criterion(model, wide, last, search and done == 0)
        new = found.coef[:, : problem.width]
        change = log_variance(new) - log_variance(coef)
        moving = np.abs(change).max(axis=1) > 10 * _SETTLED
        # A move that undoes most of the last one halves the pace, except to or from an edge.
        pace[(change * previous).sum(axis=1) < -0.5 * (previous**2).sum(axis=1)] /= 2
        inside = (problem.edges(new) + problem.edges(coef) == 0)[:, None]
        coef, previous = np.where(inside, coef + pace * (new - coef), new), change
        if not moving.any():
            break
    return Solution.at(coef, np.zeros(len(coef)), found.converged & ~moving)


def _by_criterion(model: Model, problem: Problem, coef: Array, search: bool) -> Solution:
    def criterion(problem: Problem, active: list[str]) -> Objective:
        return Objective(problem, equations.criterion(model), active, model.family.cost)

    if search:
        return Search(model.family, criterion, [], lambda _: [coef]).run(problem)
    names = [p.name for p in problem.parameters]
    found = climb_to_edges(criterion(problem, names), coef)
    again = np.flatnonzero(~found.converged | (problem.edges(coef) > 0))
    if len(again):
        found.put(again, _by_criterion(model, problem.take(again), coef[again], True))
    return found


def update_mean(model: Model, problem: Problem, coef: Array) -> Solution:
    """The mean for the current dispersion."""
    if model.method == "ml":
        return maximise(log_likelihood(model.family, problem, ["mean"]), coef)
    score = Objective(problem, partial(equations.quasi_score, model.family), ["mean"])
    return maximise(score, coef, score_only=True)


def alternate(model: Model, problem: Problem) -> Solution:
    family, dispersion = model.family, problem.predictors["dispersion"]
    first = (maximum_likelihood if model.method == "ml" else base_fit)(family, problem)
    if family.constant_factor and len(dispersion.X) == len(dispersion.offset) == 1:
        scaled = update_dispersion(model, corrected(model, problem, first.coef), first.coef)
        scaled.converged = scaled.converged & first.converged
        if family.canonical:  # the quasi-score is the base model's score divided by φ
            eta, size = constants(problem.eta(scaled.coef, slice(1))), np.ones(1)
            phi = family.variance(size, eta).value / family.base.variance(size, eta).value
            mean, scaled.hess = problem.blocks["mean"], np.zeros_like(first.hess)
            scaled.hess[:, mean, mean] = first.hess[:, mean, mean] / phi[:, :, None]
        return scaled
    found = _alternate_from(model, problem, first.coef)
    stuck = np.flatnonzero(~found.converged)
    if len(stuck):  # one wild count can make the base fit a hopeless start
        some = problem.take(stuck)
        found.put(stuck, _alternate_from(model, some, least_squares(family, some, weighted=False)))
    return found


def _alternate_from(model: Model, problem: Problem, coef: Array) -> Solution:
    family, mean, going = model.family, problem.blocks["mean"], np.arange(problem.replicates)
    found = Solution.at(coef.copy(), np.zeros(len(coef)), np.zeros(len(coef), bool))
    for parameter in problem.parameters if model.method != "ml" else ():
        found.coef = problem.at_level(found.coef, parameter.name, parameter.starts[0])
    previous, pace = np.zeros_like(found.coef[:, mean]), np.ones(len(going))
    for done in range(_ROUNDS):
        some = corrected(model, problem.take(going), found.coef[going])
        spread = update_dispersion(model, some, found.coef[going], done < _ROUNDS_OF_SEARCH)
        centre = update_mean(model, some, spread.coef)
        move = (centre.coef - spread.coef)[:, mean]
        settled = _relative_change(some, spread.coef[:, mean], move) < _SETTLED
        if model.correction == "leverage":
            c = corrected(model, some, centre.coef).data.c
            settled &= np.abs(c - some.data.c).max(axis=1) < 10 * _SETTLED
        # Aitken's rule damps an oscillation between the two updates, and speeds a slow creep.
        X = some.predictors["mean"].sample
        turn, last = (move - previous[going]) @ X.T, previous[going] @ X.T
        aitken = -pace[going] * (last * turn).sum(axis=1) / (turn * turn).sum(axis=1)
        fastest = _FASTEST if family.link.unbounded else 1
        pace[going] = np.where(aitken > 0, np.clip(aitken, _SLOWEST, fastest), 1)
        spread.coef[:, mean] += move * np.where(settled, 1, pace[going])[:, None]
        failed = ~np.isfinite(spread.coef).all(axis=1)
        spread.converged &= settled & centre.converged
        found.put(going, spread)
        previous[going] = move
        going = going[~settled & ~failed]
        if not len(going):
            break
    return found


def _relative_change(problem: Problem, beta: Array, move: Array) -> Array:
    """The largest change in the mean's predictor, relative to its size if that is large."""
    X = problem.predictors["mean"].sample
    return np.abs(move @ X.T).max(axis=1) / (1 + np.abs(beta @ X.T).max(axis=1))
