"""The likelihood of mass points when each row has its own, arranged for speed.

It is `LatentObjective`, with use made of the fact that each point moves one value of the effect.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from ..common.arrays import Array, Index
from ..design.rows import take
from ..models import jets
from ..models.family import Family
from ..models.jets import Jet
from ..models.mass_points import MassPoints
from .matrices import weighted_gram
from .objective import Objective
from .problem import Problem

_NO_SHARE = -300.0  # its exponential is nothing, even beside the square of a mean at a limit


@dataclass(frozen=True)
class PointsObjective(Objective):
    """Its arrays are (points, replicates, rows), and ``function`` is the density given a point."""

    family: Family = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, family: MassPoints, active: Sequence[str]) -> PointsObjective:
        given = family.conditional
        return cls(
            problem,
            lambda d, eta: given.kernel(d.y, d.size, eta),
            active,
            (family.points or 1) / 2,
            family=given,
        )

    def add(
        self, coef: Array, which: Array, rows: Index, value: Array, grad: Array, hess: Array
    ) -> None:
        problem, at, data = self.problem, self.problem.blocks, self.problem.data.take(which, rows)
        points, masses = np.arange(at["point 0"].start, problem.width).reshape(2, -1)
        names = list(at)[: -2 * len(points)]  # the mean, and any zero part
        z, mass = (coef.T[own, :, None] for own in (points, masses))
        n = data.y.shape[1]

        # Each row's likelihood, and the posterior probability of each point.
        eta = {k: problem.predictors[k].at(coef[:, at[k]], rows) for k in names}
        eta["mean"] = eta["mean"] + np.zeros(n) + z
        f = self.function(data, {k: Jet.variable(k, e) for k, e in eta.items()})
        log_total, prior = jets.normalise(mass)
        each, posterior = jets.normalise(f.value + (mass - log_total), _NO_SHARE)
        w = np.broadcast_to(data.weights, each.shape)
        value += np.where(w > 0, w * (each + self.family.saturated(data.y, data.size)), 0).sum(
            axis=1
        )

        # Each row's score S, as (replicates, coefficients, rows), is the posterior mean of its
        # score given the point. In the masses it lacks the prior, which is taken off at the end.
        X = {k: take(problem.predictors[k].X, rows) for k in names}
        X = {k: np.broadcast_to(x, (n, x.shape[1])) for k, x in X.items()}
        pulls = {k: posterior * f.grad[k] for k in names}
        own = [pulls[k].sum(axis=0)[:, None] * X[k].T for k in names]
        S = np.concatenate([*own, pulls["mean"].swapaxes(0, 1), posterior.swapaxes(0, 1)], axis=1)
        unweighted = data.weights.size == 1 and data.weights.item() == 1
        weighted = S if unweighted else S * w[:, None]
        totals, expected = weighted.sum(axis=2), w.sum(axis=1, keepdims=True) * prior[..., 0].T
        grad += totals
        grad[:, masses] -= expected

        # The Hessian is the posterior mean of f'' + f'f', less SS' (Louis, 1982). H + H' is that
        # mean, so H has each block once, and half of those on the diagonal.
        H = np.zeros(hess.shape)
        for a, b in combinations_with_replacement(names, 2):
            bend = pulls[a] * f.grad[b]
            bend += posterior * f.hess.get((a, b), 0.0)
            bend = bend if unweighted else w * bend
            H[:, at[a], at[b]] = weighted_gram(bend.sum(axis=0), X[a], X[b]) / (1 + (a == b))
            if a == "mean":  # a point moves the mean's predictor
                H[:, points, at[b]] = (bend @ X[b]).swapaxes(0, 1)
                H[:, masses, at[b]] = pulls[b].swapaxes(0, 1) @ (w[..., None] * X[b])
            if b == "mean":
                H[:, points, points] = bend.sum(axis=2).T / 2
        H[:, points, masses] = totals[:, points]
        H[:, masses, masses] = (totals[:, masses] - expected) / 2
        H[:, masses[:, None], masses] += expected[:, :, None] * prior.transpose(1, 2, 0) / 2
        hess += H + H.swapaxes(1, 2) - weighted @ S.swapaxes(1, 2)
