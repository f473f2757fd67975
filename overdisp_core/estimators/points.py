"""The likelihood of mass points when each row has its own, arranged for speed.

It is `LatentObjective`, with use made of the fact that each point moves one value of the effect.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ..common import progress
from ..common.arrays import Array, Index
from ..design.rows import BLOCK, take
from ..models import jets
from ..models.jets import Jet
from .latent import LatentObjective
from .matrices import weighted_gram

_NO_SHARE = -300.0  # its exponential is nothing, even beside the square of a mean at a limit


@dataclass(frozen=True, kw_only=True)
class PointsObjective(LatentObjective):
    def __call__(self, coef: Array, which: Array) -> tuple[Array, Array, Array]:
        count, width = coef.shape
        value, grad, hess = (
            np.zeros(count),
            np.zeros((count, width)),
            np.zeros((count, width, width)),
        )
        for some, rows in self._tiles(count, (width - self.problem.blocks["point 0"].start) // 2):
            progress.tick()
            self._add(coef[some], which[some], rows, value[some], grad[some], hess[some])
        return value, grad, hess

    def _tiles(self, count: int, points: int) -> Iterator[tuple[slice, slice]]:
        n, block = self.problem.n, 2 * BLOCK // points
        depth = max(1, block // n)
        for first in range(0, count, depth):
            for row in range(0, n, block):
                yield slice(first, first + depth), slice(row, row + block)

    def _add(
        self, coef: Array, which: Array, rows: Index, value: Array, grad: Array, hess: Array
    ) -> None:
        """Arrays are (points, replicates, rows)."""
        problem, at, family = self.problem, self.problem.blocks, self.family.conditional
        data, first = problem.data.take(which, rows), at["point 0"].start
        points, masses = np.arange(first, coef.shape[1]).reshape(2, -1)
        z, mass = (coef.T[own, :, None] for own in (points, masses))
        names = [name for name, block in at.items() if block.stop <= first and name != "point 0"]
        eta = {k: problem.predictors[k].at(coef[:, at[k]], rows) for k in names}
        eta["mean"] = eta["mean"] + np.zeros(data.y.shape[1])
        variables = {k: Jet.variable(k, e) for k, e in eta.items()}
        f = family.shifted_kernel(data.y, data.size, variables, z)
        log_total, p = jets.normalise(mass)
        each, posterior = jets.normalise(f.value + (mass - log_total), _NO_SHARE)
        w = np.broadcast_to(data.weights, each.shape)
        value += np.where(w > 0, w * (each + family.saturated(data.y, data.size)), 0).sum(axis=1)

        X = {k: take(problem.predictors[k].X, rows) for k in names}
        X = {k: np.broadcast_to(x, (each.shape[1], x.shape[1])) for k, x in X.items()}
        pulls = {k: posterior * f.grad[k] for k in names}
        # Each row's score, but for a constant in the masses; as (replicates, coefficients, rows).
        own = [pulls[k].sum(axis=0)[:, None] * X[k].T for k in names]
        S = np.concatenate([*own, pulls["mean"].swapaxes(0, 1), posterior.swapaxes(0, 1)], axis=1)
        alike = data.weights.size == 1 and data.weights.item() == 1
        weighted = S if alike else S * w[:, None]
        totals = weighted.sum(axis=2)

        # The posterior mean of the Hessian and of the squared gradient, less the squared score.
        H = np.zeros(hess.shape)
        for a, b in combinations_with_replacement(sorted(names), 2):
            both = pulls[a] * f.grad[b]
            both += posterior * f.hess.get((a, b), 0.0)
            both = both if alike else w * both
            H[:, at[a], at[b]] = weighted_gram(both.sum(axis=0), X[a], X[b]) / (1 + (a == b))
            if "mean" in (a, b):
                other = b if a == "mean" else a
                H[:, points, at[other]] = (both @ X[other]).swapaxes(0, 1)
                H[:, masses, at[other]] = pulls[other].swapaxes(0, 1) @ (w[..., None] * X[other])
            if a == b == "mean":
                H[:, points, points] = both.sum(axis=2).T / 2
        expected = w.sum(axis=1, keepdims=True) * p[..., 0].T
        H[:, points, masses] = totals[:, points]
        H[:, masses, masses] = (totals[:, masses] - expected) / 2
        H[:, masses[:, None], masses] += expected[:, :, None] * p.transpose(1, 2, 0) / 2
        hess += H + H.swapaxes(1, 2) - weighted @ S.swapaxes(1, 2)
        totals[:, masses] -= expected
        grad += totals
