"""Solve the equations for the mean and for the dispersion in turn, until both hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..models.jets import Eta, Jet
from ..solver.ascent import least_squares
from ..solver.leverage import leverages
from ..solver.newton import Solution
from ..solver.objective import Objective
from ..solver.problem import Problem, Rows
from ..solver.search import Search, climb_to_edges
from .likelihood import log_likelihood
from .model import Model

ROUNDS = 200
SETTLED = 1e-9  # a change in a leverage, or in the log of a variance, that ends the rounds
_MEAN_SETTLED = 1e-10  # the same for the mean's predictor, relative to its size
_SLOWEST, _FASTEST = 0.02, 4  # the shares of a move that a round may take
_ROUNDS_OF_SEARCH = 4  # later rounds follow the maximum that these found


class Alternating(Model):
    """A method gives its `start`, its `update_mean`, and a `criterion` or `update_dispersion`."""

    def start(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def update_mean(self, problem: Problem, coef: Array) -> Solution:
        """The mean for the current dispersion."""
        raise NotImplementedError

    def criterion(self, data: Rows, eta: Eta) -> Jet:
        """Each row's part of what the dispersion maximises."""
        raise NotImplementedError

    def update_dispersion(self, problem: Problem, coef: Array, search: bool = True) -> Solution:
        """The dispersion for the current mean: the highest maximum, or else the nearest."""

        def criterion(problem: Problem, active: Sequence[str]) -> Objective:
            return Objective(problem, self.criterion, active, self.family.cost)

        def highest(problem: Problem, coef: Array) -> Solution:
            return Search(self.family, criterion, [], lambda _: [Solution.at(coef)]).run(problem)

        if search:
            return highest(problem, coef)
        found = climb_to_edges(criterion(problem, problem.others), coef)
        if len(again := np.flatnonzero(~found.converged | (problem.edges(coef) > 0))):
            found.put(again, highest(problem.take(again), coef[again]))
        return found

    def with_targets(self, problem: Problem, coef: Array) -> Problem:
        """The problem with c, the target for each scaled squared residual.

        It is 1, or (n - p)/n with the correction "df", or 1 - hᵢ with "leverage". Fitting the
        mean shrinks the residuals by that much: eq-estimating-shrunk.
        """
        if self.correction == "none":
            return problem
        X, data = problem.predictors["mean"].X, problem.data
        if self.correction == "df":
            c = 1 - X.shape[1] / problem.nobs
        else:
            c = 1 - leverages(self.family, data.size, problem.eta(coef), X, data.weights)
        return replace(problem, data=replace(data, c=c))

    def solve(self, problem: Problem) -> Solution:
        found = self._alternate(problem, self.start(problem).coef)
        if len(stuck := np.flatnonzero(~found.converged)):  # one wild count can spoil the start
            some = problem.take(stuck)
            found.put(stuck, self._alternate(some, least_squares(self.family, some, False)))
        if self.has_likelihood:  # report it without any adjustment
            found.value = log_likelihood(self.family, problem)(found.coef)[0]
        return found

    def _alternate(self, problem: Problem, coef: Array) -> Solution:
        """``going`` holds the replicates that have neither settled nor failed."""
        mean, X = problem.blocks["mean"], problem.predictors["mean"].sample
        for parameter in () if self.joint else problem.parameters:
            coef = problem.at_level(coef, parameter.name, parameter.starts[0])
        found, going = Solution.at(coef.copy()), np.arange(len(coef))
        last_shift, pace = np.zeros((len(coef), len(X))), np.ones(len(coef))
        fastest = _FASTEST if self.family.link.unbounded else 1

        for done in range(ROUNDS):
            some = self.with_targets(problem.take(going), found.coef[going])
            new = self.update_dispersion(some, found.coef[going], done < _ROUNDS_OF_SEARCH)
            refitted = self.update_mean(some, new.coef)

            move = (refitted.coef - new.coef)[:, mean]
            shift, eta = move @ X.T, new.coef[:, mean] @ X.T
            settled = _largest(shift) < _MEAN_SETTLED * (1 + _largest(eta))
            settled &= (
                _largest(self.with_targets(some, refitted.coef).data.c - some.data.c) < SETTLED
            )
            pace[going] = _aitken(pace[going], last_shift[going], shift, fastest)
            last_shift[going] = shift

            new.coef[:, mean] += move * np.where(settled, 1, pace[going])[:, None]
            new.converged &= settled & refitted.converged
            found.put(going, new)
            going = going[~settled & np.isfinite(new.coef).all(axis=1)]
            if not len(going):
                break
        return found


def _largest(a: Array) -> Array:
    return np.abs(a).max(axis=1)


def _aitken(pace: Array, last: Array, shift: Array, fastest: float) -> Array:
    """The share of its move that a round takes. It damps an oscillation, and speeds a creep."""
    turn = shift - last
    pace = -pace * (last * turn).sum(axis=1) / (turn * turn).sum(axis=1)
    return np.where(pace > 0, np.clip(pace, _SLOWEST, fastest), 1)
