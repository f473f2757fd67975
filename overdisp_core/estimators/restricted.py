"""Cox and Reid's adjusted profile likelihood, which allows for the estimation of the mean.

It is ℓ - ½ log det J, where J is the observed information in the coefficients of the mean. They,
and those of any zero part, are at their best for the dispersion. For normal data it is REML.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..common.arrays import Array
from ..models.family import Family
from ..models.jets import constants
from .likelihood import log_likelihood, maximum_likelihood
from .matrices import invert
from .newton import Solution, maximise, newton_step
from .objective import Objective
from .problem import Problem
from .search import climb_to_edges, highest

_STEP = 5e-3  # for the derivatives of log det J, on the scale of the dispersion's link


def located(problem: Problem) -> list[str]:
    """The predictors that follow the dispersion."""
    return ["mean", *(p.name for p in problem.parameters if p.name == "zero")]


def penalty(problem: Problem, hess: Array) -> Array:
    """½ log det J, from the Hessian of the log-likelihood."""
    J = -hess[:, problem.blocks["mean"], problem.blocks["mean"]]
    sign, log_det = np.linalg.slogdet(np.nan_to_num(J))
    return np.where((sign > 0) & np.isfinite(J).all(axis=(1, 2)), log_det / 2, np.nan)


@dataclass(frozen=True, kw_only=True)
class Restricted(Objective):
    """The adjusted profile, as a function of the ``active`` predictors alone."""

    family: Family
    by_differences = True

    @classmethod
    def of(cls, family: Family, problem: Problem) -> Restricted:
        active = [p.name for p in problem.parameters if p.name != "zero"]
        return cls(problem, log_likelihood(family, problem, []).function, active, family=family)

    def likelihood(self, *also: str) -> Objective:
        return log_likelihood(self.family, self.problem, [*located(self.problem), *also])

    def __call__(self, coef: Array, which: Array) -> tuple[Array, Array, Array]:
        problem, inner = self.problem, maximise(self.likelihood(), coef, which)
        coef, own = inner.coef, problem.free(inner.coef, self.active)
        value, grad, hess = self.likelihood(*self.active)(coef, which)
        # Each row of ``path`` moves one coefficient of the dispersion, and the mean follows it.
        follow = hess @ invert(-hess, problem.free(coef, located(problem)))
        path = (np.eye(problem.width) + follow) * own[:, :, None]
        first, second = self.slopes(coef, which, path, here := penalty(problem, hess))
        profile = path @ hess @ path.transpose(0, 2, 1)
        value = np.where(inner.converged, value - here, np.nan)
        return value, np.einsum("rjk,rk->rj", path, grad) - first, profile - second

    def slopes(self, coef: Array, which: Array, path: Array, here: Array) -> tuple[Array, Array]:
        """The penalty's gradient and Hessian along the path, by central differences."""
        likelihood, moving = self.likelihood(), np.flatnonzero(path.any(axis=(0, 2)))

        free = self.problem.free(coef, likelihood.active)

        def near(point: Array) -> Array:
            point = point + newton_step(*likelihood(point, which)[1:], free)[0]  # the path bends
            return penalty(self.problem, likelihood(point, which)[2])

        def differences(direction: Array) -> tuple[Array, Array]:
            up, down = (near(coef + side * _STEP * direction) for side in (1, -1))
            return (up - down) / (2 * _STEP), (up - 2 * here + down) / _STEP**2

        first, second = np.zeros(coef.shape), np.zeros(path.shape)
        for j in moving:
            first[:, j], second[:, j, j] = differences(path[:, j])
        for j, k in combinations(moving, 2):
            both = differences(path[:, j] + path[:, k])[1]
            second[:, j, k] = second[:, k, j] = (both - second[:, j, j] - second[:, k, k]) / 2
        return first, second


def restricted_likelihood(family: Family, problem: Problem) -> Solution:
    """Climb from the maximum-likelihood fit, and also from inside wherever that is on an edge."""
    plain, objective = maximum_likelihood(family, problem), Restricted.of(family, problem)
    if not objective.active:
        return plain
    starts, which = plain.coef, np.arange(len(plain.coef))
    if "dispersion" in objective.active:
        stuck = np.flatnonzero(problem.on_edge(plain.coef, "dispersion") < 0)
        if len(stuck):
            inside = _inside(family, problem.take(stuck), plain.coef[stuck])
            starts, which = np.vstack([starts, inside]), np.append(which, stuck)
    found = highest(problem, climb_to_edges(objective, starts, which), which)
    centre = climb_to_edges(objective.likelihood(), found.coef)
    return Solution.at(centre.coef, centre.value, found.converged & centre.converged)


def _inside(family: Family, problem: Problem, coef: Array) -> Array:
    """The coefficients with a dispersion that is small but shows."""
    data, eta = problem.data, constants(problem.eta(coef))
    levels = family.levels("dispersion", data.y, data.size, eta) + np.zeros((len(coef), 1))
    return problem.at_level(coef, "dispersion", levels[:, 2])
